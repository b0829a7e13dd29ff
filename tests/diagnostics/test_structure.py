"""Ranks, flat directions and their wording, before any data exist."""

import json

import numpy as np
import pytest
from diagnostics.designs import (
    MONTHLY,
    ONE_CIR,
    ONE_FACTOR,
    RAW_AFNS,
    RAW_VASICEK,
    REDUNDANT,
    Redundant,
    said,
    verdicts,
)

import bayests as bt
from bayests.diagnostics.identification import identify


def plan(model, params, design):
    return identify(model, params, **design)


def test_tokwes_three_factors_identify_only_the_sum_of_the_thetas():
    result = plan(*RAW_VASICEK)
    assert (result.rank, result.free) == (8, 10)
    assert verdicts(result) == {
        **dict.fromkeys(["theta[0]", "theta[1]", "theta[2]"], "unidentified"),
        **dict.fromkeys(["kappa[0]", "kappa[2]", "sigma[0]", "sigma[2]"], "weak"),
        **dict.fromkeys(["kappa[1]", "sigma[1]", "noise"], "identified"),
    }
    assert result.combinations["estimate"].to_dict() == {
        "theta[0] + theta[1] + theta[2]": pytest.approx(0.07)
    }
    np.testing.assert_allclose(
        result.flat_directions.filter(like="theta"), [[-1, 1, 0], [-1, 0, 1]], atol=1e-8
    )
    for words in (
        "Their sum is: 7% +-",
        "Fix two of them",
        "drop --raw",
        "Forecasts and prices are unaffected",
        "x0 and x2",
    ):
        assert words in said(result)
    assert set(result.derived["verdict"]) == {"identified"}


def test_tokwes_afns_ignores_its_third_theta():
    result = plan(*RAW_AFNS)
    assert (result.rank, result.free) == (6, 8)
    assert "theta[2] is not identified" in said(result)
    # Only the prior on the first level, whose variance is one, speaks of this sum.
    assert result.combinations.loc["theta[0] + theta[1]", "se_information"] == pytest.approx(1, rel=1e-3)
    errors = result.parameters["se_information"][["decay", "sigma[0]", "sigma[1]", "sigma[2]"]]
    np.testing.assert_allclose(errors, [0.004, 0.0006, 0.0008, 0.002], rtol=0.6)


def test_tokwes_one_factor_is_identified():
    assert set(verdicts(plan(*ONE_FACTOR)).values()) == {"identified"}


def test_castellanoss_cir_is_sharp_only_in_its_pricing_parameters():
    result = plan(*ONE_CIR)
    table = result.parameters.loc[["kappa[0]", "theta[0]", "lam[0]"]]
    assert (
        set(table["verdict"]) == {"weak"} and (table["se_information"] > 0.3 * table["estimate"].abs()).all()
    )
    sharp = [
        result.parameters.loc["sigma[0]"],
        *(result.derived.loc[f"kappa[0] {x}"] for x in ("* theta[0]", "+ lam[0]")),
    ]
    assert all(
        row["verdict"] == "identified" and row["se_information"] < 0.01 * row["estimate"] for row in sharp
    )
    assert "do pin down is kappa[0] * theta[0]" in said(result)


def test_two_maturities_leave_other_prices_open():
    params = {"kappa": [0.05, 0.4, 1.5], "sigma": [0.01, 0.012, 0.015], "lam": [-0.2, -0.3, 0.1]}
    result = plan(bt.Vasicek(3), params, MONTHLY | {"maturities": [1, 10]})
    # Two mean yields cannot give one level and three prices of risk.
    assert result.rank == 9 and not result.combinations["exact"].any()
    assert result.derived["verdict"][["expected 10y yield in 1y", "13y yield today"]].tolist() == [
        "identified",
        "unidentified",
    ]
    assert "Forecasts are unaffected. It does matter for" in said(result) and "--raw" not in said(result)


def test_equal_speeds_leave_the_total_variance():
    result = plan(bt.Vasicek(2, fixed={"kappa": [0.5, 0.5], "lam": 0}), {"sigma": [0.03, 0.04]}, MONTHLY)
    assert result.combinations["estimate"].to_dict() == {"sqrt(sigma[0]^2 + sigma[1]^2)": pytest.approx(0.05)}
    free = plan(bt.Vasicek(2), {"kappa": [0.5, 0.5], "sigma": [0.01, 0.02]}, MONTHLY)
    assert free.rank == 5 and "at values nearby the rank is 8" in said(free)


def test_default_values_are_not_a_special_point():
    assert plan(bt.Vasicek(3, raw=True), None, MONTHLY).rank == 11


def test_a_users_own_model_in_any_units():
    results = [
        plan(Redundant(unit=unit), REDUNDANT | {"mean": 0.04 * unit, "vol": 0.01 * unit}, MONTHLY)
        for unit in (1.0, 1e-4, 1e6)
    ]
    for result in results:
        assert result.rank == 4 and list(result.combinations.index) == ["a * b"]
        assert [label for label, verdict in verdicts(result).items() if verdict != "identified"] == [
            "a",
            "b",
            "idle",
        ]
        np.testing.assert_allclose(result.eigenvalues[:4], results[0].eigenvalues[:4], rtol=1e-6)
    assert "idle is not identified" in said(results[0]) and "Forecasts and prices" in said(results[0])
    assert json.loads(json.dumps(results[0].to_dict(), allow_nan=False))["optima"] is None


def test_derived_quantities_have_their_textbook_values():
    table = plan(*ONE_FACTOR).derived["estimate"]
    assert table["long-run short rate"] == pytest.approx(0.1)
    assert table["short-rate volatility"] == pytest.approx(0.02 * np.sqrt(-np.expm1(-0.012) / 0.012))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: identify("run"), "needs a fit or a model"),
        (lambda: identify(bt.Vasicek(1), maturities="1y"), "give dates and dt too"),
        (lambda: identify(bt.Vasicek(1), {"speed": 1}, **MONTHLY), "no parameter speed"),
        (lambda: identify(bt.Vasicek(1), **MONTHLY | {"dates": 1}), "dates must be"),
        (lambda: identify(bt.Vasicek(1), {"kappa": 0}, **MONTHLY), "positive"),
    ],
)
def test_mistakes_are_explained(call, message):
    with pytest.raises(bt.InputError, match=message):
        call()
