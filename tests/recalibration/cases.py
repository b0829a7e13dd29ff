"""Reference values, a model with full matrices, and the paper's formulas written out directly."""

import json
from pathlib import Path

import numpy as np

from bayests.data import Panel
from bayests.recalibration import Parameters

REFERENCE = json.loads(Path(__file__).with_name("reference.json").read_text())
STEP = 1 / 252
STATE = np.array([0.02, -0.004, 0.001])
YEARS = np.array([1 / 12, 0.25, 0.5, 1, 2, 3, 5, 7, 10])
KAPPA, SIGMA = np.array([0.05, 0.8, 6.0]), np.array([0.008, 0.012, 0.015])
CORR = np.array([[1, -0.5, 0.2], [-0.5, 1, -0.4], [0.2, -0.4, 1]])
TRUTH = {
    "kappa": KAPPA,
    "kappa_real": [0.3, 1.5, 4.0],
    "theta": [0.03, 0, 0],
    "sigma": SIGMA,
    "corr": CORR,
    "lam": [-0.2, 0.3, -0.4],
    "noise": 2e-6,
}


def parameters_of(case, **more):
    p = case["params"]
    return Parameters(step=p["dt"], drift=p["u"], transition=p["F"], shock=p["L"], **more)


FULL = parameters_of(
    REFERENCE["hull_white"][1], lam=[-0.03, 0.02, 0.01], lam_slope=[[1, -2, 0.5], [0.3, 2, -1], [-1, 0.4, 3]]
)


def target(years):
    """The reference cases' Nelson-Siegel curve."""
    z = 0.5 * np.maximum(years - STEP, 1e-300)
    slope = -np.expm1(-z) / z
    return 0.03 - 0.013 * slope + 0.01 * (slope - np.exp(-z))


def coefficients(p, count):
    """A and B for 0 to `count` steps, without the extension."""
    A, B = np.zeros(count + 1), np.zeros((count + 1, p.factors))
    for i in range(count):
        B[i + 1] = p.step * p.weights + p.transition.T @ B[i]
        A[i + 1] = A[i] - B[i] @ p.drift + B[i] @ p.cov @ B[i] / 2
    return A, B


def simulated_panel(dates, seed, *, volatility=None, noise=TRUTH["noise"]):
    """From TRUTH, by a plain loop. `volatility` multiplies each day's shocks."""
    rng, theta = np.random.default_rng(seed), np.array(TRUTH["theta"])
    root = np.linalg.cholesky(STEP * CORR * np.outer(SIGMA, SIGMA))
    drift = STEP * (KAPPA * theta - SIGMA * TRUTH["lam"])
    A, B = coefficients(Parameters(transition=np.diag(1 - STEP * KAPPA), shock=root, drift=drift), 2520)
    x, states = theta, []
    for scale in np.ones(dates) if volatility is None else volatility:
        x = x + STEP * np.array(TRUTH["kappa_real"]) * (theta - x) + scale * root @ rng.standard_normal(3)
        states.append(x)
    counts = np.round(YEARS / STEP).astype(int)
    clean = (np.array(states) @ B[counts].T - A[counts]) / YEARS
    return Panel.regular(clean + noise * rng.standard_normal(clean.shape), YEARS, STEP)
