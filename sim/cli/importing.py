"""`hcng-sim import` and `hcng-sim schema`."""

import json
import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hcng_base.errors import InputError
from sim.cli.options import Json


def import_networks(
    files: Annotated[
        list[Path], Argument(metavar="FILE...", help="A grid, a gas network's files, or both.", show_default=False)
    ],
    out: Annotated[
        Path | None, Option("--out", "-o", metavar="DIR|FILE.toml", help="By default a new folder under runs/.")
    ] = None,
    scale: Annotated[float, Option(metavar="X", help="Multiplies the gas network's flows.")] = 1.0,
    pressure_bar: Annotated[float | None, Option(metavar="X", help="Held by the main gas source; absolute.")] = None,
    gauge: Annotated[bool, Option("--gauge", help="The pressures in matgas or unmarked tables are gauge.")] = False,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the case if it exists.")] = False,
    as_json: Json = False,
) -> None:
    """Convert network files to a case, to edit it."""
    from hcng_base.files import write_text
    from scenarios.checks.cautions import cautions
    from scenarios.importers.drafting import draft_toml
    from scenarios.importers.joining import join_networks
    from scenarios.loading import load_case
    from sim.runs import folders

    out = out or folders.fresh_path(files[0].stem)
    target = out if out.suffix.lower() == ".toml" and not out.is_dir() else out / "case.toml"
    folders.require_writable(target)
    if target.resolve() in [path.resolve() for path in files]:
        raise InputError(f"{target}: is one of the files to import; give -o another path")
    if target.exists() and not overwrite:
        raise InputError(f"{target}: already exists; give -o another path, or add --overwrite to replace it")
    joined = join_networks(files, target.parent, scale, pressure_bar, gauge)
    write_text(target, draft_toml(joined, [path.name for path in files]))
    if not as_json:
        print("\n  - ".join(["Assumed or left out:", *joined.notes]))
    try:
        warnings = cautions(load_case(target))
    except InputError as error:
        raise InputError(f"the case was written, but needs correcting before it can run. {error}") from None
    if as_json:
        print(json.dumps({"case": str(target), "notes": joined.notes, "warnings": warnings}))
        return
    for warning in warnings:
        print(f"Warning: {warning}")
    if joined.grid and "gas" in joined.case:
        print("Nothing couples the two networks yet. The file ends with examples of the devices that do.")
    print(f"Wrote {target}. Edit it, then: hcng-sim check {shlex.quote(str(target))}")


def schema() -> None:
    """Print the JSON Schema of case files, for editors."""
    from scenarios.schema.json_schema import case_schema

    print(json.dumps(case_schema(), indent=2))
