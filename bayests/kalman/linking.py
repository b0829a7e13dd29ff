"""A numba pipeline whose code rounds the same when just compiled as when loaded from disk.

A compiled function holds its own copy of each function that it calls. In the process that compiled them,
the linker prefers the originals, which may have fused other multiply-adds. Private copies leave it no choice.
"""

from typing import Any

from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Library(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        # Afterwards, since the optimiser would inline every private function that has one caller.
        super()._optimize_final_module()
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr:
                function.linkage = Linkage.internal


class SelfContained(Compiler):
    def compile_extra(self, func: Any) -> Any:
        self.state.library = _Library(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(func)
