"""What events and sensors may name, and the faults in what they do name.

Like the other checks across tables these read raw tables, so that all faults are reported together.
"""

import re
from collections.abc import Iterator

from hcng_base.errors import suggest
from scenarios.checks.references import Raw, place, rows_at, text_at
from scenarios.grids import GridFile
from scenarios.schema.case import Case
from scenarios.schema.devices.hubs import CONVERTERS, STORES
from scenarios.schema.script import EVENT_KINDS

TOTAL_ERROR = "system/renewables/error_mw"
_GAS_KINDS = ("node", "pipe", "compressor", "regulator", "valve", "resistor", "source", "load", "doser")
_TABLES = {
    **{kind: f"{kind}s" for kind in ("unit", "renewable", "station", "hub")},
    **{kind: f"gas.{kind}s" for kind in _GAS_KINDS},
    "gas_store": "gas.stores",
    **{kind: f"voltage_control.{kind}s" for kind in ("tap_changer", "capacitor", "inverter")},
}
# The channels that an instrument could read. Tests hold this table and the next to the plant's own.
_READINGS = {
    "unit": "power_mw reactive_mvar on",
    "renewable": "available_mw power_mw",
    "station": "power_mw inject_kg_s store_kg methanation_kg_s",
    "bus": "vm_pu va_deg",
    "branch": "power_mw flow_mva",
    "node": "pressure_bar hvf gcv_mj_m3 relative_density wobbe_mj_m3",
    "pipe": "inflow_kg_s outflow_kg_s linepack_kg hvf",
    "compressor": "flow_kg_s ratio fuel_mw",
    "regulator": "flow_kg_s",
    "valve": "flow_kg_s",
    "resistor": "flow_kg_s",
    "source": "flow_kg_s power_mw",
    "load": "flow_kg_s power_mw",
    "system": "load_mw losses_mw",
    "hub": "power_mw gas_mw heat_demand_mw chp_mw heat_pump_mw battery_level_mwh heat_store_level_mwh",
    "doser": "flow_kg_s",
    "gas_store": "charge_mw discharge_mw level_mwh",
    "tap_changer": "position",
    "capacitor": "position",
    "inverter": "reactive_mvar",
}
_SETPOINTS = {
    "unit": "power_mw vm_pu on",
    "renewable": "curtail_mw",
    "station": "power_mw inject_kg_s methanation_kg_s mixing_hvf",
    "source": "flow_kg_s pressure_bar",
    "compressor": "ratio outlet_bar",
    "regulator": "outlet_bar",
    "valve": "open",
    "hub": "chp_mw heat_pump_mw battery_fill_mw heat_store_fill_mw",
    "doser": "flow_kg_s",
    "gas_store": "charge_mw discharge_mw",
    "tap_changer": "position",
    "capacitor": "position",
    "inverter": "reactive_mvar",
    "load": "shed_share",
    "bus": "shed_mw",
}
_HOLDS_ONE = ("source", "compressor")  # of their set-points: whichever the case gives
_ONLY_WITH = {
    "on": "committable",
    "methanation_kg_s": "methanation_max_kg_s",
    "mixing_hvf": "mixes_with",
    "shed_share": "shed_per_mwh",
    "shed_mw": "shed_per_mwh",
    **{f"{part}_mw": part for part in CONVERTERS},
    **{f"{part}_{quantity}": part for part in STORES for quantity in ("fill_mw", "level_mwh")},
}
_NOUNS = {
    "cloud_front": "renewable site",
    "trip": "branch, unit, station or compressor",
    "supply_loss": "gas source",
    "leak": "gas node",
    "load_surge": "load",
    "stuck_sensor": "measured channel",
    "stuck_actuator": "set-point",
}
_BY_KIND = ("target", "ramp_s", "fraction", "factor", "flow_kg_s", "value")


