"""Profile likelihoods of any smooth function of the parameters.

Each point maximises the likelihood less a penalty on the distance from a target value. Wherever that ends,
it is exactly on the profile, and the search keeps the model's own coordinates and with them all its limits.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bayests.diagnostics.point import Z90, Point
from bayests.estimation.density import Density
from bayests.estimation.search import climb, whiten

Slope = Callable[[np.ndarray], tuple[float, np.ndarray]]
"""From a vector to a quantity's value and its gradient in the vector."""

# Distances are in roots, sqrt(2 * fall in log-likelihood), which are standard deviations for a normal law.
_PACE, _LONGEST_STRIDE, _FAR_ENOUGH = 0.6, 1.2, 2.4
_TRIES = 18
_FARTHEST = 35.0  # a coordinate beyond this is on its bound to rounding


class Profile(NamedTuple):
    """`loglik` is relative to the MLE. An end of the 90% interval is infinite if no fall was found."""

    values: np.ndarray
    loglik: np.ndarray
    low: float
    high: float


def position_of(density: Density, vector: np.ndarray) -> np.ndarray:
    position = density.to_position(vector)
    return np.nan_to_num(position, nan=-_FARTHEST, posinf=_FARTHEST, neginf=-_FARTHEST)


def _root(fall: Any) -> Any:
    return np.sqrt(2 * np.maximum(fall, 0))


class Profiler:
    def __init__(self, point: Point, at_bound: np.ndarray) -> None:
        self._density, self._top, self._vector = point.density, point.loglik(), point.vector
        self._loglik = point.density.objective(posterior=False)
        self._start = position_of(point.density, point.vector)
        self._inward = np.zeros(len(at_bound))
        for i in np.flatnonzero(at_bound):
            self._leave_bound(i)
        self._axes = whiten(lambda frame: point.density.objective(frame, posterior=False), self._start)

    def _leave_bound(self, i: int) -> None:
        """Far out towards a bound the gradient vanishes, and no search would come back from there."""
        unit = np.eye(len(self._start))[i]
        room = {}
        for sign in (1, -1):
            level = (
                self._loglik(self._start + sign * far * unit)[0] > self._top - 0.01 for far in range(1, 80)
            )
            room[sign] = next((far for far, is_level in enumerate(level) if not is_level), 80)
        # The bound is where the likelihood stays level, or else it is reached by rounding.
        sign = max(room, key=lambda sign: room[sign] % 80 - 0.5 * (room[sign] == 80))
        self._start[i] += sign * (room[sign] % 80)
        self._inward[i] = sign

    def _penalised(self, slope: Slope, target: float, width: float) -> Any:
        to_vector = self._density.to_vector

        def framed(frame: np.ndarray) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
            def objective(w: np.ndarray) -> tuple[float, np.ndarray]:
                position = w @ frame[:-1] + frame[-1]
                loglik, gradient = self._loglik(position)
                if not np.isfinite(loglik):
                    return -np.inf, np.zeros(len(w))
                value, direction = slope(to_vector(position))
                miss = (value - target) / width
                gradient = frame[:-1] @ (gradient - to_vector.pullback(position, direction * miss / width))
                if not np.isfinite(gradient).all():
                    return -np.inf, np.zeros(len(w))
                return loglik - miss**2 / 2, gradient

            return objective

        return framed

    def _side(
        self, slope: Slope, centre: float, step: float, reach: float
    ) -> tuple[list[float], list[float], float]:
        """Values and falls going one way, and the end of the interval."""
        values, falls, position, axes = [centre], [0.0], self._start, self._axes
        end, stride = np.copysign(np.inf, step), np.zeros(len(position))
        for _ in range(_TRIES):
            framed = self._penalised(slope, values[-1] + step, 0.3 * abs(step))
            base = np.where(self._inward * (position - self._start) < 0, self._start, position)
            objective = framed(np.eye(len(base) + 1, len(base)))
            start = max(
                position, base, base + stride * step, key=lambda z: objective(z)[0] - 0.05 * (z is position)
            )
            axes = whiten(framed, start, axes)
            found, _ = climb(framed, start, axes, 40)
            if np.linalg.norm(np.linalg.solve(axes.T, found - start)) > 3:  # too far for these axes to hold
                axes = whiten(framed, found, axes)
                found, _ = climb(framed, found, axes, 100)
            value, fall = slope(self._density.to_vector(found))[0], self._top - self._loglik(found)[0]
            moved, gain = (value - values[-1]) / step, _root(fall) - _root(falls[-1])
            if not gain < _LONGEST_STRIDE:
                step *= np.clip(moved, 0.1, 1) / 3 if np.isfinite(moved) else 0.1
                continue
            if moved < 0.01:
                end = values[-1]  # a bound
                break
            stride = (found - position) / (value - values[-1]) * (self._inward == 0)
            step *= moved * np.clip(_PACE / max(gain, 1e-9), 0.5, 3)
            position, values, falls = found, [*values, value], [*falls, fall]
            if _root(fall) > _FAR_ENOUGH or abs(value - centre) > reach:
                break
            if moved < 0.5 and gain < 0.05:
                end = value
                break
        else:
            if abs(values[-1] - values[max(-3, -len(values))]) <= 0.05 * abs(values[-1] - centre):
                end = values[-1]
        roots = _root(np.array(falls))
        if (roots > Z90).any():
            past = int(np.argmax(roots > Z90))
            end = np.interp(Z90, roots[past - 1 : past + 1], values[past - 1 : past + 1])
        return values, falls, float(end)

    def __call__(self, slope: Slope, error: float, reach: float) -> Profile:
        """`error` is a rough standard error or NaN. The search gives up at `reach` from the estimate."""
        centre = slope(self._vector)[0]
        step = _PACE * np.fmin(error or np.nan, reach / 20)
        with np.errstate(all="ignore"):
            (below, left, low), (above, right, high) = (
                self._side(slope, centre, s, reach) for s in (-step, step)
            )
        return Profile(np.array([*below[:0:-1], *above]), -np.array([*left[:0:-1], *right]), low, high)
