"""The exact likelihood of a Gaussian model whose measurement errors are persistent.

    y[t] = obs_intercept + design x[t] + e[t]
    e[t] = rho e[t - 1] + innovation

The errors are stationary, independent across series, and have the marginal sd `noise_sd`. A step is a row
of the panel, observed or not. The packed input is the system followed by rho. It gives -inf unless
|rho| < 1 and `variance_slope` and `floor` are zero.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numba import types
from numba.core.ccallback import CFunc

from bayests.kalman import collapse, native, persistent_draws, persistent_general
from bayests.kalman import persistent_differences as differencing
from bayests.kalman import persistent_recursion as recursion
from bayests.kalman.likelihood import Likelihood
from bayests.kalman.native import Request, begin, is_valid, matrix_at, vector_at, width_of
from bayests.kalman.small import LANES, identity
from bayests.kalman.system import flat_size, inner, starts, unpack

_PARTS = ("", "_differences", "_gaps", "_general", "_recursion")
_HASH = native.source_hash("collapse", "gain", "sequential", *(f"persistent{part}" for part in _PARTS))
_GENERAL_SYMBOL = f"bayests_persistent_any_{_HASH}"
_call_general = types.ExternalFunction(_GENERAL_SYMBOL, native.SIGNATURE)


@inner
def _begin(system_address: int, gradient_address: int, request_address: int) -> Any:
    """As `native.begin`, with rho at the end of both vectors."""
    _, _, request, dates, m, n = begin(system_address, gradient_address, request_address)
    gradient = vector_at(gradient_address, flat_size(m, n) + 1)
    if len(gradient):
        gradient[-1] = 0.0
    return vector_at(system_address, flat_size(m, n) + 1), gradient, request, dates, m, n


@inner
def _is_valid(system: np.ndarray, m: int, n: int) -> bool:
    for k in range(starts(m, n).variance_slope, flat_size(m, n)):
        if system[k] != 0.0:
            return False
    return abs(system[-1]) < 1.0 and is_valid(system, m, n)


def _general(system_address: int, gradient_address: int, request_address: int) -> float:
    system, gradient, request, dates, m, n = _begin(system_address, gradient_address, request_address)
    if not _is_valid(system, m, n):
        return -np.inf
    y = matrix_at(request[Request.Y.value], dates, width_of(m))
    y_gradient = matrix_at(request[Request.Y_GRADIENT.value], dates, width_of(m))
    record = matrix_at(request[Request.RECORD.value], dates, 1 + n + n * n)
    return persistent_general.run(system, y, m, n, record, gradient, y_gradient)


def _unrolled(states: int) -> Callable[[int, int, int], float]:
    size = (0,) * states

    def kernel(system_address: int, gradient_address: int, request_address: int) -> float:
        system, gradient, request, dates, m, n = _begin(system_address, gradient_address, request_address)
        if not (m and _is_valid(system, m, n)) or collapse.too_sharp(system, m, n).any():
            return _call_general(system_address, gradient_address, request_address)
        eye, rho, chunks = identity(size), system[-1], width_of(m) // LANES
        y = matrix_at(request[Request.Y.value], dates, width_of(m))
        panel = matrix_at(request[Request.Y.value], dates * chunks, LANES)
        record = vector_at(request[Request.RECORD.value], dates * (1 + n + n * n))
        scaled = collapse.scale(system, m, n)
        centred = collapse.Scaled(np.zeros((chunks, LANES)), *scaled[1:])
        differences = differencing.difference(y, panel, m, scaled.intercept, rho)
        cells = differences.cells
        collapsed = collapse.collapse(eye, cells, centred)
        filtered = recursion.forward(eye, system, m, y, differences, collapsed, record)
        if not math.isfinite(filtered.loglik):
            return -np.inf
        if len(gradient):
            y_bar = matrix_at(request[Request.Y_GRADIENT.value], dates, width_of(m))
            panel_bar = matrix_at(request[Request.Y_GRADIENT.value], dates * chunks, LANES)
            smoothed, spreads, decays_bar = recursion.reverse(
                eye, system, m, y, differences, collapsed, filtered, gradient, y_bar
            )
            at, cells_bar = starts(m, n), np.empty((len(cells), LANES))
            measured = np.zeros(at.state_intercept)
            collapse.measurement_gradient(
                eye, m, cells, centred, collapsed, smoothed, spreads, measured, cells_bar, system[:0]
            )
            for k in range(at.design, at.state_intercept):
                gradient[k] += measured[k]
            differencing.reverse(
                panel, m, n, scaled, rho, differences, cells_bar, decays_bar, gradient, panel_bar
            )
        return filtered.loglik

    return kernel


@cache
def _load(states: int | None) -> CFunc:
    if states is None:
        return native.compile_kernel(_general, _GENERAL_SYMBOL, "general filter for persistent errors")
    general = _load(None)
    if states > native.MAX_UNROLLED_STATES:
        return general
    symbol, what = f"bayests_persistent_{states}_{_HASH}", f"{states}-factor filter for persistent errors"
    return native.compile_kernel(_unrolled(states), symbol, what)


class PersistentLikelihood(Likelihood):
    """The log-likelihood of one panel with AR(1) errors, as a function of a packed system and rho."""

    @staticmethod
    def kernel(states: int | None) -> Any:
        return _load(states)

    def __init__(self, y: np.ndarray, states: int, *, general: bool = False) -> None:
        super().__init__(y, states, general=general)
        self._size += 1
        # Once glibc has freed a block this large it keeps smaller ones for reuse. Otherwise it returns the
        # kernel's workspace to the system after every call, and the page faults double the time.
        np.empty(30 * 2**20, np.uint8)

    def draw_states(self, system: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """One path of the states from their joint law given all the data."""
        system = np.array(system, np.float64)
        parts = unpack(system, self.series, self.states)
        path, y = persistent_draws.perturb(parts, system[self._size - 1], self._y, rng)
        gradient, y_gradient = np.empty(len(system)), np.zeros_like(y)
        request = self._asking_for(Request.Y_GRADIENT, y_gradient)
        request[Request.Y] = y.ctypes.data
        if not np.isfinite(self._run(system, gradient.ctypes.data, request)):
            raise ValueError("these matrices give the data zero likelihood, so there is nothing to draw")
        return path + persistent_draws.smoothed_mean(parts, y_gradient[:, : self.series])
