from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pandas.tseries.holiday import GoodFriday, USFederalHolidayCalendar

from bayests.data import Panel, read_yields
from bayests.forecasting.horizon import Calendar


def flat(dt, dates, start):
    return Panel.regular(np.full((dates, 1), 0.03), [1], dt, start)


def test_holidays_are_learnt_from_the_data():
    closed = USFederalHolidayCalendar().holidays("2000", "2020").union(GoodFriday.dates("2000", "2020"))
    days = pd.bdate_range("2000", "2019-12-31").difference(closed)
    past, future = days[days.year < 2019], days[days.year == 2019]
    panel = replace(flat(1 / 252, len(past), "2000"), dates=past)
    calendar = Calendar(panel)
    assert list(calendar.dates(calendar.steps("1y"))) == list(future)
    assert str(calendar.dates(calendar.steps("3m"))[-1].date()) == "2019-03-29"
    assert list(Calendar(panel, ["2019-01-02"]).dates(2).day) == [1, 3]


def test_the_ecb_calendar_is_foreseen(real_data):
    panel = read_yields(real_data / "ecb/ecb_aaa_spot_1y_30y_daily_2004_2024.csv")
    calendar = Calendar(panel.select(end="2016"))
    assert list(calendar.dates(calendar.steps("2017-12"))) == list(
        panel.select(start="2017", end="2017").dates
    )


@pytest.mark.parametrize(
    ("dt", "horizon", "steps", "end"),
    [
        (1 / 252, "5d", 5, "2021-01-13"),
        (1 / 252, "2w", 10, "2021-01-20"),
        (1 / 252, "1m", 22, "2021-02-05"),
        (1 / 52, "3m", 13, "2021-04-19"),
        (1 / 12, "1y", 12, "2022-03-31"),
        (1 / 12, 2, 2, "2021-05-31"),
        (1 / 12, "2021-12", 9, "2021-12-31"),
        (1 / 4, "1.5y", 6, "2023-01-31"),
    ],
)
def test_horizons_end_where_expected(dt, horizon, steps, end):
    calendar = Calendar(flat(dt, 3, "2021-01-04"))
    assert calendar.steps(horizon) == steps
    assert str(calendar.dates(steps)[-1].date()) == end
