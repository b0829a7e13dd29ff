"""Random steps of the factors. Matrices and states may have leading batch axes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayests.kalman.system import System


class Stepper(NamedTuple):
    first: Callable[[np.random.Generator], np.ndarray]
    next: Callable[[np.ndarray, np.random.Generator], np.ndarray]


def covariance_root(cov: np.ndarray) -> np.ndarray:
    """R with R R' = cov, for singular matrices too."""
    values, vectors = np.linalg.eigh((cov + cov.mT) / 2)
    return (vectors * np.sqrt(np.maximum(values, 0))[..., None, :]) @ vectors.mT


def apply_matrix(matrix: np.ndarray, x: np.ndarray) -> np.ndarray:
    return np.einsum("...ij,...j->...i", matrix, x)


def gaussian_stepper(system: System) -> Stepper:
    root = covariance_root(system.state_cov)

    def first(rng: np.random.Generator) -> np.ndarray:
        shocks = rng.standard_normal(system.initial_mean.shape)
        return system.initial_mean + apply_matrix(covariance_root(system.initial_cov), shocks)

    def step(x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        shocks = apply_matrix(root, rng.standard_normal(x.shape))
        return system.state_intercept + apply_matrix(system.transition, x) + shocks

    return Stepper(first, step)
