"""How the functions of this package are compiled and cached."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba import njit

from bayests.kalman import native
from bayests.kalman.linking import SelfContained

_BARE = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}

OVERLOAD_OPTIONS = {"error_model": "numpy", "_nrt": False, "forceinline": True}

hot = njit(**_BARE, forceinline=True)
"""For a function that allocates nothing. Counting references to its arrays would cost more than its work."""

leaf = njit(**_BARE)
"""The same, for one too large to copy into each caller."""


def source_hash(*names: str) -> str:
    """Of the shared kernel code and these modules of the package."""
    sources = b"".join(Path(__file__).with_name(f"{name}.py").read_bytes() for name in ("compiling", *names))
    return hashlib.sha256(native.source_hash().encode() + sources).hexdigest()[:12]


def cached(stamp: str) -> Callable[[Any], Any]:
    """Compile once, for Python and kernels alike, until the sources behind `stamp` change."""

    def decorate(function: Any) -> Any:
        function.__qualname__ += f"_{stamp}"
        return njit(cache=True, nogil=True, error_model="numpy", pipeline_class=SelfContained)(function)

    return decorate
