"""Random panels, written in random layouts, read back as they were."""

import csv
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

MONTHS = [1, 3, 6, 9, 12, 18, 24, 36, 60, 84, 120, 240, 360]
LABELS = [
    lambda m: f"{m}M" if m % 12 else f"{m // 12}Y",
    lambda m: f"M{m}" if m % 12 else f"Y{m // 12}",
    lambda m: f"{m} Mo" if m % 12 else f"{m // 12} Yr",
    lambda m: f"{m} Monate" if m % 12 else f"{m // 12}J",
    lambda m: f"{m} meses" if m % 12 else f"{m // 12} años",
    lambda m: f"Spot rate, {m}-month maturity; all issuers (AAA)",
    lambda m: f"{m / 12:.4f}",
]
DAY_FORMATS = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d %b %Y", "%B %d, %Y", "%Y%m%d", "serial"]
MONTH_FORMATS = ["%Y%m", "%Y-%m", "%YM%m", "%Y.%m", "%b-%y", "%m/%Y"]
RULES = {"B": 1 / 252, "W-WED": 1 / 52, "BME": 1 / 12, "ME": 1 / 12}


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def random_panel(rng):
    rule = pick(rng, list(RULES))
    dates = pd.date_range(f"{rng.integers(1975, 2015)}-01-01", periods=rng.integers(16, 40), freq=rule)
    months = np.union1d(rng.choice(MONTHS, rng.integers(1, 8)), [6, 120])
    level = rng.uniform(0.025, 0.07) + rng.normal(0, 0.003 * RULES[rule] ** 0.5, (len(dates), 1)).cumsum(0)
    values = (
        level - rng.uniform(0, 0.025) * np.exp(-months / 30) + rng.normal(0, 1e-4, (len(dates), months.size))
    )
    values[1:, :-1][rng.random(values[1:, :-1].shape) < 0.1] = np.nan
    return rule, dates, months, values.round(7)


def random_rows(rng, rule, dates, months, values, decimal_mark):
    form = pick(rng, DAY_FORMATS + MONTH_FORMATS * (rule == "ME"))
    days = list(
        map(str, (dates - pd.Timestamp("1899-12-30")).days) if form == "serial" else dates.strftime(form)
    )
    labels = list(map(pick(rng, LABELS), months))
    per_unit, units = pick(rng, [(100, ""), (100, " in percent"), (1, ""), (10_000, " in basis points")])
    missing = pick(rng, ["", ".", "-", "ND", "NA", "#N/A"])
    cells = [
        [
            missing if np.isnan(value) else f"{value * per_unit:.7f}".replace(".", decimal_mark)
            for value in row
        ]
        for row in values
    ]
    down, across = list(range(len(days)))[:: pick(rng, [1, -1])], rng.permutation(months.size)
    shape = pick(rng, ["wide", "wide", "long", "transposed"])
    if shape == "long":
        body = [[days[i], labels[j], cells[i][j], pick(rng, "AE")] for i in down for j in across]
        order = rng.permutation(4)
        rows = [[row[at] for at in order] for row in [["TIME_PERIOD", "TENOR", "OBS_VALUE", "STATUS"], *body]]
    else:
        extra = rng.integers(2)
        rows = [["Date", *(labels[j] for j in across), *["Turnover"] * extra]]
        rows += [[days[i], *(cells[i][j] for j in across), *[str(rng.integers(900))] * extra] for i in down]
        if shape == "transposed":
            rows = [list(row) for row in zip(*rows, strict=True)]
    if rng.random() < 0.3:
        rows.insert(rng.integers(1, len(rows)), [])
    if units or rng.random() < 0.5:
        rows = [[f"Yield curves{units}"], ["Exported", "2016-05-04 10:30"], *[[]] * rng.integers(2), *rows]
    return rows + [[], ["Source: made up"]] * rng.integers(2)


def as_workbook(rows):
    def typed(cell):
        try:
            return float(cell) if cell[-1].isdigit() else cell
        except (ValueError, IndexError):
            return cell or None

    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append([typed(cell) for cell in row])
    book.save(file)
    return file.getvalue()


def as_text(rng, rows):
    file, quoting = io.StringIO(), pick(rng, [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    ending = pick(rng, ["\n", "\r\n", "\r"])
    csv.writer(file, delimiter=pick(rng, ",;\t|"), quoting=quoting, lineterminator=ending).writerows(rows)
    return file.getvalue().encode(pick(rng, ["utf-8", "utf-8-sig", "utf-16", "cp1252"]))


@pytest.mark.parametrize("seed", range(300))
def test_random_layout(read, seed):
    rng = np.random.default_rng(seed)
    rule, dates, months, values = random_panel(rng)
    rows = random_rows(rng, rule, dates, months, values, pick(rng, ".,"))
    panel = read(as_workbook(rows) if rng.random() < 0.15 else as_text(rng, rows))
    assert list(panel.dates) == list(dates)
    assert (panel.dt, list(panel.steps)) == (RULES[rule], list(range(len(dates))))
    assert list(panel.maturities) == list(months / 12)
    assert_allclose(panel.values, values, rtol=0, atol=1e-15)
