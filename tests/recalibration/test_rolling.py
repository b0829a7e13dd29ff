import logging
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from recalibration.cases import CORR, KAPPA, SIGMA, STEP, TRUTH, YEARS, coefficients, simulated_panel
from scipy.optimize import minimize
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

from bayests import InputError, Panel
from bayests.recalibration import HullWhite, Parameters, estimate
from bayests.recalibration.covariation import CovariationFit

COUNTS = np.round(YEARS / STEP).astype(int)


@pytest.fixture(scope="module")
def long_panel():
    return simulated_panel(25_201, seed=1)


def test_exact_covariations_give_the_exact_parameters():
    p = Parameters(
        transition=np.diag(1 - STEP * KAPPA), shock=np.linalg.cholesky(STEP * CORR * np.outer(SIGMA, SIGMA))
    )
    design = coefficients(p, 2520)[1][COUNTS] / YEARS[:, None]
    found = CovariationFit(COUNTS, STEP, 3)(design @ p.cov @ design.T, "all")
    np.testing.assert_allclose(found.kappa, KAPPA, rtol=1e-4)
    np.testing.assert_allclose(found.cov, p.cov, rtol=1e-4)
    assert found.misfit < 1e-6 and not found.at_limit


def test_half_year_windows_recover_speeds_and_covariance(long_panel):
    found = estimate(long_panel, every=126, progress=False).estimates
    assert found.sizes["date"] == 200
    np.testing.assert_allclose(found["kappa"].quantile([0.05, 0.95], "date"), [KAPPA, KAPPA], rtol=0.03)
    np.testing.assert_allclose(found["sigma"].mean("date"), SIGMA, rtol=0.02)
    np.testing.assert_allclose(found["corr"].mean("date"), CORR, atol=0.02)
    np.testing.assert_allclose(found["residual"].std("date"), 1, atol=0.15)


@pytest.mark.parametrize("stride", [1, 5])
def test_a_century_recovers_drifts_and_prices_of_risk(long_panel, stride):
    panel = Panel.regular(long_panel.values[::stride], YEARS, stride * STEP)
    rolling = estimate(panel, window=len(panel) - 1, step=STEP, progress=False)
    found, speeds = rolling.estimates.isel(date=0), np.array(TRUTH["kappa_real"])
    assert (abs(found["kappa_real"] - speeds) < 3 * np.sqrt(2 * speeds / 100)).all()
    # Covariations take mean reversion within a step of the data for a shock, and are rescaled at the
    # pricing speeds. That bias is known, and for the fastest factor on weekly data it is 4%.
    f, real = 1 - STEP * KAPPA, 1 - STEP * speeds
    bias = np.sqrt(2 * (1 - real**stride) / (1 - real**2) * (1 - f**2) / (1 - f ** (2 * stride)))
    np.testing.assert_allclose(found["sigma"], bias * SIGMA, rtol=0.02)
    np.testing.assert_allclose(found["noise"], TRUTH["noise"], rtol=0.05)
    # The premium on each factor, which does not depend on how the factors are shifted: u - u* at theta.
    premium = rolling.model().parameters.shock @ rolling.model().parameters.lam / STEP
    assert (abs(premium + SIGMA * TRUTH["lam"]) < 3 * SIGMA / 10).all()
    p = rolling.model(lam_slope=True).parameters
    np.testing.assert_allclose(
        (p.shock @ p.lam_slope).diagonal() / STEP, found["kappa_real"] - KAPPA, atol=0.02
    )
    level = (KAPPA * TRUTH["theta"] - SIGMA * TRUTH["lam"]) @ (1 / KAPPA)
    assert p.drift @ (1 / found["kappa"].to_numpy()) / STEP == pytest.approx(level, rel=0.03)


def test_the_drifts_maximise_the_likelihood_that_statsmodels_gives():
    panel = simulated_panel(127, seed=2, noise=2e-4)
    rolling = estimate(panel, progress=False)
    found, p = rolling.estimates.isel(date=0), rolling.model(lam_slope=True).parameters
    A, B = coefficients(p, 2520)
    design, rise = B[COUNTS] / YEARS[:, None], np.cumsum(B[:, 0])[COUNTS - 1] / YEARS
    u, f = p.drift - p.shock @ p.lam, (p.transition - p.shock @ p.lam_slope).diagonal()
    state = found["state"].to_numpy()

    def loglik(z):
        intercept, transition = -A[COUNTS] / YEARS + 1e-7 * z[7] * rise, f + 0.01 * z[3:6]
        model = KalmanFilter(
            9, 3, design=design, obs_intercept=intercept, transition=np.diag(transition), selection=np.eye(3),
            state_intercept=u + (f - transition) * state + 0.1 * p.shock @ z[:3], state_cov=p.cov,
            obs_cov=(float(found["noise"]) * np.exp(0.02 * z[6])) ** 2 * np.eye(9), tolerance=0,
        )  # fmt: skip
        model.bind(np.array(panel.values))
        model.initialize_known(np.linalg.pinv(design) @ (panel.values[0] - intercept), 1e4 * p.cov)
        return model.loglike()

    assert loglik(np.zeros(8)) == pytest.approx(float(found["loglik"]), abs=1e-5)
    bounds = [(None, None)] * 3 + [(None, 100 * (1 - 1e-6 - x)) for x in f] + [(None, None)] * 2
    best = minimize(lambda z: -loglik(z), np.zeros(8), jac="3-point", bounds=bounds)
    assert -best.fun < found["loglik"] + 1e-3


