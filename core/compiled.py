"""How kernels are compiled: cached on disk, free of the GIL, and with IEEE division."""

import re
from collections.abc import Callable
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeVar

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

# No reassociation: a sum must not depend on the machine's vector width.
_VECTOR_MATH = {"contract", "nnan", "ninf", "nsz"}
_RELATIVE_IMPORT = re.compile(r"^from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def _imported_files(path: Path) -> frozenset[Path]:
    """The files of this project that a module imports."""
    found = set()
    for dots, module, names in _RELATIVE_IMPORT.findall(path.read_text(encoding="utf-8")):
        target = path.parents[len(dots) - 1].joinpath(*module.split("."))
        if target.is_dir():
            found.update(target / f"{name}.py" for name in ["__init__", *re.findall(r"\w+", names)])
        else:
            found.add(target.with_suffix(".py"))
    return frozenset(filter(Path.is_file, found))


@cache
def _fingerprint(path: Path) -> str:
    """A digest of a module and of every file that it can take code or constants from."""
    files, unread = set(), {path}
    while unread:
        files |= unread
        unread = set().union(*map(_imported_files, unread)) - files
    return sha256(b"".join(file.read_bytes() for file in sorted(files))).hexdigest()


def _compile(function: _Function, *, cache: bool = True, **options: Any) -> _Function:
    compiled: Any = numba.njit(cache=cache, nogil=True, error_model="numpy", **options)(function)
    if cache and compiled is not function:  # it is the function itself under NUMBA_DISABLE_JIT
        # Numba watches only a kernel's own file, so after an upgrade it could go on running
        # the old code of a kernel that this one calls.
        compiled._cache._cache_file._source_stamp = _fingerprint(
            Path(function.__code__.co_filename)
        )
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
