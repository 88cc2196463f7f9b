"""How the arithmetic runs: compiled loops, and BLAS on one thread.

Kernels are plain loops over arrays that the caller allocates: array expressions would triple the compile time.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any, TypeVar, cast

import numba
from threadpoolctl import ThreadpoolController

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first call, with IEEE arithmetic in source order so that results repeat exactly."""
    # Kernels allocate nothing, so they need no reference counts, which would cost more than most of their loops.
    options: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no writable folder for the cache, as on a read-only root
        return cast(Function, numba.njit(**options)(function))


def one_thread() -> AbstractContextManager[Any]:
    """More threads would change the order of BLAS's sums, and with it the last digits."""
    blas = _blas()
    return blas.limit(limits=1) if any(library.num_threads > 1 for library in blas.lib_controllers) else nullcontext()


@cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (it has a BLAS of its own, which must be loaded to be found)

    return ThreadpoolController().select(user_api="blas")
