"""How large the coming shocks are, relative to the constant volatility that a model estimates.

The ratio of variances h follows a GARCH(1, 1) around 1, driven by the size q of the model's own
one-step surprises:  h' = 1 - lasting + lasting h + (lasting - memory) (q - h).
"""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter
from scipy.special import softmax

# In years, so that they mean the same at any time step.
_HALF_LIVES = np.array([1 / 24, 1 / 8, 1 / 4, 1 / 2, 1, 2, 4, 16])


class Volatility(NamedTuple):
    """By path: h for the first step, and the share of its distance from 1 that outlasts a step."""

    ratio: np.ndarray
    lasting: np.ndarray

    def scale(self, step: int) -> np.ndarray:
        """A column that multiplies the shocks of a step, counted from 0."""
        return np.sqrt(1 + (self.ratio - 1) * self.lasting**step)[:, None]


def constant(draws: int) -> Volatility:
    return Volatility(np.ones(draws), np.zeros(draws))


def recent(surprises: np.ndarray, dt: float, draws: int, rng: np.random.Generator) -> Volatility:
    """Draws from the posterior over pairs of half-lives, in which constant volatility has prior weight 1/2.

    `surprises` is by step and maturity, with NaN where there was none.
    """
    squares, seen = np.nan_to_num(surprises) ** 2, np.isfinite(surprises)
    relative = squares * seen.sum(0) / np.maximum(squares.sum(0), 1e-300)
    sizes = relative.sum(1)[seen.any(1)] / seen.sum(1)[seen.any(1)]
    kept = 0.5 ** (dt / _HALF_LIVES)
    pairs = [(0.0, 0.0), *((memory, lasting) for i, memory in enumerate(kept) for lasting in kept[i + 1 :])]
    ratios = 1 + np.array(
        [lfilter([0, lasting - memory], [1, -memory], np.append(sizes, 1) - 1) for memory, lasting in pairs]
    )
    # Maturities move together, so a date counts as one observation.
    log_weights = -0.5 * (np.log(ratios[:, :-1]) + sizes / ratios[:, :-1]).sum(1)
    log_weights[1:] -= np.log(len(pairs) - 1)
    chosen = rng.choice(len(pairs), draws, p=softmax(log_weights))
    return Volatility(ratios[chosen, -1], np.array(pairs)[chosen, 1])
