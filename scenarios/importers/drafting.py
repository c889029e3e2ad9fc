"""An imported case as text for people to edit: an element to a line, the notes, and examples of what to add."""

import json
import re
import textwrap
from typing import Any

from hcng_base.wording import listed
from scenarios.importers.imported import Raw
from scenarios.importers.joining import Joined

# Rough higher heating values, only to size the examples.
_H2_MJ_KG = 142.0
_NATURAL_GAS_MJ_KG = 52.0
_LOAD_SHAPE = {"time_s": [0, 14400, 36000, 68400, 86400], "value": [0.7, 0.6, 0.9, 1.0, 0.7]}
_HINTS: dict[str, Raw] = {
    "grid": {"load_scale": _LOAD_SHAPE},
    "gas": {"hvf_max": 0.2},
}


def draft_toml(joined: Joined, origins: list[str]) -> str:
    """The case file's text. Remarks start with `##`, and lines that can be switched on with `#`."""
    case = joined.case
    lines = [*_remark(f"Imported from {', '.join(origins)}."), "##", "## Assumed or left out:"]
    lines += [line for note in joined.notes for line in _remark(note, "- ")]
    lines += ["", *_pairs({key: value for key, value in case.items() if not isinstance(value, dict)})]
    tables = [key for key in case if isinstance(case[key], dict)]
    for name in sorted(tables, key=lambda key: key == "gas"):  # the gas network last
        hints = {key: value for key, value in _HINTS.get(name, {}).items() if key not in case[name]}
        lines += ["", f"[{name}]", *(f"# {line}" for line in _pairs(hints)), *_pairs(case[name])]
    return "\n".join([*lines, "", *_guide(joined)]) + "\n"


def _remark(text: str, bullet: str = "") -> list[str]:
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return textwrap.wrap(printable, 120, initial_indent=f"## {bullet}", subsequent_indent="## " + " " * len(bullet))


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(key)} = {_inline(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_inline, value)) + "]"
    if isinstance(value, float):
        return str(float(value))  # TOML and Python spell inf and nan alike
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _key(key: str) -> str:
    return key if re.fullmatch(r"\w+", key, re.ASCII) else _inline(key)


def _pairs(table: Raw) -> list[str]:
    lists = {key: rows for key, rows in table.items() if isinstance(rows, list)}
    lines = [f"{key} = {_inline(value)}" for key, value in table.items() if key not in lists]
    for key, rows in lists.items():
        lines += ["", f"{key} = [", *(f"  {_inline(row)}," for row in rows), "]"]
    return lines


def _guide(joined: Joined) -> list[str]:
    """The file's closing remarks, with devices to add as lines that are switched off."""
    if joined.grid is None:
        return _remark("To add PV, gas-fired units or hydrogen stations, import this network together with a grid.")
    lines = _remark(
        "Devices to add. Take the # off an example's lines, then set your own places and sizes: these are the bus "
        "and the node with the largest loads, and sizes in proportion to them."
    )
    for table, about, row in _examples(joined):
        lines += ["", *_remark(about), *(f"# {line}" for line in [f"[[{table}]]", *_pairs(row)])]
    if "gas" not in joined.case:
        lines += ["", *_remark("For gas-fired units and hydrogen stations, import this grid with a gas network.")]
    return lines + _generator_guide(joined)


def _generator_guide(joined: Joined) -> list[str]:
    """How to change one of the network's generators. It is a remark, as it would alter what was imported."""
    assert joined.grid
    units = joined.grid.units()
    if not units:
        return []
    unit = max(units, key=lambda unit: (not unit.balancing, unit.p_max_mw))
    row: Raw = {"name": unit.name, "ramp_mw_min": _rounded(max(unit.p_max_mw, 1) / 20), "cost_per_mwh": 30}
    about = (
        f"To change one of the network's generators ({listed(unit.name for unit in units)}), give its name and the "
        "keys of [[units]] that are to differ, as below without the ##."
    )
    if gas := joined.case.get("gas"):
        row |= {"cost_per_mwh": 3, "gas_node": _largest_gas_load(gas)[0], "efficiency": 0.5}
        row |= {"p_min_mw": 0} if unit.p_min_mw < 0 else {}
        about += " A gas-fired one loses the network's cost, since its fuel is paid for at the gas sources."
    return ["", *_remark(about), *(f"##   {line}" for line in ["[[grid.units]]", *_pairs(row)])]


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")


def _examples(joined: Joined) -> list[tuple[str, str, Raw]]:
    """For each example device: its table, a remark on it, and its keys."""
    grid = joined.grid
    assert grid
    loads = grid.net.load
    by_bus_mw = (loads.p_mw * loads.scaling * loads.in_service).groupby(loads.bus).sum().to_dict()
    bus = max(grid.buses, key=lambda name: by_bus_mw.get(grid.buses[name], 0))
    bus_mw = max(by_bus_mw.values(), default=0)
    rating_mw = _rounded(bus_mw if bus_mw > 0 else 1)
    forecast_mw = {"time_s": [21600, 43200, 64800], "value": [0, _rounded(0.75 * rating_mw), 0]}
    site = {"name": "solar", "bus": bus, "kind": "pv", "rating_mw": rating_mw, "forecast_mw": forecast_mw}
    examples = [("renewables", "A PV site. In a run of a real day, that day's series replace its forecast.", site)]
    gas = joined.case.get("gas")
    if not gas:
        return examples
    node, node_mw = _largest_gas_load(gas)
    size_mw = min(rating_mw, node_mw or rating_mw)
    places = {"bus": bus, "gas_node": node}
    unit = {"name": "gas-turbine", **places, "p_max_mw": _rounded(size_mw / 4), "efficiency": 0.5}
    made_kg_s = size_mw / 10 * 0.7 / _H2_MJ_KG
    station = {"name": "electrolyser", **places, "p_max_mw": _rounded(size_mw / 10), "efficiency": 0.7}
    station |= {"store_max_kg": _rounded(made_kg_s * 8 * 3600), "store_initial_kg": _rounded(made_kg_s * 4 * 3600)}
    station["inject_max_kg_s"] = _rounded(made_kg_s)
    return [
        *examples,
        ("units", "A gas-fired unit: it draws at gas_node and feeds the bus.", unit),
        ("stations", "An electrolyser with a store, which injects at gas_node. Set hvf_max under [gas] too.", station),
    ]


def _largest_gas_load(gas: Raw) -> tuple[str, float]:
    """The node of the largest gas load, and roughly its power in MW."""

    def power_mw(load: Raw) -> float:
        value: Any = load["power_mw"] if "power_mw" in load else load["flow_kg_s"]
        peak = max(value["value"]) if isinstance(value, dict) else value
        return peak if "power_mw" in load else peak * _NATURAL_GAS_MJ_KG

    largest = max(gas.get("loads", []), key=power_mw, default={"node": gas["nodes"][-1]["name"]})
    return largest["node"], power_mw(largest)
