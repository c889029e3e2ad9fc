"""The commands that list, copy and check inputs."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from hcng_base.errors import InputError
from sim.cli.options import CaseName, EventsFile, Json, PlanFile, SeriesOptions, grouped

if TYPE_CHECKING:
    from scenarios.schema.case import Case


def cases(as_json: Json = False) -> None:
    """List the bundled cases."""
    from scenarios.loading import bundled_cases
    from scenarios.toml_files import read_toml

    found = {name: read_toml(path)["description"] for name, path in bundled_cases().items()}
    print(json.dumps(found) if as_json else "\n".join(f"{name:<14}{about}" for name, about in found.items()))


def init(
    folder: Annotated[Path, Argument(metavar="DIR", help="Where case.toml is written.", show_default=False)],
    source: Annotated[str, Option("--from", metavar="CASE", help="The case to copy.")] = "demo",
    as_json: Json = False,
) -> None:
    """Copy a case, to edit it."""
    from hcng_base.files import write_text
    from scenarios.loading import bundled_cases, find_case, load_case
    from scenarios.saving import case_toml
    from sim.runs.folders import require_writable

    path, target = find_case(source), folder / "case.toml"
    require_writable(target)
    if target.exists():
        raise InputError(f"{target}: already exists; choose another folder, or remove that file")
    bundled = path in bundled_cases().values()  # any other may name files beside it
    write_text(target, path.read_text(encoding="utf-8") if bundled else case_toml(load_case(path)))
    advice = f"Wrote {target}. Edit it, then: hcng-sim check {target}"
    print(json.dumps({"case": str(target)}) if as_json else advice)


def check(
    case: CaseName,
    plan_file: PlanFile = None,
    events: EventsFile = None,
    names: Annotated[bool, Option("--names", help="Also list the names of its set-points and channels.")] = False,
    as_json: Json = False,
) -> None:
    """Check a case, and list every fault in it. Warn of shortages and cut-off parts, and note what is ignored."""
    from scenarios.checks.cautions import cautions
    from scenarios.checks.notes import case_notes
    from scenarios.loading import load_case
    from scenarios.schema.script import SCRIPT_KEYS

    loaded = load_case(case, events)
    if plan_file:
        from dispatch.plan import load_plan

        load_plan(plan_file, loaded)
    counts = {"buses": len(loaded.network.buses), "branches": len(loaded.network.branches)} if loaded.grid else {}
    tables = (*loaded, *loaded.gas, *(loaded.voltage_control or ()))
    counts |= {key: len(rows) for key, rows in tables if isinstance(rows, list) and key not in SCRIPT_KEYS}
    counts |= {key: len(entries) for key, entries in loaded.script.items()}
    notes = case_notes(loaded)
    warnings = cautions(loaded)
    named = _names(loaded) if names else {}
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    if as_json:
        print(json.dumps({"name": loaded.name, **counts, "warnings": warnings, "notes": notes, **named}))
    else:
        verdict = "can run, but see the warnings" if warnings else "is valid"
        print(f"{loaded.name} {verdict}: " + ", ".join(f"{key} {count}" for key, count in counts.items() if count))
        for note in notes:
            print(f"Note: {note}")
        for key, its_names in named.items():
            print("\n  ".join([f"{key}:", *its_names]))


def _names(case: "Case") -> dict[str, list[str]]:
    from sim.cli.compiling import compile_notice
    from sim.engine.simulation import Simulation

    with compile_notice():
        simulation = Simulation(case, deviation="zero")
    return {"setpoints": simulation.setpoint_names, "channels": simulation.info.channels.names}


@grouped
def series(
    spec: Annotated[str, Argument(metavar="FILE#COLUMN", help="A file, and a heading or a part of one.")],
    reading: SeriesOptions,
) -> None:
    """Print a time series as it is read: interval starts in UTC, and power in MW."""
    sys.stdout.write(reading.read(spec).to_csv())
