"""The kernels as C functions, compiled once per number of states and cached on disk.

Each is `double kernel(double *system, double *gradient, int64 *request)` and returns the log-likelihood,
or -inf with a zero gradient for an invalid system. `request` holds sizes and addresses, in the order of
`Request`. A null address means that the output is not wanted. Callers reach a kernel by address or by
symbol, so their own compilation never includes it.
"""

import hashlib
import logging
import math
import threading
from collections.abc import Callable
from enum import IntEnum
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding
import numpy as np
from numba import carray, types
from numba.core.ccallback import CFunc
from numba.extending import intrinsic

from bayests.kalman import collapse, digest, recursion, sequential
from bayests.kalman.linking import SelfContained
from bayests.kalman.small import LANES, identity
from bayests.kalman.system import flat_size, inner, starts

logger = logging.getLogger(__name__)

SIGNATURE = types.float64(types.intp, types.intp, types.intp)


def source_hash(*names: str) -> str:
    """Of the shared kernel code and these modules. numba itself notices edits to only one file."""
    here = Path(__file__).parent
    files = [
        *sorted(here.glob("small/*.py")),
        *(here / f"{name}.py" for name in ("linking", "native", "system", *names)),
    ]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:12]


_LINEAR_HASH = source_hash("collapse", "digest", "gain", "recursion", "sequential", "settled")

# Unrolled code grows as the cube of the number of states, and its compile time with it.
MAX_UNROLLED_STATES = 6
_compiling = threading.RLock()


class Request(IntEnum):
    DATES = 0
    SERIES = 1
    STATES = 2
    Y = 3  # dates x padded_width(series), padded with NaN
    Y_GRADIENT = 4  # the same shape, zeroed by the caller; filled only along with `gradient`
    RECORD = 5  # dates x (1 + n + n * n): log density, filtered mean, filtered covariance
    DIGEST = 6  # of Y, from `digest.prepare`; not with the two above, which need every date
    DIGEST_SIZE = 7


def padded_width(series: Any) -> Any:
    return (series + LANES - 1) // LANES * LANES


