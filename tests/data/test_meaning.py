"""Units, compounding, par yields and Svensson curves, against QuantLib and the definitions."""

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from numpy.testing import assert_allclose

from bayests.data import InputError, read_yields

TODAY, DAY_COUNT = ql.Date(15, 1, 2021), ql.Thirty360(ql.Thirty360.BondBasis)
MONTHS = np.array([1, 3, 6, 9, 12, 24, 30, 60, 84, 120, 240, 360])


def frame(values, labels=("2y", "10y")):
    values = np.asarray(values, dtype=float)
    return pd.DataFrame(values, index=pd.bdate_range("2021-03-01", periods=len(values)), columns=labels)


def walk(levels, daily_move, decimals):
    moves = np.random.default_rng(1).normal(0, daily_move, (60, len(levels)))
    return (levels + moves.cumsum(axis=0)).round(decimals)


@pytest.mark.parametrize(
    ("values", "per_unit"),
    [
        (walk([3, 4], 0.05, 2), 100),
        (walk([-0.7, -0.3], 0.02, 3), 100),
        (walk([0.1, 1.5], 0.02, 2), 100),
        (walk([0.03, 0.04], 0.0005, 4), 1),
        (walk([-0.007, -0.003], 0.0002, 6), 1),
        (walk([300, 400], 5, 0), 10_000),
    ],
)
def test_units_that_sizes_settle(values, per_unit):
    assert_allclose(read_yields(frame(values)).values, values / per_unit)


@pytest.mark.parametrize(
    ("values", "rival"),
    [
        (walk([0.03, 0.08], 0.005, 2), "decimal"),
        (walk([0.01, 0.02], 0.001, 3), "decimal"),
        (walk([-0.1, 0.05], 0.01, 6), "decimal"),
        (walk([0.4, 0.45], 0.005, 4), "decimal"),
        (walk([12, 18], 1, 1), "bp"),
        (walk([30, 45], 1, 1), "bp"),
        (walk([-60, -10], 2, 0), "bp"),
    ],
)
def test_units_that_they_do_not(values, rival):
    with pytest.raises(InputError, match=rf"--units percent \(units='percent'\) or --units {rival}"):
        read_yields(frame(values))
    assert_allclose(read_yields(frame(values), units="percent").values, values / 100)


def test_a_label_settles_near_zero_units():
    values = walk([0.03, 0.08], 0.005, 2)
    assert_allclose(read_yields(frame(values, ["2y (%)", "10y (%)"])).values, values / 100)


def test_cells_formatted_as_percent_under_a_percent_label_are_refused():
    with pytest.raises(InputError, match="labelled percent but look like decimals"):
        read_yields(frame(walk([0.03, 0.04], 0.0005, 4), ["2y (%)", "10y (%)"]))


def test_one_column_in_other_units_is_refused():
    with pytest.raises(InputError, match="'5y' and '10y' differ in size"):
        read_yields(frame(walk([3, 3.5, 4], 0.05, 2) / [1, 1, 100], ["2y", "5y", "10y"]))


def test_wrong_units_are_absurd():
    with pytest.raises(InputError, match=r"absurd.*--units"):
        read_yields(frame(walk([3, 4], 0.05, 2)), units="decimal")


@pytest.mark.parametrize(
    ("compounding", "rule"),
    [
        ("annual", (ql.Compounded, ql.Annual)),
        ("semiannual", (ql.Compounded, ql.Semiannual)),
        ("simple", (ql.Simple, ql.Annual)),
    ],
)
def test_compounding(read, compounding, rule):
    expected = [
        ql.InterestRate(rate, DAY_COUNT, *rule).equivalentRate(ql.Continuous, ql.Annual, years).rate()
        for rate, years in [(-0.005, 0.25), (0.06, 10.0)]
    ]
    table = "date,3m,10y\n2021-03-15,-0.5,6\n"
    assert_allclose(read(table, compounding=compounding).values[0], expected, rtol=1e-11)
    assert_allclose(read(f"Compounding: {compounding}\n{table}").values[0], expected, rtol=1e-11)


def par_curves(level):
    rng = np.random.default_rng(2)
    par = level + rng.normal(0, 0.01, (8, 1)) * np.exp(-MONTHS / 40) + rng.normal(0, 0.0005, (8, MONTHS.size))
    par[1:][rng.random((7, MONTHS.size)) < 0.3] = np.nan
    return par


