"""How kernels are compiled: cached on disk, free of the GIL, and with IEEE division."""

from collections.abc import Callable
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeVar

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

# No reassociation: a sum must not depend on the machine's vector width.
_VECTOR_MATH = {"contract", "nnan", "ninf", "nsz"}


def _fingerprint() -> str:
    """Of every file that a kernel takes code or constants from."""
    core = Path(__file__).parent
    files = [*core.glob("pricing/*.py"), *core.glob("margin/*.py")]
    sources = [
        source for path in sorted(files) if b"compiled import" in (source := path.read_bytes())
    ]
    sources += [
        (core / name).read_bytes()
        for name in ("compiled.py", "market/contracts.py", "pricing/terms.py")
    ]
    return sha256(b"".join(sources)).hexdigest()


FINGERPRINT = _fingerprint()


def _compile(function: _Function, *, cache: bool = True, **options: Any) -> _Function:
    compiled: Any = numba.njit(cache=cache, nogil=True, error_model="numpy", **options)(function)
    if cache and compiled is not function:  # it is the function itself under NUMBA_DISABLE_JIT
        # Numba watches only a kernel's own file, so after an upgrade it could go on running
        # the old code of a kernel that this one calls.
        index = compiled._cache._cache_file
        index._source_stamp = (index._source_stamp, FINGERPRINT)
    return compiled


def kernel(function: _Function) -> _Function:
    """Call each with one set of types only: processes that compile it at once for different
    types would write the same cache file."""
    return _compile(function)


def vector_kernel(function: _Function) -> _Function:
    """For branch-free loops over finite numbers, which LLVM turns into vector instructions."""
    return _compile(function, fastmath=_VECTOR_MATH)


def inlined(function: _Function) -> _Function:
    """For a piece of such a loop: a call left in it would stop it from vectorising."""
    return _compile(function, cache=False, fastmath=_VECTOR_MATH, forceinline=True)