def _pointer_to(kind: types.Type) -> Callable[[int], Any]:
    @intrinsic
    def pointer(context: Any, address: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.inttoptr(args[0], context.get_value_type(signature.return_type))

        return types.CPointer(kind)(types.intp), lower

    return pointer


_doubles, _integers = _pointer_to(types.float64), _pointer_to(types.int64)
_GENERAL_SYMBOL = f"bayests_kalman_any_{_LINEAR_HASH}"
_call_general = types.ExternalFunction(_GENERAL_SYMBOL, SIGNATURE)
width_of = inner(padded_width)


@inner
def vector_at(address: int, size: int) -> np.ndarray:
    return carray(_doubles(address), (size if address else 0,))


@inner
def matrix_at(address: int, rows: int, cols: int) -> np.ndarray:
    return carray(_doubles(address), (rows if address else 0, cols))


@inner
def _is_covariance(system: np.ndarray, start: int, n: int) -> bool:
    """Whether the symmetric part has a Cholesky factor, once its diagonal is raised by rounding error."""
    factor, largest = np.empty((n, n)), 0.0
    for i in range(n):
        largest = max(largest, system[start + i * n + i])
    for i in range(n):
        for k in range(i + 1):
            entry = 0.5 * (system[start + i * n + k] + system[start + k * n + i])
            if i == k:
                entry += 1e-10 * entry + 1e-14 * largest + 1e-300
            for q in range(k):
                entry -= factor[i, q] * factor[k, q]
            if i == k and not entry > 0.0:
                return False
            factor[i, k] = math.sqrt(entry) if i == k else entry / factor[k, k]
    return True


@inner
def is_valid(system: np.ndarray, m: int, n: int) -> bool:
    at = starts(m, n)
    for k in range(len(system)):
        if not math.isfinite(system[k]) or (at.noise_sd <= k < at.noise_sd + m and system[k] < 0.0):
            return False
    return _is_covariance(system, at.state_cov, n) and _is_covariance(system, at.initial_cov, n)


@inner
def begin(system_address: int, gradient_address: int, request_address: int) -> Any:
    request = _integers(request_address)
    m, n = request[Request.SERIES.value], request[Request.STATES.value]
    gradient = vector_at(gradient_address, flat_size(m, n))
    for k in range(len(gradient)):
        gradient[k] = 0.0
    return vector_at(system_address, flat_size(m, n)), gradient, request, request[Request.DATES.value], m, n


def _general(system_address: int, gradient_address: int, request_address: int) -> float:
    system, gradient, request, dates, m, n = begin(system_address, gradient_address, request_address)
    if not is_valid(system, m, n):
        return -np.inf
    y = matrix_at(request[Request.Y.value], dates, width_of(m))
    record = matrix_at(request[Request.RECORD.value], dates, 1 + n + n * n)
    if not len(record):
        record = np.empty((dates, 1 + n + n * n))
    means, steps = np.empty((dates, n)), np.empty((dates * m, n + 2))
    loglik = sequential.forward(system, y, m, n, record, means, steps)
    if not math.isfinite(loglik):
        return -np.inf
    if len(gradient):
        y_gradient = matrix_at(request[Request.Y_GRADIENT.value], dates, width_of(m))
        sequential.reverse(system, m, n, record, means, steps, gradient, y_gradient)
    return loglik


def _unrolled(states: int) -> Callable[[int, int, int], float]:
    size = (0,) * states

    def kernel(system_address: int, gradient_address: int, request_address: int) -> float:
        system, gradient, request, dates, m, n = begin(system_address, gradient_address, request_address)
        if not (m and is_valid(system, m, n)) or collapse.too_sharp(system, m, n).any():
            return _call_general(system_address, gradient_address, request_address)
        eye, at, rows = identity(size), starts(m, n), dates * width_of(m) // LANES
        cells = matrix_at(request[Request.Y.value], rows, LANES)
        prepared = matrix_at(
            request[Request.DIGEST.value], request[Request.DIGEST_SIZE.value] // LANES, LANES
        )
        scaled, data = collapse.scale(system, m, n), digest.unpacked(prepared, cells, m)
        short = collapse.collapse(eye, data.cells, scaled)
        full = digest.expand(eye, data, short, dates)
        filtered = recursion.forward(eye, system, at, full)
        loglik = filtered.loglik
        for row in range(len(full.outside)):
            loglik += full.outside[row]
        if not math.isfinite(loglik):
            return -np.inf
        if request[Request.RECORD.value]:
            record = vector_at(request[Request.RECORD.value], dates * (1 + n + n * n))
            recursion.write_record(eye, full, filtered, record)
        if len(gradient):
            smoothed, spreads = recursion.reverse(eye, system, at, full, filtered, gradient)
            states, weights = digest.contract(eye, data, short, full, smoothed, spreads)
            cell_gradient = matrix_at(request[Request.Y_GRADIENT.value], rows, LANES)
            collapse.measurement_gradient(
                eye, m, data.cells, scaled, short, states, spreads, gradient, cell_gradient, weights
            )
        return loglik

    return kernel


def compile_kernel(function: Callable[[int, int, int], float], symbol: str, what: str) -> CFunc:
    """Compile or load a kernel. `symbol` names it to the linker and the disk cache, so it must be unique."""
    with _compiling:
        function.__qualname__ = symbol
        signature = SIGNATURE.args, SIGNATURE.return_type
        kernel: Any = CFunc(function, signature, {}, {"error_model": "numpy"}, SelfContained)
        kernel.enable_caching()
        if not any(Path(kernel._cache.cache_path).glob(f"*{symbol}*")):
            logger.info("Compiling the %s. This happens once.", what)
        kernel.compile()
        llvmlite.binding.add_symbol(symbol, kernel.address)
        return kernel


@cache
def load(states: int | None) -> CFunc:
    """The fastest linear kernel for this many states; None gives the general one."""
    if states is None:
        return compile_kernel(_general, _GENERAL_SYMBOL, "general Kalman filter")
    general = load(None)
    if states > MAX_UNROLLED_STATES:
        return general
    symbol = f"bayests_kalman_{states}_{_LINEAR_HASH}"
    return compile_kernel(_unrolled(states), symbol, f"{states}-factor Kalman filter")
