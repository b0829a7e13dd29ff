"""Evaluate and differentiate small PyTensor graphs without compiling them.

The map from parameters to state-space matrices is a few thousand scalar operations on arrays of known
size. Compiling it takes far longer than sampling from it, and again after every changed prior. So it is
unrolled to a tape of scalar instructions, which one cached numba function runs. A graph that does not
unroll goes to PyTensor's own compiler, behind the same interface.
"""

from bayests.graph.function import Function, Objective, make_function

__all__ = ["Function", "Objective", "make_function"]
