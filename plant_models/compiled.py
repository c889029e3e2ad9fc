"""How the plant's inner loops are compiled, cached and called."""

import hashlib
import re
from collections.abc import Callable, Hashable
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable)

# Kernels allocate nothing, so they do without reference counts, which would double their run and compile times.
# Division by zero gives inf or NaN, which the solvers report as a failure to converge.
# Parts are inlined, since a call passes every field of every array, and takes longer than most parts do.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True, "forceinline": True}
_ROOT = Path(__file__).parents[1]
_LAYERS = ("sim", "dispatch", "monitoring", "plant_models", "scenarios", "hcng_base")
_IMPORT = re.compile(r"^(?:from ([\w.]+) import (\([^)]*\)|.*)|import ([\w.]+))", re.MULTILINE)
_types: dict[Hashable, Any] = {}  # numba's type for each `_layout` that has been met


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the result on disk if any cache folder can be written.

    numba renews its cache only when the time or size of the kernel's own file changes. But a kernel also holds the
    parts, constants and tuple layouts that it imports, so a digest of all those sources is put into its name.
    """
    function.__qualname__ += f"_{sources_digest(function.__module__)}"
    try:
        return numba.njit(function, cache=True, **_OPTIONS)
    except RuntimeError:  # a read-only install, used by an account with no home folder
        return numba.njit(function, **_OPTIONS)


@cache
def sources_digest(module: str) -> str:
    """Of the text of all its `sources`."""
    return hashlib.sha256("".join(map(_source, sorted(sources(module)))).encode()).hexdigest()[:12]


def sources(module: str) -> set[str]:
    """A module, and every module of ours that it imports, directly or not."""
    found, waiting = {module}, [module]
    while waiting:
        new = _imports(waiting.pop()) - found
        found |= new
        waiting += new
    return found


@cache
def _source(module: str) -> str:
    """Empty for a name that is no module of ours."""
    if module.partition(".")[0] not in _LAYERS:
        return ""
    path = _ROOT.joinpath(*module.split("."))
    files = (file for file in (path.with_suffix(".py"), path / "__init__.py") if file.is_file())
    return "".join(file.read_text(encoding="utf-8") for file in files)


@cache
def _imports(module: str) -> frozenset[str]:
    """Only imports outside functions count, since a kernel sees no others."""
    names = set()
    for package, members, plain in _IMPORT.findall(_source(module)):
        names.add(package or plain)
        names.update(f"{package}.{member}" for member in re.findall(r"\b[a-z]\w*", members))  # may be modules too
    return frozenset(filter(_source, names))


def inner(function: Function) -> Function:
    """A part of a kernel. It is compiled into the kernels that use it, and stays plain Python for other callers."""
    return numba.extending.register_jitable(**_OPTIONS)(function)


def bind(function: Any, *tables: Any) -> Callable[..., Any]:
    """Fix a kernel's leading arguments. The rest must keep the types of the first call.

    Working out the types of many record arrays takes longer than a step, so only the first call does it. That call
    then points the `partial` at the compiled code, so that later ones pass through no Python function.
    """

    def first_call(*arguments: Any) -> Any:
        types = tuple(map(_type_of, arguments))
        compiled = function.compile(types) if hasattr(function, "compile") else function
        bound.__setstate__((compiled, tables, None, None))
        return compiled(*arguments)

    bound: Any = partial(first_call, *tables)
    return bound


def _type_of(argument: Any) -> Any:
    """As `numba.typeof`, which would take a third of the time that a simulation needs to start."""
    layout = _layout(argument)
    if layout not in _types:
        _types[layout] = numba.typeof(argument)
    return _types[layout]


def _layout(argument: Any) -> Hashable:
    """All that an argument's type depends on."""
    if isinstance(argument, np.ndarray):
        return argument.dtype, argument.ndim, argument.flags.num
    if isinstance(argument, tuple):
        return type(argument), *map(_layout, argument)
    return numba.typeof(argument)
