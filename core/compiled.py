"""How kernels are compiled: cached on disk, free of the GIL, and with IEEE division."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS: dict[str, Any] = {"cache": True, "nogil": True, "error_model": "numpy"}
# No reassociation: a sum must not depend on the machine's vector width.
_VECTOR_MATH = {"contract", "nnan", "ninf", "nsz"}


def kernel(function: _Function) -> _Function:
    return numba.njit(**_OPTIONS)(function)  # pyright: ignore[reportReturnType]


def vector_kernel(function: _Function) -> _Function:
    """For branch-free loops over finite numbers, which LLVM turns into vector instructions."""
    return numba.njit(fastmath=_VECTOR_MATH, **_OPTIONS)(function)  # pyright: ignore


def inlined(function: _Function) -> _Function:
    """For a piece of such a loop: a call left in it would stop it from vectorising."""
    options = _OPTIONS | {"cache": False, "forceinline": True}
    return numba.njit(fastmath=_VECTOR_MATH, **options)(function)  # pyright: ignore
