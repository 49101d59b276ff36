"""How the compiler and the proof declare Numba kernels. The client never imports this."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def _compile(function: Function, **options: bool) -> Function:
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function))
    except RuntimeError:  # No folder is writable: compile on every start rather than fail.
        return cast(Function, numba.njit(nogil=True, error_model="numpy", **options)(function))


def kernel(function: Function) -> Function:
    """Compile `function` on first use and cache it on disk. It releases the GIL."""
    return _compile(function, no_cfunc_wrapper=True)


def helper(function: Function) -> Function:
    """A function that only kernels call. Having no Python entry point, it compiles much faster."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(error_model="numpy", _nrt=True, **options)(function))


def lean_helper(function: Function) -> Function:
    """A helper that allocates nothing and returns no array, and so can skip reference counting.

    Counting the arrays of a NamedTuple on every call would otherwise dominate a hot loop.
    """
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(error_model="numpy", _nrt=False, **options)(function))
