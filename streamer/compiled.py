"""How the arithmetic runs: compiled loops, and BLAS on one thread.

Kernels are plain loops over arrays that the caller allocates: array expressions would triple the compile time.
A call into numpy costs about as much as a whole kernel does for a small group, so what runs at every step is a kernel,
and numpy serves what is rare or large. For the same reason `any(x.tolist())` stands for `x.any()` there.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from contextvars import ContextVar
from functools import cache, partial
from importlib import import_module
from inspect import ismodule
from typing import Any, TypeVar, cast
from zlib import crc32

import numba
import numpy as np
from numba.core.dispatcher import Dispatcher
from threadpoolctl import ThreadpoolController

Function = TypeVar("Function", bound=Callable[..., Any])
is_steady = ContextVar("is_steady", default=False)


def kernel(function: Function, counts_references: bool = False) -> Function:
    """Compile on first call, with IEEE arithmetic in source order so that results repeat exactly."""
    # Kernels allocate nothing, so they need no reference counts, which would cost more than most of their loops.
    options: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": counts_references}
    try:
        compiled: Any = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no writable folder for the cache, as on a read-only root
        return cast(Function, numba.njit(**options)(function))
    with suppress(AttributeError):  # numba has no public way
        # It keeps a kernel until that one's file changes, though it builds in the constants and kernels of others too.
        index = compiled._cache._cache_file
        index._source_stamp = index._source_stamp, _built_in(function.__module__)
        index._load_index = partial(_unless_unreadable, index._load_index)
    return cast(Function, compiled)


def _unless_unreadable(load_index: Callable[[], dict[Any, str]]) -> dict[Any, str]:
    """An earlier version's cache may name an argument's class that has since moved, and a full disk leaves one cut."""
    try:
        return load_index()
    except Exception:  # whatever the cause, compiling again mends it
        return {}


@cache
def _built_in(module: str) -> int:
    """A checksum of what a module's kernels can refer to, taken at its first kernel, when its imports are done."""
    values = list(vars(import_module(module)).values())
    for one in list(values):
        if ismodule(one) and one.__name__.startswith(f"{__package__}."):
            values += vars(one).values()
    return crc32(repr([_mark(value) for value in values]).encode())


def _mark(value: Any) -> object:
    if isinstance(value, Dispatcher):
        return cast(Any, value)._cache._cache_file._source_stamp
    if isinstance(value, tuple):
        return [_mark(part) for part in value]
    if isinstance(value, np.ndarray):
        return crc32(value.tobytes())
    return value if isinstance(value, int | float | np.number) else None


@partial(kernel, counts_references=True)  # numba's `dot` does not compile without
def multiply(left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    """BLAS's product of two matrices, for kernels."""
    np.dot(left, right, out)


@kernel
def clip(value: float, lowest: float, highest: float) -> float:
    """For kernels. NaN stays NaN."""
    return lowest if value < lowest else highest if value > highest else value


def unknown(shape: int | tuple[int, ...], dtype: Any = float) -> np.ndarray:
    """An array of NaN, for a kernel to fill. `np.full` takes twice as long."""
    values = np.empty(shape, dtype)
    values.fill(np.nan)
    return values


@contextmanager
def steady_arithmetic() -> Iterator[None]:
    """BLAS on one thread, since more would change the order of its sums; and no warnings, since NaN means "missing".

    An engine enters this for each piece of work. A caller that feeds it many may stay inside, and spare it that.
    """
    blas, token = _blas(), is_steady.set(True)
    threaded = any(library.num_threads > 1 for library in blas.lib_controllers)
    try:
        with blas.limit(limits=1) if threaded else nullcontext(), np.errstate(all="ignore"):
            yield
    finally:
        is_steady.reset(token)


@cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (it has a BLAS of its own, which must be loaded to be found)

    return ThreadpoolController().select(user_api="blas")
