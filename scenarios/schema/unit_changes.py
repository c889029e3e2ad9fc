"""`[[grid.units]]`: changes to the network's own generators."""

from collections.abc import Sequence
from typing import Any, ClassVar

from pydantic import create_model

from scenarios.schema.base import Element, Name
from scenarios.schema.devices.units import Unit

COST_KEYS = ("cost_per_h", "cost_per_mwh", "cost_per_mw2h")
_FIXED_KEYS = {
    "bus": "a generator stays at its bus; remove this key, or make the entry a new unit under [[units]]",
    "balancing": 'the network says which generators balance; change it there, or set generators = "replace"',
}
_OPTIONAL_KEYS: dict[str, Any] = {
    key: (spec.rebuild_annotation() | None, None)
    for key, spec in Unit.model_fields.items()
    if key not in ("name", *_FIXED_KEYS)
}
_UnitKeys: Any = create_model("_UnitKeys", __base__=Element, **_OPTIONAL_KEYS)


class UnitChange(_UnitKeys):
    """Keys of a unit that replace those of the network's generator of this name."""

    gas_node: Name | None = None

    usual_slips: ClassVar[dict[str, str]] = _FIXED_KEYS

    def applied_to(self, unit: Unit) -> Unit:
        """The generator with these keys."""
        given = {key: value for key, value in self if value is not None}
        return unit.model_copy(update=dict.fromkeys(self.dropped_costs(unit), 0.0) | given)

    def dropped_costs(self, unit: Unit) -> dict[str, float]:
        """The terms of the network's cost that a generator loses by becoming gas-fired.

        That cost includes fuel, which is now paid for at the gas sources. A term that the entry gives is not dropped.
        """
        if self.gas_node is None:
            return {}
        return {key: getattr(unit, key) for key in COST_KEYS if getattr(unit, key) and getattr(self, key) is None}


def changed_units(units: Sequence[Unit], changes: Sequence[UnitChange]) -> list[Unit]:
    """The units in their order, each with its change if it has one."""
    by_name = {change.name: change for change in changes}
    return [by_name[unit.name].applied_to(unit) if unit.name in by_name else unit for unit in units]
