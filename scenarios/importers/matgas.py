"""GasModels.jl's matgas files (.m) as a case. SI files are in Pa, m and kg/s; per-unit files state their bases."""

import math
from collections import Counter
from pathlib import Path

from hcng_base.atmosphere import atmosphere_bar
from hcng_base.errors import InputError
from scenarios.importers import units
from scenarios.importers.draft import Draft
from scenarios.importers.imported import Imported, read_text
from scenarios.importers.matgas_text import COLUMNS, Row, read_assignments

_GAS_CONSTANT_J_MOL_K = 8.314
_NO_LIMIT = 1e9  # files write 1e100 or Inf


class _Values:
    """One row, or the file's single values. It remembers what was read, so that the rest can be listed."""

    def __init__(self, row: Row, where: str, draft: Draft, read: set[str]) -> None:
        self.row = row
        self.where = where
        self.draft = draft
        self.read = read

    def text(self, key: str) -> str:
        self.read.add(key)
        return self.row.get(key, "")

    def number(self, key: str, default: float | None = None, *, limit: bool = False, positive: bool = False) -> float:
        """NaN after a fault. Only a `limit` may be infinite."""
        if not (text := self.text(key)) and default is not None:
            return default
        try:
            value = float({"true": "1", "false": "0"}.get(text, text))
        except ValueError:
            value = math.nan
        if (math.isfinite(value) or (limit and math.isinf(value))) and (value > 0 or not positive):
            return value
        found = f"is {text!r:.30}" if text else "is missing"
        self.draft.faults.append(f"{self.where}{key} {found}; expected a plain number{' above 0' * positive}")
        return math.nan

    def flag(self, key: str, default: float | None = None) -> bool:
        if (value := self.number(key, default)) not in (0, 1) and not math.isnan(value):
            self.draft.faults.append(f"{self.where}{key} is {value:g}; expected 0 or 1")
        return value == 1

    def id(self, key: str = "id") -> str:
        return f"{self.number(key):.15g}"

    def bound(self, key: str, factor: float) -> float | None:
        value = abs(self.number(key, 0.0, limit=True)) * factor
        return value if 0 < value < _NO_LIMIT else None


def read_matgas(path: Path, *, scale: float = 1.0, pressure_bar: float | None = None, gauge: bool = False) -> Imported:
    """`scale` multiplies every flow. `pressure_bar` replaces the absolute pressure that is held, or would be assumed.

    `gauge` says that the file's pressures are above the atmosphere's.
    """
    draft = Draft(path)
    values, tables = read_assignments(read_text(path), draft)
    if not tables.get("junction"):
        raise InputError(f"{path}: has no mgc.junction table; give a matgas file")
    read: dict[str, set[str]] = {table: set() for table in ("", *COLUMNS)}
    single = _Values(values, "mgc.", draft, read[""])
    bar, metres, kg_s = _bases(single)
    _properties(single, draft)
    rows: dict[str, list[_Values]] = {table: [] for table in COLUMNS}
    off = []
    dead = set[str]()
    for table in COLUMNS:
        for position, cells in enumerate(tables.get(table, []), 1):
            row = _Values(cells, f"row {position} of mgc.{table}: ", draft, read[table])
            at = {row.id(key) for key in ("fr_junction", "to_junction", "junction_id") if key in cells}
            if row.flag("status") and not at & dead:
                rows[table].append(row)
            else:
                off.append(f"{table} {row.id()}")
                dead |= {row.id()} if table == "junction" else set()
    for row in rows["junction"]:
        placed = "lat" in row.row and "lon" in row.row
        draft.add(
            "nodes",
            row.id(),
            p_min_bar=row.number("p_min") * bar or None,
            p_max_bar=row.bound("p_max", bar),
            elevation_m=row.number("elevation", 0.0) * metres or None,
            x=row.number("lon") if placed else None,
            y=row.number("lat") if placed else None,
        )
    _connections(rows, draft, bar, metres, kg_s)
    _flows(rows, draft, bar, kg_s)
    draft.check()
    if gauge:
        _make_absolute(draft)
    else:
        draft.doubt_absolute()
    basis = "gauge, against the standard atmosphere at each height," if gauge else "absolute"
    draft.notes.append(f"Pressures are taken as {basis} and friction as Darcy's. The heating value is the default.")
    draft.note("Left out as out of service, or at a junction that is", off)
    draft.note("Left out are the tables", (name for name in tables if name not in COLUMNS and tables[name]))
    for table, given in [("", values)] + [(table, found[0].row) for table, found in rows.items() if found]:
        if unused := [key for key in given if key not in read[table] and not key.startswith("base_")]:
            place = f"mgc.{table}" if table else "mgc"
            draft.notes.append(f"Left out of {place}: {', '.join(unused)}.")
    return draft.finish(path.stem, scale, pressure_bar)


def _make_absolute(draft: Draft) -> None:
    """A lower limit of zero, which is none in absolute terms, becomes the air's pressure."""
    air_bar = {node["name"]: atmosphere_bar(node.get("elevation_m", 0.0)) for node in draft.gas["nodes"]}
    for node in draft.gas["nodes"]:
        node["p_min_bar"] = node.get("p_min_bar", 0.0) + air_bar[node["name"]]
        if "p_max_bar" in node:
            node["p_max_bar"] += air_bar[node["name"]]
    for source in draft.gas["sources"]:
        if "pressure_bar" in source:
            source["pressure_bar"] += air_bar[source["node"]]