def test_estimates_follow_a_change_of_volatility():
    panel = simulated_panel(1009, seed=3, volatility=np.repeat([1, 3], [505, 504]))
    sigma = estimate(panel, every=126, progress=False).estimates["sigma"].to_numpy()
    np.testing.assert_allclose(sigma / SIGMA, np.repeat([1, 3], 4)[:, None] * np.ones(3), rtol=0.25)


def test_an_estimate_uses_nothing_later_and_gaps_are_no_changes():
    panel = simulated_panel(170, seed=4)
    whole, early = (estimate(part, progress=False) for part in (panel, panel.select(end=panel.dates[150])))
    xr.testing.assert_allclose(whole.estimates.isel(date=slice(25)), early.estimates, rtol=1e-4, atol=1e-8)
    np.testing.assert_allclose(whole.model(panel.dates[150]).yields(YEARS), panel.values[150], atol=1e-12)
    values = panel.values.copy()
    values[60:80, 1:] = np.nan
    holed = estimate(replace(panel, values=values), every=100, progress=False)
    assert "Left out 20 of 170 dates" in holed.notes[0]
    np.testing.assert_allclose(holed.estimates["sigma"][-1], whole.estimates["sigma"][-1], rtol=0.1)


def test_diagonal_weights_fit_the_variances_and_say_what_they_miss(caplog):
    panel, maturities = simulated_panel(127, seed=5, noise=2e-4), "1m,3m,1y,2y,5y,10y"
    realised = (np.diff(panel.select(maturities=maturities).values, axis=0) ** 2).mean(0)

    def misfit(pairs):
        p = estimate(panel, maturities=maturities, pairs=pairs).model().parameters
        design = coefficients(p, 2520)[1][COUNTS[[0, 1, 3, 4, 6, 8]]] / YEARS[[0, 1, 3, 4, 6, 8], None]
        return np.linalg.norm((design @ p.cov * design).sum(1) - realised)

    with caplog.at_level(logging.INFO):
        loose = misfit("all")
        assert not caplog.text
        assert misfit("diagonal") < loose / 5
    assert "6 equations for 9" in caplog.text and "under-determined" in caplog.text


def test_holding_the_speeds_removes_their_jumps_from_the_variances():
    rolling = estimate(simulated_panel(190, seed=6), progress=False)
    calm = rolling.volatility(history=60)
    # One estimate describes much the same yields with other speeds, and so with other variances.
    data, p = rolling.estimates.copy(deep=True), rolling.model(rolling.panel.dates[160]).parameters
    other = replace(p, transition=np.diag(1 - STEP * np.array([0.15, 0.5, 6])))
    old, new = (coefficients(q, 2520)[1][COUNTS] / YEARS[:, None] for q in (p, other))
    data["transition"][34], data["shock"][34] = other.transition, np.linalg.pinv(new) @ old @ p.shock
    jumpy = replace(rolling, estimates=data)
    assert jumpy.volatility(history=60).cov[0, 0] > 50 * calm.cov[0, 0]
    assert jumpy.volatility(history=60, hold_speeds=True).cov[0, 0] < 2 * calm.cov[0, 0]


def test_the_posterior_of_a_window_covers_the_truth():
    rolling = estimate(simulated_panel(140, seed=7, noise=1e-4), every=100, progress=False)
    fit = rolling.posterior(seed=1, starts=6, chains=2, draws=300, progress=False)
    table = fit.summary().loc[[f"{name}[{i}]" for name in ("kappa", "sigma") for i in range(3)]]
    assert len(fit.panel) == 127
    assert (abs(table["mean"] - [*KAPPA, *SIGMA]) < 3.5 * table["sd"]).all()
    assert (table["sd"] < 0.3 * table["mean"]).all()
    assert HullWhite.from_fit(fit, draws=50).parameters.shock.std(0)[0, 0] > 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda panel: estimate(panel, window=500), "lower --window"),
        (lambda panel: estimate(panel, maturities="1y,2y,5y"), "at least 4 maturities"),
        (lambda panel: estimate(panel, step=1 / 100), "must divide"),
        (lambda panel: estimate(replace(panel, values=0 * panel.values)), "moving yields"),
        (lambda panel: estimate(panel).model("1990"), "later date"),
        (lambda panel: estimate(panel).volatility(), "at least 20 estimates"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call(simulated_panel(130, seed=1))
