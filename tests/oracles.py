"""Independent routes to the filter's results, and random systems to try them on."""

import json
from pathlib import Path

import numpy as np
from scipy import stats

from bayests.kalman.system import System, pack, unpack

REFERENCE = json.loads((Path(__file__).parent / "reference_values.json").read_text())


def random_system(rng, m, n, dt=1 / 12):
    """Full matrices, at the scale of yields in decimals."""
    speeds = np.geomspace(0.05, 1.5, n)
    x = np.outer(np.geomspace(0.25, 30, m), speeds)
    root, start = rng.normal(size=(2, n, n)) * 0.006
    return System(
        obs_intercept=rng.normal(0.01, 0.004, m),
        design=-np.expm1(-x) / x + rng.normal(0, 0.03, (m, n)),
        noise_sd=rng.uniform(3e-4, 1e-3, m),
        state_intercept=rng.normal(0, 0.003, n) * dt,
        transition=np.diag(np.exp(-speeds * dt)) + rng.normal(0, 0.01 * dt, (n, n)),
        state_cov=(root @ root.T + 2e-5 * np.eye(n)) * dt,
        initial_mean=rng.normal(0.01, 0.005, n),
        initial_cov=start @ start.T + 1e-4 * np.eye(n),
        variance_slope=np.zeros(n),
        floor=np.zeros(n),
    )


def simulate(rng, s, dates, missing=0.0):
    states = [rng.multivariate_normal(s.initial_mean, s.initial_cov)]
    for shock in rng.multivariate_normal(s.state_intercept, s.state_cov, dates - 1):
        states.append(s.transition @ states[-1] + shock)
    y = s.obs_intercept + np.array(states) @ s.design.T + s.noise_sd * rng.normal(size=(dates, len(s.design)))
    return np.where(rng.random(y.shape) < missing, np.nan, y)


def dense_law(s, y):
    """All states and observed cells as one normal vector: state mean, state cov, cell mean, cell
    cov, cross.
    """
    dates, n = len(y), len(s.transition)
    means, cov = [s.initial_mean], np.zeros((dates, n, dates, n))
    cov[0, :, 0] = s.initial_cov
    for t in range(1, dates):
        means.append(s.state_intercept + s.transition @ means[-1])
        for earlier in range(t):
            cov[t, :, earlier] = s.transition @ cov[t - 1, :, earlier]
            cov[earlier, :, t] = cov[t, :, earlier].T
        cov[t, :, t] = s.transition @ cov[t - 1, :, t - 1] @ s.transition.T + s.state_cov
    mean, cov, seen = np.concatenate(means), cov.reshape(dates * n, -1), np.isfinite(y).ravel()
    design = np.kron(np.eye(dates), s.design)[seen]
    noise = np.diag(np.tile(s.noise_sd**2, dates)[seen])
    return (
        mean,
        cov,
        np.tile(s.obs_intercept, dates)[seen] + design @ mean,
        design @ cov @ design.T + noise,
        cov @ design.T,
    )


def dense_loglik(s, y):
    _, _, mean, cov, _ = dense_law(s, y)
    return stats.multivariate_normal(mean, stats.Covariance.from_cholesky(np.linalg.cholesky(cov))).logpdf(
        y[np.isfinite(y)]
    )


def textbook_loglik(packed, y, n):
    """The filter in full matrices, with jumps if `packed` ends with them. It accepts complex numbers."""
    s = unpack(packed, y.shape[1], n)
    extras = packed[len(pack(System(*(part.real for part in s)))) :]
    chance, added = (extras[0], extras[1:].reshape(n, n)) if len(extras) else (0, np.zeros((n, n)))
    Q, W, added = ((part + part.T) / 2 for part in (s.state_cov, s.initial_cov, added))
    x, previous, total = s.initial_mean, s.initial_mean, 0
    for t, row in enumerate(y):
        seen = np.isfinite(row)
        Z, H = s.design[seen], np.diag(s.noise_sd[seen] ** 2)
        v, branches = row[seen] - s.obs_intercept[seen] - Z @ x, []
        for weight, cov in [(1 - chance, W), (chance, W + added)] if t and chance else [(1, W)]:
            S = Z @ cov @ Z.T + H
            gain = np.linalg.solve(S, Z @ cov).T
            sign, logdet = np.linalg.slogdet(2 * np.pi * S)
            density = np.log(weight) - (np.log(sign) + logdet + v @ np.linalg.solve(S, v)) / 2
            kept = np.eye(n) - gain @ Z
            branches.append((density, x + gain @ v, kept @ cov @ kept.T + gain @ H @ gain.T))
        top = max(branch[0].real for branch in branches)
        weights = np.exp([branch[0] - top for branch in branches])
        total, weights = total + top + np.log(weights.sum()), weights / weights.sum()
        x = sum(w * mean for w, (_, mean, _) in zip(weights, branches, strict=True))
        W = sum(
            w * (P + np.outer(mean - x, mean - x)) for w, (_, mean, P) in zip(weights, branches, strict=True)
        )
        previous = x = np.where((x.real < 0) & (s.floor.real > 0), previous * (s.floor.real == 2), x)
        x, W = (
            s.state_intercept + s.transition @ x,
            s.transition @ W @ s.transition.T + Q + np.diag(s.variance_slope * x),
        )
    return total


def complex_step(function, point, direction):
    """A directional derivative with no differencing error."""
    return function(point + 1e-30j * direction).imag / 1e-30


def slope(function, point, direction, step):
    """A fourth-order central difference."""
    ahead, behind, far_ahead, far_behind = (function(point + k * step * direction) for k in (1, -1, 2, -2))
    return (8 * (ahead - behind) - (far_ahead - far_behind)) / (12 * step)