def _bases(single: _Values) -> tuple[float, float, float]:
    """The file's units of pressure, length and flow, in bar, m and kg/s. Diameters are always in metres."""
    if (system := single.text("units")).lower() != "si":
        found = f"is {system!r}" if system else "is missing"
        raise InputError(f"{single.draft.origin}: mgc.units {found}; only 'si' is read, so convert the file to that")
    flag = "per_unit" if "per_unit" in single.row and "is_per_unit" not in single.row else "is_per_unit"
    if flag not in single.row:
        single.draft.notes.append("mgc.is_per_unit is missing, so values are taken as Pa, m and kg/s.")
    if not single.flag(flag, 0):
        return 1e-5, 1.0, 1.0
    pa, metres, kg_s = (single.number(f"base_{what}", positive=True) for what in ("pressure", "length", "flow"))
    single.draft.notes.append(f"Per-unit values are on {pa:g} Pa, {metres:g} m and {kg_s:g} kg/s; diameters are in m.")
    return pa * 1e-5, metres, kg_s


def _properties(single: _Values, draft: Draft) -> None:
    gravity = single.number("gas_specific_gravity", positive=True)
    kg_mol = single.number("gas_molar_mass", gravity * units.AIR_G_MOL / 1e3, positive=True)
    kelvin, z = (single.number(key, positive=True) for key in ("temperature", "compressibility_factor"))
    density = 1e3 * kg_mol / units.AIR_G_MOL
    draft.properties = {"relative_density": density, "temperature_k": kelvin, "compressibility": z}
    if abs(density / gravity - 1) > 0.01:
        draft.notes.append(f"Relative density is {density:.3f} by gas_molar_mass, not the stated {gravity:g}.")
    sound_m_s = math.sqrt(z * _GAS_CONSTANT_J_MOL_K * kelvin / kg_mol)
    if abs(single.number("sound_speed", sound_m_s) / sound_m_s - 1) > 0.01:
        draft.notes.append(f"sound_speed is left out; the gas's other properties give {sound_m_s:.1f} m/s.")


def _connections(rows: dict[str, list[_Values]], draft: Draft, bar: float, metres: float, kg_s: float) -> None:
    def add(kind: str, table: str, row: _Values, **values: float | None) -> None:
        most_kg_s = row.bound("flow_max", kg_s)
        most_kg_s = most_kg_s and max(most_kg_s, row.bound("flow_min", kg_s) or 0)
        ends = row.id("fr_junction"), row.id("to_junction")
        draft.add(table, f"{kind}_{row.id()}", ends, **values, flow_max_kg_s=most_kg_s)

    for row in rows["pipe"]:
        size = {"length_km": row.number("length") * metres / 1e3, "diameter_mm": row.number("diameter") * 1e3}
        add("pipe", "pipes", row, **size, friction=row.number("friction_factor"))
    for row in rows["compressor"]:
        least = max(row.number("c_ratio_min"), 1.0)
        most = row.number("c_ratio_max", limit=True)
        add("compressor", "compressors", row, ratio_min=least, ratio_max=most if most <= 10 else None)
    outlets = set()
    facing = []
    ends = ("fr_junction", "to_junction", "junction_id")
    uses = Counter(row.id(key) for table in rows.values() for row in table for key in ends if key in row.row)
    for row in rows["regulator"]:
        # A two-way station is written as two regulators that face each other. One-way, they would pass nothing.
        outlet = row.id("to_junction")
        faces = outlet in outlets and uses[outlet] == 2 and row.flag("is_bidirectional", 1)
        add("regulator", "valves" if faces else "regulators", row)
        outlets.add(outlet)
        facing += [f"regulator_{row.id()}"] * faces
    draft.note("Regulators pass gas one way only, so of two that face each other the second is an open valve", facing)
    for row in rows["short_pipe"]:
        add("short_pipe", "valves", row)
    for row in rows["valve"]:
        add("valve", "valves", row, open=1)
    for row in rows["resistor"]:
        add("resistor", "resistors", row, drag=row.number("drag"), diameter_mm=row.number("diameter") * 1e3)
    for row in rows["loss_resistor"]:
        add("loss_resistor", "resistors", row, loss_bar=row.number("p_loss") * bar)


def _flows(rows: dict[str, list[_Values]], draft: Draft, bar: float, kg_s: float) -> None:
    """Nominal flows. At a slack junction the first receipt holds the nominal pressure instead."""
    slack_bar = {row.id(): row.number("p_nominal") * bar for row in rows["junction"] if row.flag("junction_type")}
    for row in rows["receipt"]:
        name = f"receipt_{row.id()}"
        node = row.id("junction_id")
        source = draft.add("sources", name, node=node, flow_max_kg_s=row.bound("injection_max", kg_s))
        if node in slack_bar:
            source["pressure_bar"] = slack_bar.pop(node)
            draft.notes.append(f"{name} is at a slack junction, so it holds p_nominal in place of its flow.")
        else:
            source["flow_kg_s"] = row.number("injection_nominal") * kg_s
    for node, held_bar in slack_bar.items():
        draft.add("sources", f"slack_{node}", node=node, pressure_bar=held_bar)
    draft.note("A source is added at each slack junction that has no receipt", slack_bar)
    for kind in ("delivery", "transfer"):
        for row in rows[kind]:
            draft.withdraw(f"{kind}_{row.id()}", row.id("junction_id"), row.number("withdrawal_nominal") * kg_s)
