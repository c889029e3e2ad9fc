"""What events and sensors may name, and the faults in what they do name.

Like the other checks across tables these read raw tables, so that all faults are reported together.
"""

import re
from collections.abc import Callable, Iterator, Sequence

from hcng_base.errors import suggest
from scenarios.checks.references import place
from scenarios.grids import GridFile
from scenarios.schema.case import Case
from scenarios.schema.declaration import Kind, Reading, Setpoint, has
from scenarios.schema.devices.renewables import RENEWABLE
from scenarios.schema.devices.units import UNIT
from scenarios.schema.gas import NODE
from scenarios.schema.raw import Raw, rows_at, text_at
from scenarios.schema.registry import KINDS
from scenarios.schema.script import EVENT_KINDS

TOTAL_ERROR = "system/renewables/error_mw"
_TRIPPING = [kind.name.replace("_", " ") for kind in KINDS if kind.outage == "trip"]
_NOUNS = {
    "cloud_front": "renewable site",
    "trip": f"{', '.join(_TRIPPING[:-1])} or {_TRIPPING[-1]}",
    "supply_loss": "gas source",
    "leak": "gas node",
    "load_surge": "load",
    "stuck_sensor": "measured channel",
    "stuck_actuator": "set-point",
}
_SIZE_KEYS = ("target", "ramp_s", "fraction", "factor", "flow_kg_s", "diameter_mm", "value")  # not for every kind


class Targets:
    """The names that each kind of event can act on. A sensor takes those of `stuck_sensor`."""

    def __init__(self, raw: Raw, grid: GridFile | None) -> None:
        self._rows = {kind: _by_name(kind, kind.rows(raw, grid)) for kind in KINDS}
        balancing = [name for name, row in self._rows[UNIT].items() if row.get("balancing")]
        self._exempt = {"stuck_actuator": [f"{name}/power_mw" for name in balancing]}
        self._names = {event: self._elements(event) for event in EVENT_KINDS}
        self._names["leak"] = list(self._rows[NODE])
        self._names["stuck_sensor"] = [*self._channels(_measured), TOTAL_ERROR]
        self._names["stuck_actuator"] = list(self._channels(lambda kind: kind.setpoints))

    @classmethod
    def of_case(cls, case: Case) -> "Targets":
        """For a case that has been checked."""
        return cls(case.model_dump(exclude_none=True), case.network)

    def _elements(self, event: str) -> list[str]:
        """Those that the event takes out of service, or of which it scales a condition."""
        hit = (kind for kind in KINDS if kind.outage == event or any(c.scaled_by == event for c in kind.conditions))
        return [name for kind in hit for name in self._rows[kind]]

    def _channels(self, declared: Callable[[Kind], Sequence[Reading | Setpoint]]) -> Iterator[str]:
        for kind, rows in self._rows.items():
            quantities = declared(kind)
            for name, row in rows.items():
                yield from (f"{name}/{one.quantity}" for one in quantities if has(row, one.only_with))

    def find(self, kind: str, target: str | None) -> list[str]:
        """The names that a target covers, with * for any text. A cloud front without one covers every PV site."""
        if target is None:
            return [name for name, row in self._rows[RENEWABLE].items() if row.get("kind", "pv") == "pv"]
        return matching(target, [name for name in self._names[kind] if name not in self._exempt.get(kind, ())])

    def faults(self, script: Raw) -> Iterator[str]:
        """Of the events and sensors of a case, or of a file of events."""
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
        required, optional, one_of = EVENT_KINDS[kind]
        yield from (f".{key}: is missing; a {kind} needs it" for key in required if key not in (*row, *one_of))
        given = [key for key in one_of if key in row]
        if one_of and not given:
            yield f".{one_of[0]}: is missing; a {kind} needs it, or {' or '.join(one_of[1:])}"
        elif len(given) > 1:
            yield f": has both {' and '.join(given)}; keep one"
        for key in (key for key in _SIZE_KEYS if key in row and key not in required + optional):
            yield f".{key}: means nothing to a {kind}, which takes {', '.join(required + optional)}; remove it"
        if kind == "cloud_front" and "target" not in row and not self.find(kind, None):
            yield ": the case has no PV site; give a target, or remove the event"
        yield from self._unmatched(kind, row)

    def _unmatched(self, kind: str, row: Raw) -> Iterator[str]:
        target, names = text_at(row, "target"), self._names[kind]
        if target is None or self.find(kind, target):
            return
        if target in names:
            yield f".target: {target!r} balances the grid, so its power cannot stick; choose another unit"
        elif kind == "trip" and target in self._names["supply_loss"]:
            yield f'.target: {target!r} is a gas source; write kind = "supply_loss"'
        else:
            head, _, tail = target.rpartition("/")
            turned = "-".join(reversed(tail.split("-")))  # a branch named from its other end
            meant = [name for name in names if name.endswith((f"/{tail}", f"/{turned}")) and head.count("/") == 0]
            yield f".target: no {_NOUNS[kind]} is named {target!r}; {suggest(meant[0] if meant else target, names)}"


def matching(target: str, names: list[str]) -> list[str]:
    """The name that equals the target, or else those that it covers with * for any text."""
    if target in names:
        return [target]
    pattern = re.compile(".*".join(map(re.escape, re.split(r"\*+", target))))
    return [name for name in names if pattern.fullmatch(name)]


def _measured(kind: Kind) -> list[Reading]:
    return [reading for reading in kind.readings if reading.measured]


def _by_name(kind: Kind, rows: list[Raw]) -> dict[str, Raw]:
    return {f"{kind.name}/{name}": row for row in rows if (name := text_at(row, "name"))}
