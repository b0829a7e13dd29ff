"""One model on one real panel, start to finish, against statsmodels and pymc-extras. Run by `make bench`.

The model is dynamic Nelson-Siegel with common noise. The panel is the ECB's monthly one, found under
BAYESTS_DATA. pymc-extras gets the same priors, its faster filter, nutpie, and our posterior mean to start at.
"""

import sys
import time
import warnings
from pathlib import Path

import arviz as az
import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt
from pymc_extras.statespace.filters.kalman_filter import ConvergentFilter
from statsmodels.tsa.statespace.mlemodel import MLEModel
from whole_fit import ECB

sys.path.insert(0, str(Path(__file__).parents[1]))
import bayests as bt
from bayests.models.starts import Starts

NAMES = ["decay", "kappa", "theta", "sigma", "noise"]


def matrices(xp, decay, kappa, theta, sigma, panel):
    z, kept = decay * panel.maturities, xp.exp(-kappa * panel.dt)
    slope = (1 - xp.exp(-z)) / z
    spread = sigma**2 / (2 * kappa)
    return {
        "design": xp.stack([xp.ones_like(z), slope, slope - xp.exp(-z)], axis=1),
        "state_intercept": (1 - kept) * theta,
        "transition": xp.diag(kept),
        "state_cov": xp.diag(spread * (1 - kept**2)),
    }, xp.diag(spread)


class Peer(MLEModel):
    """In logs of the positive parameters, and percent for theta."""

    def __init__(self, panel):
        super().__init__(panel.values, k_states=3, filter_collapsed=True)
        self.panel, self["selection"] = panel, np.eye(3)

    def update(self, params, **options):
        params = super().update(params, **options)
        decay, kappa, _, sigma, noise = np.split(np.exp(params), [1, 4, 7, 10])
        parts, spread = matrices(np, decay, kappa, params[4:7] / 100, sigma, self.panel)
        for name, part in (parts | {"obs_cov": np.diag(np.repeat(noise**2, self.k_endog))}).items():
            self[name] = part
        self.ssm.initialize_known(params[4:7] / 100, spread)


def timed(function, *args, **options):
    began = time.perf_counter()
    return function(*args, **options), time.perf_counter() - began


def statsmodels_seconds(fit):
    """Until the best optimum is first reached, from our data-driven starts, averaged over three runs."""
    space, peer, rng = fit._density.space, Peer(fit.panel), np.random.default_rng(0)
    starts, spent, hits = Starts(space, fit.panel), 0.0, 0
    while hits < 3:
        start = starts.from_data(rng)[space.is_free]
        start = np.r_[np.log(start[:4]), 100 * start[4:7], np.log(start[7:])]
        params, seconds = timed(
            peer.fit, start, maxiter=1000, disp=False, return_params=True, pgtol=1e-6, factr=1e4
        )
        spent, hits = spent + seconds, hits + (peer.loglike(params) > fit.mle.loglik - 0.02)
    return spent / hits


def extras_model(fit):
    panel, mean = fit.panel, fit.posterior["posterior"].to_dataset().mean(["chain", "draw"])
    with pm.Model() as model:
        decay = pm.LogNormal("decay", -0.5, 1)
        kappa = pm.Exponential("kappa", 1, shape=3)
        theta = pm.Normal("theta", [0.05, -0.01, 0], [0.05, 0.03, 0.03])
        sigma = pm.LogNormal("sigma", -4.6, 1, shape=3)
        noise = pm.LogNormal("noise", -6.9, 1.5)
        s, spread = matrices(pt, decay, kappa, theta, sigma, panel)
        m = len(panel.maturities)
        outputs = ConvergentFilter(cov_jitter=0.0).build_graph(
            pt.as_tensor(np.array(panel.values)), theta, spread, s["state_intercept"], pt.zeros(m),
            s["transition"], s["design"], pt.eye(3), noise**2 * pt.eye(m), s["state_cov"],
        )  # fmt: skip
        pm.Potential("yields", outputs[-1].sum())
    return model, {name: mean[name].to_numpy() for name in NAMES}


def least_ess(tree):
    ess = az.ess(tree, var_names=NAMES)
    return min(float(ess[name].min()) for name in NAMES)


if __name__ == "__main__":
    if not ECB.exists():
        raise SystemExit(f"Skipped: {ECB} is absent. Set BAYESTS_DATA.")
    warnings.simplefilter("ignore")
    panel = bt.read_yields(ECB).select(freq="monthly", maturities=[1, 2, 3, 5, 7, 10, 15, 20, 30])
    options = {"seed": 1, "progress": False}
    _, first = timed(bt.fit, bt.DNS(), panel, **options)
    _, search = timed(bt.fit, bt.DNS(), panel, method="mle", **options)
    fit, whole = timed(bt.fit, bt.DNS(), panel, **options)
    rate, peer_search = least_ess(fit.posterior) / (whole - search), statsmodels_seconds(fit)
    hits = fit.mle.optima["found"].iloc[0]
    print(f"bayests: {search:.2f} s for a search that reaches the best optimum {hits} times.")
    print(
        f"statsmodels: {peer_search:.2f} s for each time, which is "
        f"{peer_search * hits / search:.0f} times ours."
    )
    print(
        f"bayests: {rate:.0f} effective samples a second; {max(first - whole, 0):.1f} s to load or compile."
    )

    model, start = extras_model(fit)
    compiled, compiling = timed(nutpie.compile_pymc_model, model, initial_points=start, jitter_rvs=set())
    for adaptation in ("diag", "low_rank"):
        trace, seconds = timed(
            nutpie.sample,
            compiled,
            chains=2,
            draws=1000,
            tune=400,
            seed=1,
            adaptation=adaptation,
            progress_bar=False,
        )
        theirs = least_ess(trace) / seconds
        print(
            f"pymc-extras, {adaptation}: {theirs:.1f} a second, {rate / theirs:.0f} "
            f"times fewer; {compiling:.0f} s to compile."
        )
