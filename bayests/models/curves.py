"""Yields as a function of the factors, at given parameters."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayests.models.stepping import apply_matrix

Curve = Callable[[np.ndarray], np.ndarray]
"""From states (..., factors) to yields (..., maturities).

Batch axes of the parameters broadcast with `...`.
"""


@dataclass(frozen=True)
class AffineCurve:
    intercept: np.ndarray
    design: np.ndarray

    def __call__(self, states: np.ndarray) -> np.ndarray:
        return self.intercept + apply_matrix(self.design, states)
