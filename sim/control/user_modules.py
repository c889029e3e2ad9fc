"""A user's Python files, read once and carried as text, so that each day imports them afresh on any machine."""

import ast
import importlib
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import resolve_name
from pathlib import Path
from types import CodeType, ModuleType
from typing import NamedTuple

from hcng_base.errors import InputError
from hcng_base.files import reading

_PRODUCT = ("hcng_sim", "sim", "dispatch", "monitoring", "plant_models", "scenarios", "hcng_base")
_LIBRARY_FOLDERS = ("site-packages", "dist-packages")


class ModuleText(NamedTuple):
    """One module. A package's path ends in `__init__.py`, whether or not there is such a file."""

    path: str
    text: bytes

    @property
    def is_package(self) -> bool:
        return Path(self.path).name == "__init__.py"


def is_users_own(module: str, path: str | Path) -> bool:
    """Whether a module is part of neither hcng-sim, nor Python, nor an installed library."""
    top = module.partition(".")[0]
    installed = any(part in _LIBRARY_FOLDERS for part in Path(path).parts)
    standard = top in sys.stdlib_module_names or Path(path).is_relative_to(sysconfig.get_path("stdlib"))
    return not (top in _PRODUCT or standard or installed)


def module_file(module: str, root: Path) -> Path | None:
    """The file that `import module` would find in a folder."""
    place = root.joinpath(*module.split("."))
    return next((path for path in (place / "__init__.py", place.with_name(f"{place.name}.py")) if path.is_file()), None)


def gather(module: str, path: Path, root: Path) -> dict[str, ModuleText]:
    """A module, and each of the user's own under `root` that it imports, directly or not."""
    sources: dict[str, ModuleText] = {}
    waiting = [(module, path)]
    while waiting:
        name, path = waiting.pop()
        if name in sources:
            continue
        with reading(path):
            source = sources[name] = ModuleText(str(path), path.read_bytes() if path.is_file() else b"")
        parent = name.rpartition(".")[0]
        if parent and is_users_own(parent, root):
            waiting.append((parent, root.joinpath(*parent.split("."), "__init__.py")))
        for imported in _imported_names(source, name if source.is_package else parent):
            if (file := module_file(imported, root)) and is_users_own(imported, file):
                waiting.append((imported, file))
    return sources


def _imported_names(source: ModuleText, package: str) -> Iterator[str]:
    """All that might be modules, also those imported inside functions."""
    try:
        tree = ast.parse(source.text, source.path)
    except (SyntaxError, ValueError) as error:
        line = f", line {error.lineno}" if isinstance(error, SyntaxError) and error.lineno else ""
        raise InputError(f"{source.path}{line}: is not Python ({getattr(error, 'msg', error)}); correct it") from None
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level <= len(package.split(".") if package else ()):
            origin = resolve_name("." * node.level + (node.module or ""), package)
            yield origin
            yield from (f"{origin}.{alias.name}" for alias in node.names)


@contextmanager
def imported_afresh(module: str, sources: Mapping[str, ModuleText]) -> Iterator[ModuleType]:
    """Import one of the sources. Within the block, they all stand in for any modules of the same names."""
    importer = _Importer(sources)
    replaced = {name: sys.modules.pop(name) for name in sources if name in sys.modules}
    sys.meta_path.insert(0, importer)
    try:
        yield importlib.import_module(module)
    finally:
        sys.meta_path.remove(importer)
        for name in sources:
            if getattr(sys.modules.get(name), "__loader__", None) is importer:  # or else a later day's is in use
                del sys.modules[name]
        for name, earlier in replaced.items():
            sys.modules.setdefault(name, earlier)


class _Importer(MetaPathFinder, Loader):
    def __init__(self, sources: Mapping[str, ModuleText]) -> None:
        self._sources = sources

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        source = self._sources.get(name)
        if source is None:
            return None
        spec = ModuleSpec(name, self, origin=source.path)
        spec.has_location = True  # so that the module has a `__file__`
        if source.is_package:
            spec.submodule_search_locations = [str(Path(source.path).parent)]
        return spec

    def exec_module(self, module: ModuleType) -> None:
        exec(_compiled(self._sources[module.__name__]), vars(module))


@lru_cache(maxsize=256)
def _compiled(source: ModuleText) -> CodeType:
    return compile(source.text, source.path, "exec", dont_inherit=True)
