"""Standard errors at an optimum, which may lie on a bound or on a flat ridge."""

from typing import NamedTuple

import numpy as np

from bayests.estimation.search import Framed, Peak, climb, curvature, whiten
from bayests.graph import Function

# A direction is flat if a unit step along it costs less than this, and far less than its parts do apart.
_FLAT = 0.05
_CANCELS = 1e-5


class Uncertainty(NamedTuple):
    """By free element. `cov` is NaN for an element that is on a bound, runs off with one, or is flat."""

    cov: np.ndarray
    at_bound: np.ndarray
    flat: np.ndarray


def _without(axes: np.ndarray, held: np.ndarray) -> np.ndarray:
    """Whitened axes that leave the held coordinates still."""
    if not held.any():
        return axes
    free = np.linalg.svd(axes[:, held], full_matrices=True)[0][:, held.sum() :]
    return free.T @ axes * ~held


def _at_bound(framed: Framed, peak: Peak) -> np.ndarray:
    """A bound lies at an infinite coordinate: the likelihood is level that way and falls the other way."""
    size = len(peak.position)
    objective = framed(np.vstack([np.eye(size), peak.position]))
    found = np.zeros(size, bool)
    for i, unit in enumerate(np.eye(size)):
        for outward in (-unit, unit):
            if objective(outward)[0] < peak.value - 1:
                continue
            if all(objective(-step * outward)[0] > peak.value - 5 for step in (3, 6, 12, 20, 40)):
                continue
            _, profile = climb(framed, peak.position + outward, _without(peak.axes, unit > 0), 100)
            found[i] |= profile > peak.value - 0.005
    return found


def uncertainty(framed: Framed, peak: Peak, to_vector: Function, is_free: np.ndarray) -> Uncertainty:
    """Invert minus the Hessian, holding still whatever is on a bound and leaving out flat directions."""
    size = len(peak.position)
    held = _at_bound(framed, peak)
    axes = whiten(framed, peak.position, _without(peak.axes, held))
    objective = framed(np.vstack([axes, peak.position]))
    hessian = (4 * curvature(objective, len(axes), 1e-3) - curvature(objective, len(axes), 2e-3)) / 3
    values, vectors = np.linalg.eigh(hessian)
    directions = vectors.T @ axes
    own = np.abs(curvature(framed(np.vstack([np.eye(size), peak.position])), size, 1e-5).diagonal())
    flat = (values <= 1e-12) | ((values < _FLAT) & (values < _CANCELS * (directions**2 @ own)))

    jacobian = to_vector.jacobian(peak.position)[is_free]
    spread = jacobian @ directions[~flat].T / np.sqrt(values[~flat])
    cov = spread @ spread.T
    se = np.sqrt(cov.diagonal())
    on_ridge = (np.abs(jacobian @ directions[flat].T) > 0.1 * se[:, None]).any(1)
    unknown = on_ridge | held | (np.abs(jacobian[:, held]) > se[:, None]).any(1)
    cov[unknown] = cov[:, unknown] = np.nan
    return Uncertainty(cov, held, on_ridge & ~held)
