"""Choosing dates: a period, or one date a week or a month."""

import re
from datetime import date

import numpy as np
import pandas as pd

from bayests.data.errors import InputError, option
from bayests.data.timegrid import MONTHS, as_days, month_ends, month_numbers, week_numbers, weekdays

type When = str | int | date | np.datetime64

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


def period(name: str, when: When) -> pd.Period:
    """The whole year, quarter, month or day that `when` names."""
    if isinstance(when, date | np.datetime64):
        return pd.Timestamp(when).to_period("D")
    text = str(when).strip()
    # Year first only: pandas would take 03/04/2020 for March without a word.
    if re.fullmatch(r"\d{4}(-?[Qq][1-4]|\d{4}|([-/]\d\d?){0,2})", text):
        try:
            return pd.Period(text.replace("/", "-"))
        except ValueError:
            pass
    raise InputError(f"{option(name, when)} is not a date. Write it like 2005, 2013-08 or 2013-08-02.")


def weekday_number(weekday: str | int) -> int:
    text = str(weekday).lower()
    for number, name in enumerate(WEEKDAYS):
        if text == str(number) or (len(text) >= 2 and name.lower().startswith(text)):
            return number
    raise InputError(f"{option('weekday', weekday)} is not a day of the week. Write it like wed or Friday.")


def weekly_rows(dates: pd.DatetimeIndex, weekday: int) -> tuple[np.ndarray, np.ndarray]:
    """The row nearest to `weekday` in each week (the earlier of two), and the number of its week."""
    days = as_days(dates)
    weeks = week_numbers(days, weekday)
    offset = (weekdays(days) - weekday + 3) % 7 - 3
    order = np.lexsort((offset, np.abs(offset), weeks))
    rows = order[np.unique(weeks[order], return_index=True)[1]]
    # A weekday outside the sample is not a holiday, so nothing stands in for it.
    target = days[rows] - offset[rows].astype("m8[D]")
    rows = rows[(target >= days[0]) & (target <= days[-1])]
    return rows, weeks[rows]


def period_end_rows(dates: pd.DatetimeIndex, freq: str) -> tuple[np.ndarray, np.ndarray]:
    """The last row of each month, quarter or year that the dates see out, and the number of its period."""
    days = as_days(dates)
    months = month_numbers(days)
    periods = months // MONTHS[freq]
    rows = np.flatnonzero(np.diff(periods, append=periods[-1] + 1))
    last_month = (periods[rows] + 1) * MONTHS[freq] - 1
    ends = month_ends(last_month)
    spacing = np.diff(days, prepend=days[0]).astype(int)[rows]
    # Where the data are monthly already, any day stands for its month.
    complete = (months[rows] == last_month) & (((ends - days[rows]).astype(int) <= 10) | (spacing >= 25))
    if spacing[-1] < 25:
        # The sample may stop short of its last month's end. One missing business day can be a holiday.
        left = np.busday_count(days[-1], ends[-1] + np.timedelta64(1, "D")) - 1
        complete[-1] &= left <= (4 if spacing[-1] >= 6 else 1)
    return rows[complete], periods[rows[complete]]
