"""The key of the case that sets each of the planner's limits, as a path that `change_case` takes."""

from functools import reduce
from typing import NamedTuple

from scenarios.schema.case import Case
from scenarios.schema.gas import INDICES
from scenarios.schema.grid import branch_ratings_mva
from scenarios.schema.registry import KINDS

_RANGE = ("p_min_mw", "p_max_mw")
_RAMP = ("ramp_down_mw_min ramp_mw_min", "ramp_mw_min")
_FLOW = ("flow_min_kg_s", "flow_max_kg_s")
_EITHER_WAY = ("flow_max_kg_s", "flow_max_kg_s")
# By quantity, or by kind and quantity: the keys of the lower limit, and of the upper. Of several, the first that the
# element gives counts.
_KEYS: dict[str, tuple[str, str]] = {
    "commanded_power_mw": ("p_min_mw charge_max_mw p_max_mw", "p_max_mw"),
    "asked_mw": _RANGE,
    "asked_ramp_mw_min": _RAMP,
    "reactive_mvar": ("q_min_mvar", "q_max_mvar"),
    "min_up_h": ("", "min_up_h"),
    "min_down_h": ("", "min_down_h"),
    "vm_pu": ("vm_min_pu", "vm_max_pu"),
    "flow_mva": ("", "rating_mva"),
    "loading_percent": ("", "rating_mva"),
    "export_mw": ("export_min_mw", "export_max_mw"),
    "store_kg": ("store_min_kg", "store_max_kg"),
    "commanded_inject_kg_s": ("", "inject_max_kg_s"),
    "commanded_methanation_kg_s": ("", "methanation_max_kg_s"),
    "level_mwh": ("min_mwh store_min_mwh", "capacity_mwh store_max_mwh"),
    "commanded_charge_mw": ("", "charge_max_mw"),
    "commanded_discharge_mw": ("", "discharge_max_mw"),
    "furnace_heat_mw": ("", "furnace.heat_max_mw"),
    **{f"commanded_{part}_mw": (f"{part}.p_min_mw", f"{part}.p_max_mw") for part in ("chp", "heat_pump")},
    **{f"{part}_asked_ramp_mw_min": (f"{part}.ramp_mw_min",) * 2 for part in ("chp", "heat_pump")},
    **{f"{part}_level_mwh": (f"{part}.min_mwh", f"{part}.max_mwh") for part in ("battery", "heat_store")},
    "pressure_bar": ("p_min_bar curtail_bar", "p_max_bar"),
    "hvf": ("", "hvf_max"),
    **INDICES,
    "composition_change_per_h": ("", "composition_change_max_per_h"),
    "source/flow_kg_s": _FLOW,
    "commanded_flow_kg_s": _FLOW,
    "flow_kg_s": _EITHER_WAY,
    "inflow_kg_s": _EITHER_WAY,
    "outflow_kg_s": _EITHER_WAY,
    "ratio": ("ratio_min", "ratio_max"),
    "shaft_mw": ("", "power_max_mw"),
    "unserved_share": ("", "power_mw flow_kg_s"),
    "commanded_shed_share": ("", "shed_max_share"),
}


class CaseKey(NamedTuple):
    """Such as `gas.nodes.town.p_min_bar`, with its value if that is one number."""

    path: str
    value: float | None


def case_key(case: Case, channel: str, side: int, bound: float) -> CaseKey | None:
    """None for a limit that no key sets, as that no flow may be negative."""
    kind, _, rest = channel.partition("/")
    name, _, quantity = rest.rpartition("/")
    keys = (_KEYS.get(f"{kind}/{quantity}") or _KEYS.get(quantity, ("", "")))[side > 0].split()
    if not keys or (side < 0 and bound == 0 and quantity != "reactive_mvar"):
        return None
    if kind == "bus":
        return CaseKey(f"grid.{keys[0]}", bound)
    if kind == "branch":
        row = [branch.name for branch in case.network.branches].index(name)
        return CaseKey(f"grid.branches{_named(name)}.{keys[0]}", branch_ratings_mva(case)[row])
    tables = [
        (f"{declared.table}{_named(name)}", element)
        for declared in KINDS
        if declared.name == kind and declared.table
        for element in declared.elements(case)
        if element.name == name
    ]
    for path, table in tables + [("gas", case.gas)] * (kind == "node"):
        for key in keys:
            value = reduce(lambda part, name: getattr(part, name, None), key.split("."), table)
            if value is not None:
                return CaseKey(f"{path}.{key}", value if isinstance(value, float | int) else None)
    return None


def blended_supplies(case: Case) -> list[str]:
    """The keys of the hydrogen that comes with the sources' gas."""
    return [f"gas.sources{_named(source.name)}.hvf" for source in case.gas.sources if any(source.hvf.value)]


def fixed_pressures(case: Case) -> list[str]:
    """The keys of the pressures and ratios that the case sets, and leaves no plan to choose."""
    gas = case.gas
    keys = [f"gas.sources{_named(source.name)}.pressure_bar" for source in gas.sources if source.holds_pressure]
    for compressor in (compressor for compressor in gas.compressors if compressor.ratio_max is None):
        keys.append(f"gas.compressors{_named(compressor.name)}.{'ratio' if compressor.ratio else 'outlet_bar'}")
    return keys + [f"gas.regulators{_named(regulator.name)}.outlet_bar" for regulator in gas.regulators]


def _named(name: str) -> str:
    return f"[{name!r}]" if set(name) & set(".[] ") else f".{name}"
