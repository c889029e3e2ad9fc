"""The one list of all kinds of device."""

from collections.abc import Iterator
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

from scenarios.schema.declaration import Kind, Reserve, Store

# Each of these modules of `scenarios.schema` has a tuple `KINDS`. A device's physics is the module of the same name in
# `plant_models`, and its constraints are that in `dispatch.model`. The plant visits devices in this order, and stored
# runs rely on it, so a new one goes last.
_MODULES = (
    "grid",
    "devices.units",
    "devices.stations",
    "devices.renewables",
    "gas",
    "devices.links",
    "devices.sources",
    "devices.loads",
    "totals",
    "devices.commitment",
    "devices.methanation",
    "devices.blending",
    "devices.hubs",
    "devices.power_trade",
    "devices.voltage_control",
    "devices.dosing",
    "devices.gas_stores",
    "devices.gas_shedding",
    "devices.quality",
    "devices.upkeep",
    "devices.emissions",
    "devices.batteries",
    "devices.branches",
)

KINDS: tuple[Kind, ...] = tuple(kind for name in _MODULES for kind in import_module(f"scenarios.schema.{name}").KINDS)
# The kinds that have a table of their own in a case, without their options.
LISTED_KINDS = tuple(kind for kind in KINDS if kind.table and not kind.only_with)
# By the kind's name and the set-point's quantity.
RESERVES: dict[tuple[str, str], Reserve] = {
    (kind.name, point.quantity): point.reserve for kind in KINDS for point in kind.setpoints if point.reserve
}
STORES: list[tuple[Kind, Store]] = [(kind, store) for kind in KINDS for store in kind.stores]


def device_modules(package: str) -> Iterator[ModuleType]:
    """In order, the modules in `<package>.devices` that are named after a registered device."""
    for name in _MODULES:
        if name.startswith("devices.") and find_spec(f"{package}.{name}"):
            yield import_module(f"{package}.{name}")
