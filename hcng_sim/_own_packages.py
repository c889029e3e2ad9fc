"""Importing this makes sure that the packages behind `hcng_sim` are its own, since their names are common ones."""

import sys
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from pathlib import Path

_PACKAGES = ("sim", "dispatch", "monitoring", "plant_models", "scenarios", "hcng_base")
_ROOT = Path(__file__).resolve().parents[1]


def _file_of(package: str) -> str | None:
    """What `import package` gives or would give, found without running it. A folder of data has no such file."""
    if package in sys.modules:
        return getattr(sys.modules[package], "__file__", None)
    spec = find_spec(package)
    return spec.origin if spec else None


def _import_own(package: str) -> None:
    """After an editable install, Python would take any folder of that name first, even one that holds only data."""
    spec = PathFinder.find_spec(package, [str(_ROOT)])
    if spec and spec.loader:
        sys.modules[package] = module = module_from_spec(spec)
        spec.loader.exec_module(module)


def _require_own_packages() -> None:
    faults = []
    for package in _PACKAGES:
        found = _file_of(package)
        if found and Path(found).resolve() != (_ROOT / package / "__init__.py").resolve():
            what = "its folder" if Path(found).stem == "__init__" else "it"
            faults.append(f"{found} hides hcng-sim's own package {package!r}; rename {what}, say to my_{package}")
        elif not found and package not in sys.modules:
            _import_own(package)
    if faults:
        remedy = "Or run your program from a folder without it, and keep that folder off PYTHONPATH."
        raise ImportError("\n".join([*faults, remedy]), name="hcng_sim")


_require_own_packages()