class Targets:
    """The names that each kind of event can act on. A sensor takes those of `stuck_sensor`."""

    def __init__(self, raw: Raw, grid: GridFile | None) -> None:
        self._rows = rows = {kind: _by_name(kind, rows_at(raw, path)) for kind, path in _TABLES.items()}
        rows["bus"] = {f"bus/{name}": {} for name in grid.buses} if grid else {}
        if grid and raw["grid"].get("shed_per_mwh") and raw["grid"].get("shed_max_fraction", 1):
            rows["bus"] |= {f"bus/{name}": raw["grid"] for name in grid.load_mva}
        rows["branch"] = {f"branch/{branch.name}": {} for branch in grid.branches} if grid else {}
        rows["system"] = {"system/grid": {}} if "grid" in raw else {}
        if grid and raw["grid"].get("generators") != "replace":
            rows["unit"] = {f"unit/{unit.name}": {"balancing": unit.balancing} for unit in grid.units()} | rows["unit"]
        balancing = [name for name, row in rows["unit"].items() if row.get("balancing")]
        self._exempt = {"trip": balancing, "stuck_actuator": [f"{name}/power_mw" for name in balancing]}
        self._names = {
            "cloud_front": [*rows["renewable"]],
            "trip": [*rows["branch"], *rows["unit"], *rows["station"], *rows["compressor"]],
            "supply_loss": [*rows["source"]],
            "leak": [*rows["node"]],
            "load_surge": [*rows["load"], *rows["system"]],
            "stuck_sensor": [*self._channels(_READINGS), TOTAL_ERROR],
            "stuck_actuator": [*self._channels(_SETPOINTS, _HOLDS_ONE)],
        }

    @classmethod
    def of_case(cls, case: Case) -> "Targets":
        return cls(case.model_dump(exclude_none=True), case.network)

    def _channels(self, quantities: dict[str, str], as_given: tuple[str, ...] = ()) -> Iterator[str]:
        for kind, keys in quantities.items():
            for name, row in self._rows[kind].items():
                own = [key for key in keys.split() if key not in _ONLY_WITH or row.get(_ONLY_WITH[key])]
                yield from (f"{name}/{key}" for key in own if kind not in as_given or key in row)

    def find(self, kind: str, target: str | None) -> list[str]:
        """The names that a target covers, with * for any text. A cloud front without one covers every PV site."""
        if target is None:
            return [name for name, row in self._rows["renewable"].items() if row.get("kind", "pv") == "pv"]
        names = [name for name in self._names[kind] if name not in self._exempt.get(kind, ())]
        if target in names:
            return [target]
        pattern = re.compile(".*".join(map(re.escape, re.split(r"\*+", target))))
        return [name for name in names if pattern.fullmatch(name)]

    def faults(self, script: Raw) -> Iterator[str]:
        for position, row in enumerate(rows_at(script, "events")):
            yield from (place("events", position, None) + fault for fault in self._event_faults(row))
        for position, row in enumerate(rows_at(script, "sensors")):
            yield from (place("sensors", position, None) + fault for fault in self._unmatched("stuck_sensor", row))

    def _event_faults(self, row: Raw) -> Iterator[str]:
        start_s, end_s = row.get("start_s"), row.get("end_s")
        if isinstance(start_s, int | float) and isinstance(end_s, int | float) and end_s <= start_s:
            yield f".end_s: is {end_s}, not after start_s ({start_s}); both count from the run's start"
        if (kind := text_at(row, "kind") or "") not in EVENT_KINDS:
            return
        required, optional = EVENT_KINDS[kind]
        yield from (f".{key}: is missing; a {kind} needs it" for key in required if key not in row)
        for key in (key for key in _BY_KIND if key in row and key not in required + optional):
            yield f".{key}: means nothing to a {kind}, which takes {', '.join(required + optional)}; remove it"
        if kind == "cloud_front" and "target" not in row and not self.find(kind, None):
            yield ": the case has no PV site; give a target, or remove the event"
        yield from self._unmatched(kind, row)

    def _unmatched(self, kind: str, row: Raw) -> Iterator[str]:
        target, names = text_at(row, "target"), self._names[kind]
        if target is None or self.find(kind, target):
            return
        if target in names:
            yield f".target: {target!r} balances the grid, so it can neither trip nor stick; choose another unit"
        elif kind == "trip" and target in self._rows["source"]:
            yield f'.target: {target!r} is a gas source; write kind = "supply_loss"'
        else:
            head, _, tail = target.rpartition("/")
            turned = "-".join(reversed(tail.split("-")))  # a branch named from its other end
            meant = [name for name in names if name.endswith((f"/{tail}", f"/{turned}")) and head.count("/") == 0]
            yield f".target: no {_NOUNS[kind]} is named {target!r}; {suggest(meant[0] if meant else target, names)}"


def _by_name(kind: str, rows: list[Raw]) -> dict[str, Raw]:
    return {f"{kind}/{name}": row for row in rows if (name := text_at(row, "name"))}
