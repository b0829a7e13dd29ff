"""One model on one real panel, start to finish, against statsmodels and pymc-extras. Run by `make bench`.

The model is vasicek3, and the panel is the ECB's monthly one, found under BAYESTS_DATA. The peers get
textbook formulas, and must agree with us on the log-likelihood.
docs/performance.md lists the advantages that they are given.
"""

import sys
import time
import warnings

import arviz as az
import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt
from pymc_extras.statespace.filters.kalman_filter import ConvergentFilter
from statsmodels.tsa.statespace.mlemodel import MLEModel
from whole_fit import ECB

import bayests as bt
from bayests.models.starts import Starts

PATIENCE = 180  # seconds for each peer
TUNE = 150
POSITIVE = ("kappa", "sigma", "noise")


def matrices(xp, p, panel):
    kappa, sigma, t = p["kappa"], p["sigma"], panel.maturities[:, None]
    B, kept, spread = -xp.expm1(-kappa * t) / kappa, xp.exp(-kappa * panel.dt), sigma**2 / (2 * kappa)
    longest = p["theta"] - sigma * p["lam"] / kappa - sigma**2 / (2 * kappa**2)
    return {
        "obs_intercept": ((longest * (t - B) + sigma**2 * B**2 / (4 * kappa)) / t).sum(1),
        "design": B / t,
        "obs_cov": p["noise"] ** 2 * np.eye(len(t)),
        "state_intercept": (1 - kept) * p["theta"],
        "transition": xp.diag(kept),
        "state_cov": xp.diag(spread * (1 - kept**2)),
    }, xp.diag(spread)


class Peer(MLEModel):
    """In logs of the positive parameters, and percent for theta."""

    def __init__(self, fit, **options):
        super().__init__(np.array(fit.panel.values), k_states=3, **options)
        self.panel, self.space, self["selection"] = fit.panel, fit._density.space, np.eye(3)
        self.logged = np.array([element.name in POSITIVE for element in self.space.free])
        self.scale = np.array([100 if element.name == "theta" else 1 for element in self.space.free])

    def position(self, vector):
        free = vector[self.space.is_free]
        return np.where(self.logged, np.log(abs(free)), self.scale * free)

    def update(self, params, **options):
        params = super().update(params, **options)
        vector = np.zeros(len(self.space.elements), params.dtype)
        vector[self.space.is_free] = np.where(self.logged, np.exp(params), params / self.scale)
        p = {name: vector[part] for name, part in self.space.slices.items()}
        parts, spread = matrices(np, p, self.panel)
        for name, part in parts.items():
            self[name] = part
        self.ssm.initialize_known(p["theta"], spread)


def timed(function, *args, **options):
    began = time.perf_counter()
    return function(*args, **options), time.perf_counter() - began


def statsmodels_search(fit):
    """Seconds spent and arrivals at the best optimum, from our data-driven starts, until three arrive."""
    # Its collapsed filter takes no intercept.
    peers, rng = [Peer(fit), Peer(fit, filter_univariate=True)], np.random.default_rng(0)
    best = peers[0].position(fit.mle._optima[0])
    peer = min(peers, key=lambda peer: min(timed(peer.score, best)[1] for _ in range(5)))
    np.testing.assert_allclose(peer.loglike(best), fit.mle.loglik, rtol=1e-6)
    starts, spent, hits = Starts(peer.space, fit.panel), 0.0, 0
    settings = {"maxiter": 1000, "disp": False, "return_params": True, "pgtol": 1e-6, "factr": 1e4}
    while hits < 3 and spent < PATIENCE:
        params, seconds = timed(peer.fit, peer.position(starts.from_data(rng)), **settings)
        spent, hits = spent + seconds, hits + (peer.loglike(params) > fit.mle.loglik - 0.02)
    return spent, hits


