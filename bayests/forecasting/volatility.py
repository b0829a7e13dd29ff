"""How large the coming shocks are, relative to the constant volatility that a model estimates.

That estimate can be wrong on average, since it also has to explain the curve's convexity, and markets have
calm and turbulent spells. So the ratio of variances h follows a GARCH(1, 1) around `level`, the mean size q
of the model's own one-step surprises:  h' = level + lasting (h - level) + (lasting - memory) (q - h).
"""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter
from scipy.special import softmax

# In years, so that they mean the same at any time step.
_HALF_LIVES = np.array([1 / 24, 1 / 8, 1 / 4, 1 / 2, 1, 2, 4, 16])


class Volatility(NamedTuple):
    """By path: h for the first step, its long-run level, and the share of their gap that outlasts a step."""

    ratio: np.ndarray
    level: np.ndarray
    lasting: np.ndarray

    def scale(self, step: int) -> np.ndarray:
        """A column that multiplies the shocks of a step, counted from 0."""
        return np.sqrt(self.level + (self.ratio - self.level) * self.lasting**step)[:, None]


def constant(draws: int) -> Volatility:
    return Volatility(np.ones(draws), np.ones(draws), np.zeros(draws))


def recent(surprises: np.ndarray, dt: float, draws: int, rng: np.random.Generator) -> Volatility:
    """Draws from the posterior over pairs of half-lives, in which the model as it is has prior weight 1/2.

    `surprises` are in the model's standard deviations, by step and maturity, with NaN where there was none.
    """
    sizes = np.nanmean(surprises[np.isfinite(surprises).any(1)] ** 2, axis=1)
    if not sizes.any():
        return constant(draws)
    kept, level = 0.5 ** (dt / _HALF_LIVES), sizes.mean()
    spells = [(memory, lasting) for i, memory in enumerate(kept) for lasting in kept[i + 1 :]]
    # The model as it is, then a level alone, then the spells.
    pairs = np.array([(0, 0), (0, 0), *spells])
    levels = np.r_[1, np.full(len(pairs) - 1, level)]
    news = np.append(sizes - level, 0)
    ratios = levels[:, None] + [
        lfilter([0, lasting - memory], [1, -memory], news) for memory, lasting in pairs
    ]
    # Maturities move together, so a date counts as one observation. The level costs Schwarz's penalty.
    log_weights = -0.5 * (np.log(ratios[:, :-1]) + sizes / ratios[:, :-1]).sum(1)
    log_weights[1:] -= np.log(len(pairs) - 1) + 0.5 * np.log(len(sizes))
    chosen = rng.choice(len(pairs), draws, p=softmax(log_weights))
    # A measured level is uncertain, as any variance is.
    doubt = np.where(chosen > 0, (len(sizes) + 2) / rng.chisquare(len(sizes) + 2, draws), 1)
    return Volatility(doubt * ratios[chosen, -1], doubt * levels[chosen], pairs[chosen, 1])
