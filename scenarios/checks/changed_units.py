"""Checks of `[[grid.units]]` against the generators that it changes, and what a change drops."""

from collections.abc import Iterator
from typing import Any

from pydantic import ValidationError

from hcng_base.errors import suggest
from scenarios.checks.references import place
from scenarios.grids import GridFile
from scenarios.schema.devices.units import Unit
from scenarios.schema.raw import Raw, rows_at, text_at
from scenarios.schema.unit_changes import UnitChange

_JUDGED_TOGETHER = ("bus", "balancing", "p_min_mw", "p_max_mw", "q_min_mvar", "q_max_mvar")
_VOLTAGE_KEYS = ("vm_pu", "q_min_mvar", "q_max_mvar")


def unit_change_faults(raw: Raw, grid: GridFile, context: dict[str, Any]) -> Iterator[str]:
    """Those that need the generator. Faults of single values are found by the schema."""
    if not (rows := rows_at(raw, "grid.units")):
        return
    if raw["grid"].get("generators") == "replace":
        yield 'grid.units: generators = "replace" leaves none to change; remove either, and put new units in [[units]]'
        return
    generators = {unit.name: unit for unit in grid.units()}
    own_units = {text_at(row, "name") for row in rows_at(raw, "units")}
    for position, row in enumerate(rows):
        where = place("grid.units", position, row)
        name = text_at(row, "name")
        if name in generators:
            yield from (f"{where}: {fault}" for fault in _conflicts(row, generators[name], grid, context))
        elif name is not None:
            remedy = "change it in [[units]]" if name in own_units else suggest(name, generators)
            yield f"{where}.name: the network has no generator in service named {name!r}; {remedy}"


def _conflicts(row: Raw, unit: Unit, grid: GridFile, context: dict[str, Any]) -> Iterator[str]:
    """The rules across a unit's keys, for the entry's keys together with the network's."""
    merged = {key: getattr(unit, key) for key in _JUDGED_TOGETHER} | row
    try:
        Unit.model_validate(merged, context=context)
    except ValidationError as error:
        yield from (str(found["ctx"]["error"]) for found in error.errors() if not found["loc"])
    if "gas_node" in row and "p_min_mw" not in row and unit.p_min_mw < 0:
        yield "the network lets it draw power, which a gas-fired unit cannot; give p_min_mw, of 0 or more"
    if unit.name in grid.fixed_reactive and (idle := [key for key in _VOLTAGE_KEYS if key in row]):
        yield f"holds no voltage, and keeps the network's reactive power; remove {' and '.join(idle)}"


def dropped_cost_note(change: UnitChange, grid: GridFile) -> str | None:
    """What becomes of the network's cost of a generator that this change makes gas-fired, if any of it is dropped."""
    if change.gas_node is None:
        return None
    unit = next(unit for unit in grid.units() if unit.name == change.name)
    terms = ", ".join(f"{key} = {value:g}" for key, value in change.dropped_costs(unit).items())
    if not terms:
        return None
    return (
        f"{unit.name} is gas-fired, so its fuel is paid for at the gas sources, and the network's {terms} is dropped. "
        "Its costs other than fuel go in its entry of grid.units, as cost_per_mwh."
    )
