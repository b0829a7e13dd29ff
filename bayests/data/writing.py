"""The package's own CSV layout, which `read_yields` recognises and reads back exactly."""

import numpy as np

from bayests.data.panel import Panel
from bayests.data.timegrid import as_days

# Yields are padded to this many decimals. No publisher does that, so it marks the layout as ours.
DECIMALS = 10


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
    return "" if value != value else np.format_float_positional(value, min_digits=DECIMALS)
