"""Importing this checks that the packages behind `hcng_sim` are its own, since their names are common ones."""

import sys
from importlib.util import find_spec
from pathlib import Path

_PACKAGES = ("sim", "dispatch", "monitoring", "plant_models", "scenarios", "hcng_base")


def _file_of(package: str) -> str | None:
    """What `import package` gives or would give, found without running it. A folder of data has no such file."""
    if package in sys.modules:
        return getattr(sys.modules[package], "__file__", None)
    spec = find_spec(package)
    return spec.origin if spec else None


def _require_own_packages() -> None:
    faults = []
    for package in _PACKAGES:
        found = _file_of(package)
        ours = Path(__file__).parents[1] / package / "__init__.py"
        if found and Path(found).resolve() != ours.resolve():
            what = "its folder" if Path(found).stem == "__init__" else "it"
            faults.append(f"{found} hides hcng-sim's own package {package!r}; rename {what}, as to my_{package}")
    if faults:
        remedy = "Or run your program from a folder without it, and keep that folder off PYTHONPATH."
        raise ImportError("\n".join([*faults, remedy]), name="hcng_sim")


_require_own_packages()
