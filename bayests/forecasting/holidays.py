"""A market's holidays to come, learnt from the days that its daily data skip."""

from collections import defaultdict
from datetime import date, timedelta
from typing import Any

import pandas as pd
from dateutil.easter import easter

from bayests.data import Panel

_YEARS_BACK = 15
_LAST_TIMES, _FEWEST_TIMES = 4, 2


def _descriptions(day: pd.Timestamp) -> set[tuple[Any, ...]]:
    month, weekday = day.month, day.weekday()
    return {
        ("date", month, day.day),
        ("moved off a weekend", month, day.day, weekday),
        ("nth weekday", month, weekday, (day.day - 1) // 7),
        ("last weekday", month, weekday) if day.days_in_month - day.day < 7 else ("date", month, day.day),
        ("from Easter", (day.date() - easter(day.year)).days),
    }


def recurring_holidays(history: Panel, days: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Those of `days` that fit a description under which the market was closed the last few times."""
    dates = history.dates.normalize()
    past = pd.date_range(max(dates[0], dates[-1] - pd.DateOffset(years=_YEARS_BACK)), dates[-1])
    # A gap in the data says nothing about the market.
    before = dates.searchsorted(past, "right") - 1
    in_gap = pd.Series(history.steps).diff(-1).to_numpy()[before] < -1
    is_open = past.isin(dates)
    telling = past.day_of_week.isin(days.day_of_week) & (is_open | ~in_gap)
    record = defaultdict(list)
    for day, traded in zip(past[telling], is_open[telling], strict=True):
        for description in _descriptions(day):
            record[description].append(traded)
    closed = {key for key, was in record.items() if len(was) >= _FEWEST_TIMES and not any(was[-_LAST_TIMES:])}
    # Only a fixed date is moved. A weekday that was Good Friday twice need not be so again.
    fixed = {
        date(2000, *key[1:]) + timedelta(shift)
        for key in closed
        if key[0] == "date"
        for shift in range(-2, 3)
    }
    closed = {key for key in closed if key[0] != "moved off a weekend" or date(2000, *key[1:3]) in fixed}
    return days.normalize()[[not closed.isdisjoint(_descriptions(day)) for day in days]]
