"""Maturities, dates and numbers as they are spelled."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from bayests.data import InputError, maturity_label, parse_maturities

MATURITIES = {
    0.25: ["3M", "M3", "3 Mo", "0.25", "0,25", "13 weeks", "P3M", "3 Monate", "3 mois", "3ヶ月", "DGS3MO",
           "three-month bill", " ZC025YR", "RIFLGFCM03_N.B", "YC.B.U2.EUR.4F.G_N_A.SV_C_YM.SR_3M", "yld_3m"],
    1.5: ["18m", "1Y6M", "1.5 years", "1,5 Jahre", "SR_1Y6M", "1.5", "1½ years", "1 year 6 months"],
    10: ["10 Yr", "10J", "Y10", "10 años", "10 anni", "10 år", "10年", "10 лет", "10-jährige Anleihe",
         "US10Y", "\uff11\uff10\uff39", "BTP decennale", "SVENY10", "GS10", "USGG10YR Index", "GDBR10 Index",
         "IUDMNZC", "120 months", "Yield of 2020 issues at 10-year   maturity, in %",
         "BBSIS.D.I.ZST.ZI.EUR.S1311.B.A604.R10XX.R.A.A"],
    1 / 365: ["ON", "O/N", "overnight rate", "1d"],
}  # fmt: skip


@pytest.mark.parametrize(("years", "label"), [(y, label) for y in MATURITIES for label in MATURITIES[y]])
def test_column_labels(read, years, label):
    assert read(f"date;{label}\n2021-03-15;2.5\n2021-03-16;2.6\n").maturities == [years]


@pytest.mark.parametrize(
    "label", ["5-10 years", "1 to 3 years", "10Y-2Y", "5y5y", "10y forward", "10y price"]
)
def test_labels_that_name_no_yield(read, label):
    assert read(f"date,{label},30y\n2021-03-15,2.5,3\n").maturities == [30]


@pytest.mark.parametrize(
    ("header", "years"),
    [
        ("1,2,5", [1, 2, 5]),
        ("1,5,10", [1, 5, 10]),
        ("0.0833,0.5,2", [1 / 12, 0.5, 2]),
        ("3,12,120", [0.25, 1, 10]),
        ("y3,y12,y120", [0.25, 1, 10]),
        ("Y1,Y2,Y3", [1, 2, 3]),
        ("3M,0.5,2", [0.25, 0.5, 2]),
    ],
)
def test_bare_maturities_that_are_evident(read, header, years):
    assert list(read(f"date,{header}\n2021-03-15,2.5,2.6,2.7\n").maturities) == years


@pytest.mark.parametrize(
    "header", ["3,6,12", "1,2,3", "12,24,36", "y3,y6,y12", "30,90,180", "7,14,30", "1,12,60"]
)
def test_bare_maturities_that_are_not(read, refusal, header):
    text = f"date,{header}\n2021-03-15,2.5,2.6,2.7\n"
    counts = np.array(header.replace("y", "").split(","), dtype=float)
    assert "--maturity-unit months (maturity_unit='months')" in refusal(text)
    assert_allclose(read(text, maturity_unit="months").maturities, counts / 12)


def test_asking_for_maturities_settles_bare_numbers(read):
    panel = read("date,3,6,12\n2021-03-15,2.5,2.6,2.7\n", maturities="3m,1y")
    assert_allclose(panel.values, [[0.025, 0.027]])


def test_typed_maturities():
    assert list(parse_maturities("10y, 3 m,0.5 1/12")) == [10, 0.25, 0.5, 1 / 12]
    assert list(parse_maturities(np.array([1, 2]))) == list(parse_maturities(["12m", 2.0])) == [1, 2]
    for wrong in ("", "3x", "0", "360", [-1.0], [float("nan")], "1/0"):
        with pytest.raises(InputError):
            parse_maturities(wrong)


@pytest.mark.parametrize("label", ["1d", "2w", "3m", "18m", "1y", "2.5y", "30y"])
def test_printed_maturities_read_back(label):
    assert maturity_label(parse_maturities(label)[0]) == label


def dated(*dates):
    return "date;10y\n" + "".join(f"{date};{2 + n / 10}\n" for n, date in enumerate(dates))


@pytest.mark.parametrize(
    "cell",
    ["2019-05-31", "2019/5/31", "2019.05.31", "20190531", "31/05/2019", "5/31/2019", "31.05.19", "31052019",
     "31 May 2019", "31-MAY-19", "31may2019", "May 31, 2019", "Friday, May 31st, 2019", "2019-May-31",
     "31. Mai 2019", "31 de mayo de 2019", "31 mag 2019", "2019-05-31T16:00:00Z", "5/31/2019 4:00 PM",
     "43616", "43616.0", "1559260800000", "R1.5.31", "令和元年5月31日", "2019年5月31日", "2019-W22",
     "201905", "2019-05", "2019/5", "2019:05", "2019.05", "2019 05", "2019M05", "2019m5", "05/2019",
     "05.2019", "May 2019", "May-19", "2019 May", "2019年5月"],
)  # fmt: skip
def test_date_spellings(read, cell):
    assert list(read(dated(cell)).dates) == [pd.Timestamp("2019-05-31")]


@pytest.mark.parametrize(
    ("cells", "dates"),
    [
        (["S64.1.6", "H1.1.9"], ["1989-01-06", "1989-01-09"]),
        (["2019Q4", "2020-Q1"], ["2019-12-31", "2020-03-31"]),
        (["2019:2", "2019:3", "2019:4", "2020:1"], ["2019-06-30", "2019-09-30", "2019-12-31", "2020-03-31"]),
        (["2018", "2019"], ["2018-12-31", "2019-12-31"]),
        (["Dec-99", "Jan-00"], ["1999-12-31", "2000-01-31"]),
        (["2019.09", "2019.1", "2019.11"], ["2019-09-30", "2019-10-31", "2019-11-30"]),
        (["2019.1", "2019.2", "2019.10"], ["2019-01-31", "2019-02-28", "2019-10-31"]),
        (["09.2019", "10.2019", "11.2019"], ["2019-09-30", "2019-10-31", "2019-11-30"]),
        (["03/04/2020", "13/04/2020"], ["2020-04-03", "2020-04-13"]),
        (["03/04/2020", "03/13/2020"], ["2020-03-04", "2020-03-13"]),
        (["12/03/20", "13/03/20"], ["2020-03-12", "2020-03-13"]),
        (["99/03/01", "99/03/02"], ["1999-03-01", "1999-03-02"]),
    ],
)
def test_dates_are_read_as_a_column(read, cells, dates):
    assert list(read(dated(*cells)).dates) == list(pd.to_datetime(dates))


def test_ambiguous_dates_need_an_order(read, refusal):
    text = dated("03/04/2020", "06/04/2020")
    assert "row 2, column 1: '03/04/2020' is ambiguous" in refusal(text)
    assert "--date-order dmy (date_order='dmy') for 2020-04-03" in refusal(text)
    assert read(text, date_order="dmy").dates[1] == pd.Timestamp("2020-04-06")
    assert read(text, date_order="mdy").dates[1] == pd.Timestamp("2020-06-04")
    assert "--date-order ymd" in refusal(dated("24/01/02", "24/01/03", "24/01/04"))


def test_a_long_run_of_first_days_is_monthly(read):
    months = pd.date_range("2019-01-01", periods=30, freq="MS")
    for form in ("%d/%m/%Y", "%m/%d/%Y"):
        assert list(read(dated(*months.strftime(form))).dates) == list(months)


def test_dates_half_converted_by_a_spreadsheet_are_refused(refusal):
    assert "swapped" in refusal(dated("2020-11-03", "2020-12-03", "13/03/2020", "16/03/2020"))


@pytest.mark.parametrize("cell", ["", ".", "-", "ND", "NA", "#N/A", "n/a", "NaN", "null", "..", "—", "n.d."])
def test_missing_values(read, cell):
    panel = read(f"date,1y,10y\n2021-03-15,{cell},2.5\n2021-03-16,1.5,2.6\n")
    assert_allclose(panel.values, [[np.nan, 0.025], [0.015, 0.026]])


@pytest.mark.parametrize(
    "cell", ["-0.5", "-0,5", "\u22120.5", "-.5", "-5E-1", "(0.5)", "0.5-", "-0.5%", "-\uff10.5"]
)
def test_number_spellings(read, cell):
    assert_allclose(read(f"date;1y;10y\n2021-03-15;{cell};2.5\n").values, [[-0.005, 0.025]])


def test_thousands_of_basis_points(read):
    assert_allclose(read('date,1y\n2021-03-15,987\n2021-03-16,"1,012"\n').values, [[0.0987], [0.1012]])