def extras_model(fit):
    """With our priors, in the same coordinates as `Peer`, and whitened by our own posterior's covariance.

    That is the mass matrix that a perfect warm-up would find. Left to adapt one, nutpie does no better.
    """
    peer = Peer(fit)
    draws = np.array([peer.position(vector) for vector in fit._draws(4000)])
    with pm.Model() as model:
        x = draws.mean(0) + np.linalg.cholesky(np.cov(draws.T)) @ pm.Flat("whitened", shape=draws.shape[1])
        pm.Deterministic("x", x)
        kappa, theta, sigma, lam, noise = x[:3], x[3] / 100, x[4:7], x[7:10], x[10]
        priors = [
            kappa - pt.exp(kappa),  # Exponential(1), for the log
            pm.logp(pm.Normal.dist(0.04, 0.05), theta),
            pm.logp(pm.Normal.dist(-4.6, 1), sigma),
            pm.logp(pm.Normal.dist(0, 1), lam),
            pm.logp(pm.Normal.dist(-6.9, 1.5), noise),
        ]
        p = {"kappa": pt.exp(kappa), "theta": theta * np.eye(3)[0], "sigma": pt.exp(sigma), "lam": lam}
        s, spread = matrices(pt, p | {"noise": pt.exp(noise)}, fit.panel)
        outputs = ConvergentFilter(cov_jitter=0.0).build_graph(
            pt.as_tensor(np.array(fit.panel.values)), p["theta"], spread, s["state_intercept"],
            s["obs_intercept"], s["transition"], s["design"], pt.eye(3), s["obs_cov"], s["state_cov"],
        )  # fmt: skip
        pm.Potential("density", outputs[-1].sum() + sum(prior.sum() for prior in priors))
    return model, draws


def extras_run(compiled, ours):
    """Effective draws a second, as far as it gets in the time allowed. Its warm-up is not counted."""
    began = time.perf_counter()
    sampler = nutpie.sample(compiled, chains=2, tune=TUNE, seed=1, progress_bar=False, blocking=False)
    try:
        trace = sampler.wait(timeout=PATIENCE)
    except TimeoutError:
        trace = sampler.abort()
    seconds = time.perf_counter() - began
    draws, steps = trace["posterior"].to_dataset()[["x"]].dropna("draw"), trace["sample_stats"]["n_steps"]
    if draws.sizes["draw"] < 50:
        most = 2 * (TUNE + 50)
        print(f"pymc-extras: under {most} draws in {seconds:.0f} s, warm-up included. So, at best:")
        return most / seconds
    counted = steps.isel(draw=slice(draws.sizes["draw"]))
    sampling = seconds * float(counted.sum() / (steps.sum() + trace["warmup_sample_stats"]["n_steps"].sum()))
    ess, apart = (
        float(az.ess(draws)["x"].min()),
        abs(draws["x"].mean(["chain", "draw"]) - ours.mean(0)) / ours.std(0),
    )
    print(
        f"pymc-extras: {ess:.0f} effective of {counted.size} draws in {sampling:.0f} s, after "
        f"{seconds - sampling:.0f} s of warm-up; {float(counted.mean()):.0f} steps a draw, "
        f"R-hat {float(az.rhat(draws)['x'].max()):.3f}, means within {float(apart.max()):.2f} sd of ours."
    )
    return ess / sampling


if __name__ == "__main__":
    if not ECB.exists():
        print(f"Skipped the whole jobs: {ECB} is absent. Set BAYESTS_DATA.")
        sys.exit()
    warnings.simplefilter("ignore")
    model = bt.Vasicek(3)
    panel = bt.read_yields(ECB).select(freq="monthly", maturities=[1, 2, 3, 5, 7, 10, 15, 20, 30])
    options = {"seed": 1, "progress": False}
    _, first = timed(bt.fit, model, panel, **options)
    search = min(timed(bt.fit, model, panel, method="mle", **options)[1] for _ in range(3))
    fit, whole = min((timed(bt.fit, model, panel, **options) for _ in range(3)), key=lambda run: run[1])
    hits, ess = fit.mle.optima["found"].iloc[0], fit.summary()["ess_bulk"].min()
    rate = ess / (whole - search)
    print(f"bayests: {hits} arrivals at the best optimum in {search:.2f} s.")
    spent, arrivals = statsmodels_search(fit)
    ratio = spent / max(arrivals, 1) / (search / hits)
    print(f"statsmodels: {arrivals} in {spent:.1f} s, which is {ratio:.0f} times as long for each.")
    print(f"bayests: {ess:.0f} effective draws in {whole - search:.2f} s, {rate:.0f} a second.")
    print(f"bayests: {first - whole:.0f} s to load or compile.", flush=True)

    peer, draws = extras_model(fit)
    compiled, compiling = timed(nutpie.compile_pymc_model, peer, jitter_rvs=set())
    print(f"pymc-extras: {compiling:.0f} s to load or compile.", flush=True)
    theirs = extras_run(compiled, draws)
    print(f"pymc-extras: {theirs:.1f} a second, {rate / theirs:.0f} times fewer.")
