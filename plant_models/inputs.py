"""What drives the plant: set-points, which a controller chooses, and conditions, which nobody does.

Each of the two is one vector, laid out from the devices' declarations.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import Any, NamedTuple

from plant_models.channels import Channel, Channels
from scenarios.schema.case import Case
from scenarios.schema.declaration import Condition, Kind, Setpoint, has
from scenarios.schema.profile import ONE, Profile
from scenarios.schema.registry import KINDS

# Stored runs and Modbus addresses rely on this order of the set-points. Any other group follows, as it is declared.
_RELEASED_ORDER = (
    *("unit_mw", "unit_vm_pu", "curtail_mw", "station_mw", "inject_kg_s", "source_setting", "link_setting"),
    *("unit_committed", "methanation_kg_s", "mixing_hvf"),
    *("hub_chp_mw", "hub_heat_pump_mw", "hub_battery_mw", "hub_heat_store_mw"),
    "bus_shed_mw",
)
# Every kind with an outage has this condition. Only a branch may have a key for it.
IN_SERVICE = Condition("in_service", given=lambda element: getattr(element, "in_service", ONE))


class Input(NamedTuple):
    """One place in a vector."""

    kind: Kind
    element: Any
    declared: Any  # a `Setpoint` or a `Condition`

    @property
    def channel(self) -> Channel:
        return Channel(self.kind.name, self.element.name, self.declared.quantity)

    @property
    def profile(self) -> Profile | None:
        """The case's own values for it."""
        given = self.declared.given
        return given(self.element) if given else getattr(self.element, self.declared.quantity)


class InputLayout:
    """The places in one vector. A group's places follow each other, so a device reads its inputs as one slice."""

    def __init__(self, groups: dict[str, list[Input]]) -> None:
        self.inputs = [entry for entries in groups.values() for entry in entries]
        self.channels = Channels(entry.channel for entry in self.inputs)
        self.profiles = [entry.profile for entry in self.inputs]
        self.spans: dict[str, slice] = {}  # of the groups that the case has
        start = 0
        for name, entries in groups.items():
            self.spans[name] = slice(start, start + len(entries))
            start += len(entries)

    def span(self, group: str) -> slice:
        """Empty for a group that the case lacks."""
        return self.spans.get(group, slice(0, 0))


def setpoint_layout(case: Case) -> InputLayout:
    """Every set-point of the case."""
    groups = _grouped(case, ((kind, kind.setpoints) for kind in KINDS))
    return InputLayout({name: groups[name] for name in (*_RELEASED_ORDER, *groups) if name in groups})


def condition_layout(case: Case) -> InputLayout:
    """Every condition of the case. Those that say what is in service come last."""
    declared = [(kind, kind.conditions) for kind in KINDS]
    outages = [(kind, (IN_SERVICE,)) for kind in KINDS if kind.outage]
    return InputLayout(_grouped(case, [*declared, *outages]))


def _grouped(case: Case, declared: Iterable[tuple[Kind, Sequence[Setpoint | Condition]]]) -> dict[str, list[Input]]:
    """Inputs of one kind that share a group are alternatives, such as a source's flow and its pressure."""
    groups: dict[str, list[Input]] = defaultdict(list)
    for kind, inputs in declared:
        for group, members in groupby(inputs, kind.group):
            alternatives = list(members)
            for element in kind.elements(case):
                for one in alternatives:
                    if has(element, one.only_with):
                        groups[group].append(Input(kind, element, one))
    return groups
