"""Writing a case as one self-contained file."""

from pathlib import Path

import tomli_w

from hcng_base.errors import InputError
from hcng_base.files import write_text
from scenarios.loading import require_checked
from scenarios.schema.case import Case


def case_toml(case: Case) -> str:
    """Series files and a grid file are written out, so the text needs no other file."""
    own_units = len(case.network.kept_units(case.grid.generators)) if case.grid else 0
    given = case.model_copy(update={"units": case.units[own_units:]})
    tables = given.model_dump(by_alias=True, exclude_unset=True, exclude_none=True)
    tables = {key: value for key, value in tables.items() if value != []}  # or TOML would let none be appended
    if not (case.grid and (source := case.network.source)):
        return tomli_w.dumps(tables)
    grid = tables.pop("grid") | {"network": source.format, "network_text": source.text}  # long, so it comes last
    return tomli_w.dumps(tables) + "\n" + tomli_w.dumps({"grid": grid}, multiline_strings=True)


def save_case(case: Case, path: str | Path, *, overwrite: bool = False) -> Path:
    """Write a case as `case.toml` in a folder, or at a path that ends in .toml, and return that file."""
    require_checked(case)
    path = Path(path)
    file = path if path.suffix.lower() == ".toml" and not path.is_dir() else path / "case.toml"
    if file.exists() and not overwrite:
        raise InputError(f"{file}: already exists; choose another path, or add `overwrite=True` to replace it")
    write_text(file, case_toml(case))
    return file
