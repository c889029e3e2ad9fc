"""Reading a plant's state of format 1: the arrays `plant_0`, `plant_1` and so on, whose order gave their meaning.

The tables here describe stored files, so they never follow a change in the plant.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from plant_models.state import PlantState
from scenarios.schema.case import Case
from scenarios.schema.devices.blending import MIXING_ZONE, STATION_PLANT
from scenarios.schema.devices.commitment import COMMITTABLE_UNIT
from scenarios.schema.devices.gas_shedding import SHEDDABLE_LOAD
from scenarios.schema.devices.gas_stores import GAS_STORE
from scenarios.schema.devices.hubs import HUB
from scenarios.schema.devices.methanation import REACTOR
from scenarios.schema.devices.power_trade import PRICED_UNIT
from scenarios.schema.devices.quality import QUALITY_METER
from scenarios.schema.devices.voltage_control import VOLTAGE_DEVIATION
from scenarios.schema.grid import SHEDDABLE_BUS, WHOLE_GRID

Parts = dict[str, Any]  # for one stored array: each name that it feeds, and the field or index that is taken for it
_WHOLE = ...
_UNUSED: Parts = {}


def _fields(prefix: str, names: str) -> Parts:
    return {prefix + name: name for name in names.split()}


_ALWAYS: list[Parts] = [
    _fields("unit/", "wanted_mw fuel_share"),
    _fields("unit/", "power_mw reactive_mvar"),
    *[_UNUSED] * 3,
    _fields("station/", "power_mw store_kg"),
    {"node/pressure_pa": "p_old", **_fields("solver/node_", "zone_old kg_mol j_mol z")},
    {"pipe/slug_mol": "slug_mol", "pipe/first_slug": "low", "pipe/last_slug": "high"},
    {"cell/pressure_pa": "p_old", "cell/amount_mol": "mol", "cell/flow_mol_s": "q_old"}
    | _fields("solver/cell_", "kg_mol z0 z1"),
    {"link/flow_mol_s": "q_old", "solver/link_direction_old": "direction_old"},
    *[_UNUSED] * 2,
    {"node/mole_fractions": _WHOLE},
    {"cell/mole_fractions": _WHOLE},
    {"slug/mole_fractions": _WHOLE},
    *[_UNUSED] * 6,
    _fields("gas/", "supplied_kg withdrawn_kg"),
]


def _order(case: Case) -> Iterator[Parts]:
    """What each stored array held. Those after the last that matters are left out."""
    taps = len(case.voltage_control.tap_changers) if case.voltage_control else 0
    optional: dict[Any, list[Parts]] = {
        WHOLE_GRID: [
            {"solver/grid_voltages": _WHOLE},
            {"solver/grid_node_kinds": _WHOLE},
            {"solver/grid_jacobians": _WHOLE},
            _UNUSED,
        ],
        COMMITTABLE_UNIT: [_fields("unit/", "on starts wait_h")],
        REACTOR: [_UNUSED],
        STATION_PLANT: [_UNUSED],
        MIXING_ZONE: [_UNUSED, {"station/metered_mol_s": _WHOLE}],
        HUB: [
            _fields("hub/", "battery_level_mwh heat_store_level_mwh"),
            _fields("hub/", "fuel_share"),
            _fields("hub/chp_", "followed_mw wanted_mw"),
            _fields("hub/heat_pump_", "followed_mw wanted_mw"),
        ],
        PRICED_UNIT: [_UNUSED],
        SHEDDABLE_BUS: [_UNUSED],
        VOLTAGE_DEVIATION: [
            {
                f"{kind}/{field}": (field, rows)
                for kind, rows in (("tap_changer", slice(taps)), ("capacitor", slice(taps, None)))
                for field in ("position", "moves")
            },
            *[_UNUSED] * 3,
            {"tap_changer/clock_s": _WHOLE, "capacitor/clock_s": _WHOLE},
        ],
        GAS_STORE: [
            _fields("gas_store/", "level_mwh"),
            {"gas_store/mole_fractions": _WHOLE},
            {"gas_store/asked_charge_mw": 0, "gas_store/asked_discharge_mw": 1},
        ],
        SHEDDABLE_LOAD: [_UNUSED],
        QUALITY_METER: [_UNUSED, {"node/past_mole_fractions": _WHOLE}, {"node/oldest_past": _WHOLE}],
    }
    yield from _ALWAYS
    for kind, arrays in optional.items():
        if kind.elements(case):
            yield from arrays


def migrated(stored: Mapping[str, np.ndarray], case: Case, like: PlantState) -> PlantState:
    """The stored state with names. `like` is any state of the case, and supplies what format 1 did not hold.

    That is whether stations and sources were in service, which the next step sets anew.
    """
    found = {"valve/open": stored["valves"], "solver/grid_warm": stored["grid_warm"]}
    first_branch = len(case.gas.compressors) + len(case.units)
    switches = np.split(stored["in_service"], [len(case.gas.compressors), first_branch])
    found |= zip(("compressor/in_service", "unit/in_service", "branch/in_service"), switches, strict=True)
    windings = like.arrays["branch/in_service"][len(switches[2]) :]  # they could not trip
    found["branch/in_service"] = np.append(switches[2], np.ones_like(windings))
    for number, parts in enumerate(_order(case)):
        for name, keys in parts.items():
            found[name] = stored[f"plant_{number}"]
            for key in keys if isinstance(keys, tuple) else (keys,):
                found[name] = found[name][key]
    if case.units:
        fuelled_mw = found["unit/fuel_share"] * found["unit/wanted_mw"].clip(0, stored["plant_0"]["p_max_mw"])
        found["unit/fuelled_mw"] = np.where(found["unit/fuel_share"] < 1, fuelled_mw, np.inf)
    for name in ("tap_changer/clock_s", "capacitor/clock_s", "node/oldest_past"):  # one value stood for all elements
        if name in like.arrays:
            found[name] = np.broadcast_to(found[name], like.arrays[name].shape)
    if "node/past_mole_fractions" in found:
        found["node/past_mole_fractions"] = found["node/past_mole_fractions"].swapaxes(0, 1)
    return replace(like, arrays={name: found.get(name, array) for name, array in like.arrays.items()})
