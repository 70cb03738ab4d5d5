"""Compiled kernels that give the same bits on every call."""

from typing import Any, cast

from forecomb_db.numerics.jit import Function, kernel


def strict_kernel(function: Function) -> Function:
    """A kernel whose arithmetic may not be reordered.

    A compiled loop picks its vector or its scalar version by how close its arrays lie in memory. Where
    reordering is allowed the two round differently, so the last bits would depend on the allocator.
    """
    compiled = kernel(function)
    cast(Any, compiled).targetoptions["fastmath"] = False
    return compiled
