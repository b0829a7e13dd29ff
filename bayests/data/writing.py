"""The package's own CSV layout, which `read_yields` recognises and reads back exactly."""

import re

import numpy as np

from bayests.data.panel import Panel
from bayests.data.timegrid import as_days

# Every yield is padded with a zero, to ten decimals or more. That marks the file as ours, and so as
# decimals and years, however low the yields are.
_DECIMALS = 10
_OWN_CELL = re.compile(rf"-?\d+\.\d{{{_DECIMALS - 1},}}0")
_OWN_LABEL = re.compile(r"\d+(?:\.\d+)?y?")


def could_be_months(numbers: np.ndarray) -> bool:
    """Whether bare maturities look like the usual counts of months: 1, 3, 6, 12, 24."""
    whole = (numbers % 1 == 0).all()
    return bool(whole and numbers.max() % 12 == 0 and (numbers[numbers > 3] % 3 == 0).all())


def csv_text(panel: Panel) -> str:
    """`date,0.25,1,...` and a line for each date, in decimals at full precision."""
    suffix = "y" if could_be_months(panel.maturities) else ""
    header = ["date", *(np.format_float_positional(years, trim="-") + suffix for years in panel.maturities)]
    stamps, days = panel.dates.to_numpy(), as_days(panel.dates)
    dates = np.datetime_as_string(days if (stamps == days).all() else stamps)
    rows = ([date, *map(_cell, row)] for date, row in zip(dates, panel.values.tolist(), strict=True))
    return "".join(",".join(row) + "\n" for row in (header, *rows))


def _cell(value: float) -> str:
    if value != value:
        return ""
    whole, _, decimals = np.format_float_positional(value).partition(".")
    return f"{whole}.{decimals + '0':0<{_DECIMALS}}"


def is_own_layout(labels: np.ndarray, yields: np.ndarray) -> bool:
    """Whether the cells of a header and of some rows of yields are as `csv_text` writes them."""
    sample = [cell for cell in yields.flat if cell]
    padded = [abs(float(cell)) for cell in sample if _OWN_CELL.fullmatch(cell)]
    labelled = labels[:1].tolist() == ["date"] and all(map(_OWN_LABEL.fullmatch, labels[1:]))
    # Percent printed to a fixed ten decimals looks the same, but for its size.
    return labelled and len(padded) > 0.9 * len(sample) and bool(np.median(padded) < 0.5)
