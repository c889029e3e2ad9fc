"""How the plant's inner loops are compiled and called."""

import hashlib
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable)

# Kernels allocate nothing, so they do without reference counts, which would double their run and compile times.
# Division by zero gives inf or NaN, which the solvers report as a failure to converge.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the result on disk if any cache folder can be written."""
    function.__qualname__ += f"_{_parts_digest()}"  # numba's cache would miss a change to a part in another file
    try:
        return numba.njit(function, cache=True, **_OPTIONS)
    except RuntimeError:  # a read-only install, used by an account with no home folder
        return numba.njit(function, **_OPTIONS)


@cache
def _parts_digest() -> str:
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    return hashlib.sha256(b"".join(source for source in sources if b"\n@inner" in source)).hexdigest()[:8]


def inner(function: Function) -> Function:
    """A part of a kernel. It is compiled into the kernels that use it, and stays plain Python for other callers."""
    return numba.extending.register_jitable(**_OPTIONS)(function)


def bind(function: Any, *tables: Any) -> Callable[..., Any]:
    """Fix a kernel's leading arguments. The rest must keep the types of the first call.

    Working out the types of many record arrays takes longer than a step, so it is done only once.
    """
    compiled = None

    def call(*rest: Any) -> Any:
        nonlocal compiled
        if compiled is None:
            types = tuple(map(numba.typeof, tables + rest))
            compiled = partial(function.compile(types) if hasattr(function, "compile") else function, *tables)
        return compiled(*rest)

    return call
