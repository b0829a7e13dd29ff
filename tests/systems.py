"""Systems that are awkward for a filter, and a check of its gradient."""

import numpy as np
import pytest
from oracles import complex_step, random_system, simulate, textbook_loglik

from bayests.kalman.system import unpack


def empty_rows(s, y):
    y[[0, 1, 6, -1]] = np.nan
    return s


def few_series(s, y):
    y[3:9, 1:] = np.nan
    return s


AWKWARD = {
    "plain": lambda s, y: s,
    "empty rows": empty_rows,
    "fewer series than states": few_series,
    "zero noise": lambda s, y: s._replace(noise_sd=s.noise_sd * (np.arange(9) % 5 > 0)),
    "tiny noise": lambda s, y: s._replace(noise_sd=np.r_[1e-11, s.noise_sd[1:]]),
    "small noise": lambda s, y: s._replace(noise_sd=np.r_[1e-6, s.noise_sd[1:]]),
    "equal loadings": lambda s, y: s._replace(design=s.design[:, [0, 1, 1]]),
    "nearly equal loadings": lambda s, y: s._replace(design=s.design[:, [0, 1, 1]] + 1e-9 * s.design),
    "zero loading": lambda s, y: s._replace(design=s.design * [0, 1, 1]),
    "singular shocks": lambda s, y: s._replace(state_cov=np.outer(*2 * [[0.003, -0.001, 0.002]])),
    "known start": lambda s, y: s._replace(initial_cov=np.zeros((3, 3))),
}


def awkward_case(name, missing, dates=14):
    rng = np.random.default_rng(3)
    s = random_system(rng, 9, 3)
    y = simulate(rng, s, dates, missing)
    return AWKWARD[name](s, y), y


def assert_gradient(likelihood, packed, y, n, parts=8):
    """Each matrix, and the extras together, in a random direction of its own."""
    rng, gradient = np.random.default_rng(0), likelihood.value_and_gradient(packed)[1]
    places = unpack(np.arange(len(packed)), y.shape[1], n)
    extras = np.arange(places.floor[-1] + 1, len(packed))
    for place in [*places[:parts], *np.split(extras, [1])[: 2 * bool(packed[extras].any())]]:
        direction = np.zeros(len(packed))
        direction[place] = rng.normal(size=place.shape)
        expected = complex_step(lambda x: textbook_loglik(x, y, n), packed, direction)
        assert gradient @ direction == pytest.approx(expected, rel=1e-6)
