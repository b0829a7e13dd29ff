"""Cells to numbers."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from bayests.data.errors import InputError, quoted
from bayests.data.maturities import fold

_MISSING = re.compile(
    r"[-.:_*?/\u2010-\u2015\u2212]*|n[./]? ?[adc]\.?|#n[/.]?[avdb]\b.*|nan|nat|<na>|null|none|missing"
    r"|(?:bank )?holiday|no (?:data|value)(?: available)?"
)
_NUMBER = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?) ?(%|bps?)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?:([, ']\d{3})+\.\d+|([. ']\d{3})+,\d+)")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d?,\d{3}")
_SIGN_UNITS = {"%": "percent", "bp": "bp", "bps": "bp"}


def is_missing(cell: str) -> bool:
    return not cell or bool(_MISSING.fullmatch(fold(cell)))


def read_number(cell: str) -> tuple[float, str | None] | None:
    """A cell's value and the units that it carries, as `4,25%` does. None if it is no number."""
    if len(cell) > 100:
        return None
    text = fold(cell).replace("\u2212", "-").replace("\u2013", "-").lstrip("'")
    if text.endswith("-") or (text.startswith("(") and text.endswith(")")):  # accountants' negative numbers
        text = "-" + text.strip("()").removesuffix("-")
    if match := _NUMBER.fullmatch(text):
        return float(match[1].replace(",", ".")), _SIGN_UNITS.get(match[2])
    if match := _GROUPED.fullmatch(text):
        return float(re.sub("[, ']" if match[1] else "[. ']", "", text).replace(",", ".")), None
    return None


def is_number(cell: str) -> bool:
    return read_number(cell) is not None


def read_numbers(cells: np.ndarray, where: Callable[[int], str]) -> tuple[np.ndarray, str | None]:
    """A column's values, NaN where missing, and the units that its cells carry."""
    try:
        values = np.where(cells == "", "nan", cells).astype(float)
        if not np.isinf(values).any() and "_" not in "".join(cells):  # float() takes 1_5 for 15
            return values, None
    except ValueError:
        pass

    codes, texts = pd.factorize(cells)
    values, units = np.full(len(texts), np.nan), None
    for code, text in enumerate(texts):
        number = read_number(text)
        if number is None and is_missing(text):
            continue
        if number is None or np.isinf(number[0]):
            fault = (
                "is infinite" if number or fold(text).lstrip("+-").startswith("inf") else "is not a number"
            )
        elif number[1] and units and number[1] != units:
            fault = f"is not in {units} like the cells above it"
        else:
            values[code], units = number[0], units or number[1]
            continue
        place = where(int(np.argmax(codes == code)))
        raise InputError(f"{place}: {quoted(text)} {fault}. Correct the cell, or empty it if it is missing.")

    # Among basis points such as 987, the cell 1,012 is over a thousand.
    grouped = np.array([bool(_THOUSANDS.fullmatch(text)) for text in texts])
    if grouped.any() and (np.abs(values[~grouped]) > 300).sum() > 0.5 * np.isfinite(values[~grouped]).sum():
        values[grouped] *= 1000
    return values[codes], units
