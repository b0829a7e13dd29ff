"""Speeds and covariance from the realised covariations R of yields: the least squares of R - Z V Z'."""

import math
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from bayests.data import InputError

# Left free, two speeds merge while their variances grow without limit and their correlation goes to -1.
SEPARATION = 2.0
_SLOWEST = 1e-3
_CANDIDATES = 1500


class Covariation(NamedTuple):
    kappa: np.ndarray
    design: np.ndarray
    cov: np.ndarray  # over one step of the data
    misfit: float  # the norm of R - Z V Z' over that of R
    at_limit: bool


class CovariationFit:
    """For yields of `counts` steps, with a diagonal transition 1 - step kappa.

    The search is over ascending s, where kappa[i] + 1 / longest maturity = exp(s[i]) SEPARATION^i.
    """

    def __init__(self, counts: np.ndarray, step: float, factors: int) -> None:
        self._counts, self._step = counts[:, None].astype(float), step
        self._offset, self._spacing = 1 / (counts[-1] * step), SEPARATION ** np.arange(factors)
        # A factor that has died out by the shortest maturity would get any speed, and a variance to match.
        fastest = min(0.95, 2 / counts[0]) / step
        ends = _SLOWEST + self._offset, (fastest + self._offset) / self._spacing[-1]
        self._limits = math.log(ends[0]), math.log(ends[1])
        if ends[1] <= ends[0]:
            raise InputError(
                f"The maturities are too close together to tell {factors} speeds apart. "
                "Widen --fit-maturities (maturities=), or lower --factors (factors=)."
            )
        points = max(k for k in range(2, 41) if math.comb(k + factors - 1, factors) <= _CANDIDATES)
        self._candidates = np.array(
            list(combinations_with_replacement(np.linspace(*self._limits, points), factors))
        )
        self._bases = np.array([np.linalg.qr(self._design(s)[0])[0] for s in self._candidates])
        self._rising = np.diff(np.eye(factors), axis=0)

    def _kappa(self, s: np.ndarray) -> np.ndarray:
        return np.exp(s) * self._spacing - self._offset

    def _design(self, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Z, and the derivative of each of its columns in its own s."""
        kappa = self._kappa(s)
        pull = kappa * self._step
        gone = -np.expm1(self._counts * np.log1p(-pull))
        design = gone / (self._counts * pull)
        return design, ((1 - gone) / (1 - pull) - design) * (1 + self._offset / kappa)

    def _minimise(self, loss: object, start: np.ndarray) -> np.ndarray:
        """The first elements of the argument are s."""
        n, others = len(self._spacing), len(start) - len(self._spacing)
        rising = np.pad(self._rising, ((0, 0), (0, others)))
        order = [{"type": "ineq", "fun": lambda x: rising @ x, "jac": lambda x: rising}] if n > 1 else []
        bounds = [self._limits] * n + [(None, None)] * others
        options = {"ftol": 1e-10, "maxiter": 200}
        return minimize(
            loss, start, jac=True, method="SLSQP", bounds=bounds, constraints=order, options=options
        ).x

    def _all_pairs(self, R: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Given the speeds V is a projection, so only they are searched: on a grid, then locally."""

        def projected(design: np.ndarray) -> np.ndarray:
            back = np.linalg.solve(design.T @ design, design.T)
            return back @ R @ back.T

        def loss(s: np.ndarray) -> tuple[float, np.ndarray]:
            design, slope = self._design(s)
            exposure = design @ projected(design)
            error = R - exposure @ design.T
            size = (error**2).sum() + 1e-14
            return math.log(size), -4 * (error @ exposure * slope).sum(0) / size

        explained = ((self._bases.mT @ R @ self._bases) ** 2).sum((1, 2))
        s = self._minimise(loss, self._candidates[explained.argmax()])
        return s, projected(self._design(s)[0])

    def _diagonal(self, R: np.ndarray, s: np.ndarray, cov: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """One of the many solutions: that which is reached from the fit to all pairs."""
        n, below = len(s), np.tril_indices(len(s))

        def root(x: np.ndarray) -> np.ndarray:
            matrix = np.zeros((n, n))
            matrix[below] = x[n:]
            return matrix

        def loss(x: np.ndarray) -> tuple[float, np.ndarray]:
            (design, slope), L = self._design(x[:n]), root(x)
            exposure = design @ L
            error = R.diagonal() - (exposure**2).sum(1)
            pull = -4 * error[:, None] * exposure
            return error @ error, np.append((pull @ L.T * slope).sum(0), (design.T @ pull)[below])

        x = self._minimise(loss, np.append(s, np.linalg.cholesky(_definite(cov))[below]))
        return x[:n], root(x) @ root(x).T

    def __call__(self, realised: np.ndarray, pairs: str) -> Covariation:
        scale = np.linalg.norm(realised)
        R = realised / scale
        s, cov = self._all_pairs(R)
        if pairs == "diagonal":
            s, cov = self._diagonal(R, s, cov)
        design = self._design(s)[0]
        misfit = float(np.linalg.norm(R - design @ cov @ design.T))
        # A slowest speed of zero is no fault: that factor is the level.
        at_limit = bool((np.diff(s, append=self._limits[1]) < 1e-6).any())
        return Covariation(self._kappa(s), design, scale * _definite(cov), misfit, at_limit)


def _definite(cov: np.ndarray) -> np.ndarray:
    """Yields that move in fewer directions than there are factors must still give an invertible matrix."""
    return cov + 1e-10 * np.trace(cov) * np.eye(len(cov))
