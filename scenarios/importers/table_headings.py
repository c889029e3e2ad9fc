"""What the headings of node and pipe tables mean: a quantity, and the unit that it is given in."""

import re
import unicodedata
from typing import NamedTuple

from scenarios.importers import units

NODE_NAMES = ("node", "nodeid", "nodename", "junction", "bus", "id", "name", "town")
PIPE_NAMES = ("pipe", "pipeid", "pipename", "name", "id", "arc", "line")
_PSI_BAR = 0.0689475729
_LENGTH = {unit: factor for unit, (factor, _) in units.METRES.items()}
_LENGTH |= {"meters": 1, "metres": 1, "in": 0.0254, "inch": 0.0254, "ft": 0.3048, "mi": 1609.344, "miles": 1609.344}
_BAR = {"bar": 1, "mbar": 1e-3, "pa": 1e-5, "kpa": 1e-2, "mpa": 10, "psi": _PSI_BAR}
_SECONDS = {"s": 1, "h": 3600, "hr": 3600, "hour": 3600, "d": 86400, "day": 86400}


class ColumnUnit(NamedTuple):
    """The factor to metres, bar, kg/s, normal m³/s or MW, and the basis that says which and how sure."""

    factor: float = 1.0
    basis: str = ""


# Spelt in small letters without marks. "Mm3" is a million cubic metres; "mcm" may be a thousand, so it is not here.
_UNITS = {
    "length": {unit: ColumnUnit(factor) for unit, factor in _LENGTH.items()},
    "pressure": {
        unit + suffix: ColumnUnit(factor, basis)
        for unit, factor in _BAR.items()
        for basis, suffixes in (("unstated", [""]), ("absolute", ["a", "abs", "absolute"]), ("gauge", ["g", "gauge"]))
        for suffix in suffixes
    },
    "flow": {"mw": ColumnUnit(1, "power"), "kw": ColumnUnit(1e-3, "power")}
    | {
        amount + time: ColumnUnit(size / seconds, basis)
        for time, seconds in _SECONDS.items()
        for amount, size, basis in [("kg", 1, "mass"), ("t", 1e3, "mass")]
        + [(energy, mj, "power") for energy, mj in (("kwh", 3.6), ("mwh", 3.6e3), ("gwh", 3.6e6))]
        + [
            (prefix + volume, size * normal, basis)
            for prefix, size in (("", 1), ("1000", 1e3), ("m", 1e6))
            for volume, normal, basis in (
                ("nm3", 1, "volume"),
                ("sm3", units.NORMAL_PER_STANDARD, "volume"),
                ("m3", units.NORMAL_PER_STANDARD, "unstated volume"),
            )
        ]
    },
    "number": {"": ColumnUnit()},
    "text": {"": ColumnUnit()},
}
EXAMPLES = {"length": "km, m or mm", "pressure": "bara, barg or MPa", "flow": "kg/s, Nm3/h, Sm3/h, MSm3/day or MW"}
# Each quantity's kind of unit, and its spellings.
QUANTITIES = {
    "from": ("text", "from fromnode fromjunction frombus start startnode"),
    "to": ("text", "to tonode tojunction tobus end endnode"),
    "length": ("length", "length"),
    "diameter": ("length", "diameter innerdiameter internaldiameter"),
    "roughness": ("length", "roughness"),
    "friction": ("number", "friction frictionfactor darcyfriction"),
    "compressor": ("text", "hascompressor compressor"),
    "in_service": ("text", "inservice status active"),
    "flow_max": ("flow", "flowmax maxflow fmax"),
    "p_min": ("pressure", "pmin pressuremin minpressure minimumpressure"),
    "p_max": ("pressure", "pmax pressuremax maxpressure maximumpressure"),
    "pressure": ("pressure", "pressure heldpressure supplypressure"),
    "elevation": ("length", "elevation height altitude"),
    "demand": ("flow", "demand load withdrawal offtake consumption"),
    "supply": ("flow", "supply injection q0"),
    "supply_min": ("flow", "supplymin minsupply qmin"),
    "supply_max": ("flow", "supplymax maxsupply qmax"),
    "x": ("number", "x lon longitude"),
    "y": ("number", "y lat latitude"),
}
_SPELT = {spelling: quantity for quantity, (_, spellings) in QUANTITIES.items() for spelling in spellings.split()}


def words(heading: str) -> list[str]:
    return [word for word in re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", heading).casefold()) if word != "per"]


def meaning(heading: str) -> tuple[str, ColumnUnit | None]:
    """The quantity, or "" if it is none of ours; and its unit, or None if that is missing or unknown."""
    parts = words(heading)[:12]
    for cut in range(len(parts), 0, -1):
        if quantity := _SPELT.get("".join(parts[:cut])):
            kind = QUANTITIES[quantity][0]
            rest = parts[cut:]
            unit = _UNITS[kind].get("".join(rest[1:] if len(rest) > 1 and rest[0] == "in" else rest))
            if unit or kind in EXAMPLES:
                return quantity, unit
    return "", None


def is_flow(heading: str) -> bool:
    parts = words(heading)[-12:]
    return any("".join(parts[cut:]) in _UNITS["flow"] for cut in range(len(parts)))


def is_unit(cell: str) -> bool:
    return any("".join(words(cell)) in known for known in _UNITS.values())
