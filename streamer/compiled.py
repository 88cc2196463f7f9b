"""Compiles the loops that run at every step.

Kernels are plain loops over arrays that the caller allocates: array expressions would triple the compile time.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first call, with IEEE arithmetic in source order so that results repeat exactly."""
    options: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no writable folder for the cache, as on a read-only root
        return cast(Function, numba.njit(**options)(function))