def par_bond(months, coupon, frequency):
    end = TODAY + ql.Period(int(months), ql.Months)
    schedule = ql.MakeSchedule(TODAY, end, ql.Period(12 // frequency, ql.Months), backwards=True)
    return ql.FixedRateBond(0, 100, schedule, [coupon], DAY_COUNT)


@pytest.mark.parametrize("level", [-0.004, 0.04, 0.15])
@pytest.mark.parametrize(("compounding", "frequency"), [("semiannual", 2), ("annual", 1)])
def test_bootstrap_reprices_its_bonds_and_matches_quantlib(level, compounding, frequency):
    ql.Settings.instance().evaluationDate = TODAY
    par = par_curves(level)
    labels = [f"{months}m" for months in MONTHS]
    panel = read_yields(frame(par, labels), units="decimal", quote="par", compounding=compounding)
    assert (np.isnan(panel.values) == np.isnan(par)).all()
    for coupons, zeros in zip(par, panel.values, strict=True):
        seen = ~np.isnan(coupons)
        years = MONTHS[seen] / 12
        bonds = [par_bond(*terms, frequency) for terms in zip(MONTHS[seen], coupons[seen], strict=True)]

        knots = [TODAY, *(bond.maturityDate() for bond in bonds)]
        ours = ql.DiscountCurve(knots, [1, *np.exp(-zeros[seen] * years)], DAY_COUNT)
        prices = [ql.BondFunctions.cleanPrice(bond, ours) / 100 for bond in bonds]
        assert_allclose(prices, 1, rtol=0, atol=1e-12)

        helpers = [ql.BondHelper(ql.QuoteHandle(ql.SimpleQuote(100)), bond) for bond in bonds]
        theirs = ql.PiecewiseLogLinearDiscount(TODAY, helpers, DAY_COUNT)
        assert_allclose(zeros[seen], -np.log([theirs.discount(t) for t in years]) / years, rtol=0, atol=1e-10)


def test_par_yields_are_joined_and_bootstrapped_before_any_are_left_out():
    par = frame([[1, 3, 5], [1.1, 3.1, 5.2]], ["DGS1", "DGS5", "DGS10"])
    whole = read_yields(par).values[:, 2]
    assert (whole > 0.052).all()  # a rising curve's zero yield is above its par yield
    assert_allclose(read_yields([par[code] for code in par], maturities="10y").values[:, 0], whole)


def test_impossible_par_yields_are_refused():
    with pytest.raises(InputError, match="2021-03-01, 30y: no zero yield matches"):
        read_yields(frame([[1, 15]], ["20y", "30y"]), quote="par")


TREASURY = ["3 Mo", "6 Mo", "1 Yr", "2 Yr", "3 Yr", "5 Yr", "7 Yr", "10 Yr", "20 Yr"]


@pytest.mark.parametrize(
    ("text", "is_par"),
    [
        ("Par yield curve\ndate,1y,10y\n2021-03-15,4,4", True),
        ("date,1-year constant maturity,10-year constant maturity\n2021-03-15,4,4", True),
        ("Interest Rate,,(Unit : %)\nDate,1Y,10Y\n2021/3/15,4,4", True),
        ("国債金利情報,,(単位 : %)\n基準日,1年,10年\nR3.3.15,4,4", True),
        (f"Date,{','.join(TREASURY)}\n03/15/2021{',4.01' * 8},4.01", True),
        (f"Zero-coupon yields\nDate,{','.join(TREASURY)}\n03/15/2021{',4' * 9}", False),
        (f"Date,{','.join(TREASURY)}\n03/15/2021,4.0012{',4' * 8}", False),
        ("Taux par échéance\ndate,1 an,10 ans\n2021-03-15,4,4", False),
    ],
)
def test_par_yields_are_recognised(read, text, is_par):
    panel, quoted = read(text), float(text.rpartition(",")[2]) / 100
    assert_allclose(panel.values[0, -1], 2 * np.log(1 + quoted / 2) if is_par else quoted, rtol=1e-4)
    assert any("Bootstrapped" in note for note in panel.notes) == is_par


PARAMETERS = {"BETA0": 4.0, "BETA1": -2.0, "BETA2": 1.5, "BETA3": -3.0, "TAU1": 1.7, "TAU2": 9.0}


def svensson_by_quantlib(beta0, beta1, beta2, beta3, tau1, tau2):
    values = ql.Array([beta0 / 100, beta1 / 100, beta2 / 100, beta3 / 100, 1 / tau1, 1 / tau2])
    curve = ql.FittedBondDiscountCurve(TODAY, ql.SvenssonFitting(), values, ql.Date(1, 1, 2060), DAY_COUNT)
    return [[-np.log(curve.discount(years)) / years for years in (0.25, 5.0, 30.0)]]


def test_svensson_parameters_in_any_layout():
    wide = frame([list(PARAMETERS.values())], list(PARAMETERS))
    long = wide.set_axis(["b0", "b1", "b2", "b3", "t1", "t2"], axis=1).stack()
    from_one = wide.set_axis(["beta1", "beta2", "beta3", "beta4", "tau1", "tau2"], axis=1)
    for source in (wide, long, from_one, [wide[name] for name in wide], wide.assign(SVENY05=9.0)):
        panel = read_yields(source, maturities="3m,5y,30y")
        assert_allclose(panel.values, svensson_by_quantlib(*PARAMETERS.values()), rtol=1e-12)


def test_nelson_siegel_rows():
    wide = frame([list(PARAMETERS.values())], list(PARAMETERS))
    for source in (wide.assign(BETA3=0, TAU2=-999.99), wide.drop(columns=["BETA3", "TAU2"])):
        panel = read_yields(source, maturities="3m,5y,30y")
        assert_allclose(panel.values, svensson_by_quantlib(4, -2, 1.5, 0, 1.7, 1), rtol=1e-12)


def test_faulty_svensson_parameters():
    wide = frame([list(PARAMETERS.values())], list(PARAMETERS))
    with pytest.raises(InputError, match=r"Svensson parameters.*--maturities"):
        read_yields(wide)
    with pytest.raises(InputError, match="lacks the Svensson parameters tau2"):
        read_yields(wide.drop(columns="TAU2"), maturities="1y")
    with pytest.raises(InputError, match=r"row 1, column 6 \('TAU1'\): tau1 must be positive"):
        read_yields(wide.assign(TAU1=0), maturities="1y")


def test_rows_that_only_fill_the_calendar_are_dropped():
    traded = frame(walk([3, 3.5, 4], 0.05, 2), ["2y", "5y", "10y"])
    panel = read_yields(traded.asfreq("D").ffill())
    assert (panel.freq, list(panel.dates)) == ("daily", list(traded.index))
    traded.iloc[7] = 0
    assert list(read_yields(traded).dates) == list(traded.index.delete(7))
