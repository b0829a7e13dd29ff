from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from recalibration.cases import FULL, REFERENCE, STATE, STEP, coefficients, parameters_of, target
from scipy.linalg import solve_triangular, toeplitz

import bayests as bt
from bayests.pricing.observed_curve import zero_curve
from bayests.recalibration import HullWhite, Parameters, simulate

CASES = pytest.mark.parametrize("case", REFERENCE["hull_white"], ids=lambda case: case["name"])


@CASES
def test_theta_matches_the_reference(case):
    theta = HullWhite(parameters_of(case), target, case["state"]).theta(case["M"])
    np.testing.assert_allclose(theta[np.array(case["theta_index"]) - 1], case["theta"], rtol=0, atol=1e-12)


@CASES
def test_the_curve_is_reproduced_at_all_7560_steps(case):
    p, years = parameters_of(case), STEP * np.arange(1, 7561)
    model = HullWhite(p, target, case["state"])
    np.testing.assert_allclose(model.yields(years), target(years), rtol=0, atol=1e-12)
    A, B = coefficients(p, 7560)
    extended = A[1:] - np.convolve(B[:, 0], model.theta(7560))[:7560]
    np.testing.assert_allclose((B[1:] @ model.state - extended) / years, target(years), rtol=0, atol=1e-12)


@CASES
def test_theta_matches_the_papers_triangular_solve(case):
    p, years = parameters_of(case), STEP * np.arange(1, 1501)
    A, B = coefficients(p, 1500)
    gaps = years * target(years) + A[1:] - B[1:] @ case["state"]
    solved = solve_triangular(toeplitz(B[1:-1, 0], np.zeros(1499)), gaps[1:], lower=True)
    np.testing.assert_allclose(HullWhite(p, target, case["state"]).theta(1500), solved, rtol=0, atol=1e-12)


def test_the_models_own_curve_needs_no_extension():
    A, B = coefficients(FULL, 600)
    own = (B[1:] @ STATE - A[1:]) / (STEP * np.arange(1, 601))
    assert abs(HullWhite(FULL, lambda years: own[: len(years)], STATE).theta(600)).max() < 1e-12


def test_later_yields_are_those_of_a_scenario():
    model, states = HullWhite(FULL, target, STATE), {}

    def watch(now):
        states[now.steps] = now.state
        return now.parameters

    paths = simulate(model, 11, paths=4, maturities="1y,5y", process=watch, seed=1).to_dataset()
    np.testing.assert_allclose(
        model.yields("1y,5y", after=10, state=states[10]), paths["yields"][:, 10], atol=1e-12
    )


def test_an_exploding_extension_is_refused():
    stable = Parameters(transition=[[0.5, 0], [-1.0, 0.5]], shock=1e-4 * np.eye(2))
    with pytest.raises(bt.InputError, match="explodes"):
        HullWhite(stable, target).theta("1y")


def test_the_spline_and_its_extrapolation():
    knots, values = np.array([1, 2, 5, 7, 10.0]), np.array([0.01, 0.018, np.nan, 0.028, 0.03])
    curve = zero_curve(knots, values)
    np.testing.assert_allclose(curve(knots[[0, 1, 3, 4]]), values[[0, 1, 3, 4]], atol=1e-16)

    def forward(t):
        return ((t + 1e-6) * curve(t + 1e-6) - (t - 1e-6) * curve(t - 1e-6)) / 2e-6

    np.testing.assert_allclose(forward(np.array([10.001, 20, 90])), forward(10 - 1e-5), atol=1e-7)
    tangent = 0.01 + (curve(1 + 1e-6) - 0.01) / 1e-6 * np.array([-1, -0.5])
    np.testing.assert_allclose(curve([0, 0.5]), tangent, atol=1e-9)
    assert zero_curve([2.0], [0.03])([0.1, 50]).tolist() == [0.03, 0.03]
    model = HullWhite(FULL, pd.Series({"10y": 0.03, "1y": 0.01, "7y": 0.028, "2y": 0.018}))
    np.testing.assert_allclose(model.yields([0.5, 4, 30]), curve([0.5, 4, 30]), atol=1e-12)


@pytest.mark.parametrize("ratio", [5, 21])
def test_rescaling_matches_repeated_steps_and_goes_back(ratio):
    fine = replace(FULL, transition=[[0.999, 0.002, 0], [0.0005, 0.98, 0.01], [0, -0.02, 0.9]])
    coarse = fine.rescaled(ratio * STEP)

    def real(p):
        return p.drift - p.shock @ p.lam, p.transition - p.shock @ p.lam_slope

    mean, real_mean, cov = STATE, STATE, np.zeros((3, 3))
    for _ in range(ratio):
        mean, real_mean = fine.drift + fine.transition @ mean, real(fine)[0] + real(fine)[1] @ real_mean
        cov = fine.transition @ cov @ fine.transition.T + fine.cov
    np.testing.assert_allclose(coarse.drift + coarse.transition @ STATE, mean, rtol=1e-11)
    np.testing.assert_allclose(real(coarse)[0] + real(coarse)[1] @ STATE, real_mean, rtol=1e-11)
    np.testing.assert_allclose(coarse.cov, cov, rtol=1e-11)
    back = coarse.rescaled(STEP)
    for name in ("drift", "transition", "shock", "lam", "lam_slope"):
        np.testing.assert_allclose(getattr(back, name), getattr(fine, name), rtol=1e-8, atol=1e-12)


def test_rescaling_matches_the_papers_formula():
    coarse = replace(parameters_of(REFERENCE["hull_white"][0]), step=5 * STEP)
    fine, fd = coarse.rescaled(STEP), coarse.transition.diagonal()
    f = fd**0.2
    np.testing.assert_allclose(fine.drift, coarse.drift * (1 - f) / (1 - fd), rtol=1e-9)
    np.testing.assert_allclose(
        fine.cov, coarse.cov * (1 - np.outer(f, f)) / (1 - np.outer(fd, fd)), rtol=1e-9
    )
    with pytest.raises(bt.InputError, match="no fraction"):
        parameters_of(REFERENCE["hull_white"][2]).rescaled(STEP / 2)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: replace(FULL, shock=np.eye(2)), "shape"),
        (lambda: replace(FULL, lam=[0, np.nan, 0]), "finite"),
        (lambda: replace(FULL, lam=np.zeros((2, 3)), drift=np.zeros((4, 3))), "numbers of draws"),
        (lambda: HullWhite(FULL, lambda years: 3.0), "decimals"),
        (lambda: HullWhite(FULL, [0.01, 0.02]), "curve must be"),
        (lambda: HullWhite(FULL, target).yields("1y", after="1y"), "state"),
        (lambda: zero_curve([1, 2], [np.nan, np.nan]), "at least one"),
    ],
)
def test_mistakes_are_named(build, message):
    with pytest.raises(bt.InputError, match=message):
        build()
