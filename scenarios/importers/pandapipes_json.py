"""A pandapipes network (from `to_json`) as a case. The file is only data here: no module that it names is imported."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline

from hcng_base.arrays import Floats
from hcng_base.atmosphere import atmosphere_bar
from hcng_base.errors import InputError
from scenarios.importers import units
from scenarios.importers.draft import Draft
from scenarios.importers.imported import Imported, Raw, read_text

_READ = ("junction", "pipe", "valve", "compressor", "press_control", "ext_grid", "sink", "source", "mass_storage")
_SMOOTHEST_MM = 1e-5
# The columns that are read in some table, and those that only label a row.
_COLUMNS = (
    "name type std_type in_service junction from_junction to_junction element et opened height_m tfluid_k length_km "
    "inner_diameter_mm diameter_m k_mm loss_coefficient pressure_ratio control_active controlled_junction "
    "controlled_p_bar p_bar mdot_kg_per_s scaling"
)
_PROPERTIES = ("density", "hhv", "viscosity", "compressibility", "der_compressibility")


def read_pandapipes(path: Path, *, scale: float = 1.0, pressure_bar: float | None = None) -> Imported:
    """`scale` multiplies every flow. `pressure_bar`, which is absolute, replaces that of the external grid."""
    draft = Draft(path)
    try:
        document = json.loads(read_text(path))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path}: is not valid JSON ({error}); write it again with pandapipes.to_json") from None
    except InputError:
        raise
    except ValueError:
        raise InputError(f"{path}: holds a number that is far too long; correct it") from None
    if not isinstance(document, dict) or document.get("_class") != "pandapipesNet":
        raise InputError(f"{path}: holds no pandapipes network; give a file written by pandapipes.to_json")
    try:
        net = _content(document)
        if int(str(version := net.get("format_version", "0")).partition(".")[0]) > 0:
            raise InputError(f"{path}: has pandapipes' format {version}, but only 0.x is read; upgrade hcng-sim")
        properties = _fluid(net.get("fluid"), draft)
        _Network(_tables(net, draft), draft).read()
        _compressibility(properties, draft)
        _friction(properties, draft)
        draft.note("Left out of the fluid", (key for key in properties if key not in _PROPERTIES))
        draft.note("Left out are the options saved for pipeflow", _content(net.get("user_pf_options")) or ())
    except InputError:
        raise
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError) as error:
        raise InputError(
            f"{path}: is not laid out as pandapipes writes it ({error!r:.80}); write it again with to_json"
        ) from None
    name = net.get("name")
    named = isinstance(name, str) and name.strip() and name.isprintable() and "\ufffd" not in name
    return draft.finish(name if named else path.stem, scale, pressure_bar)


def _content(value: Any) -> Any:
    """What a {"_module", "_class", "_object"} wrapper holds, which may itself be JSON in a string."""
    if isinstance(value, dict) and "_object" in value:
        value = value["_object"]
        return json.loads(value) if isinstance(value, str) and value.lstrip().startswith(("{", "[")) else value
    return value


def _tables(net: Raw, draft: Draft) -> dict[str, dict[Any, Raw]]:
    """Each table's rows by their index, results aside."""
    tables = {}
    count = 0
    for name, value in net.items():
        if isinstance(value, dict) and str(value.get("_class")).endswith("DataFrame") and not name.startswith("res_"):
            if value["_class"] != "DataFrame" and name not in _READ:
                continue  # shapes for maps
            frame = _content(value)
            count += len(frame["data"]) * (name in _READ)
            draft.limit(count)
            rows = (dict(zip(frame["columns"], row, strict=True)) for row in frame["data"])
            tables[name] = dict(zip(frame["index"], rows, strict=True))
            if len(tables[name]) < len(frame["data"]):
                draft.faults.append(f"{name}: an index is used twice; give each row its own")
        elif name in _READ:
            draft.faults.append(f"{name}: is not a table; write the file again with pandapipes.to_json")
    return tables


def _values(entry: Any) -> Raw:
    """What defines a fluid's property: a `value`, a `slope` and an `offset`, or a table of `x` and `y`."""
    return {key: _content(value) for key, value in _content(entry).items()}


def _table(values: Raw) -> list[Floats]:
    return [np.array([float(_content(item)) for item in values[key]]) for key in "xy"]


def _at_0_celsius(entry: Any) -> float:
    """A fluid's property, be it a constant, a line or a table over temperature."""
    values = _values(entry)
    if "value" in values:
        return float(values["value"])
    if "slope" in values:
        return float(values["offset"]) + float(values["slope"]) * units.NORMAL_K
    x, y = _table(values)
    nearest = np.argmin(abs(x - units.NORMAL_K))
    return float(y[nearest] * x[nearest] / units.NORMAL_K)  # only density comes as a table, and it falls as 1/T


def _fluid(entry: Any, draft: Draft) -> Raw:
    """Take its density and heating value. Returns all of its properties."""
    if not (fluid := _content(entry)):
        raise InputError(f"{draft.origin}: has no fluid; add one with create_fluid_from_lib")
    name = fluid.get("name")
    properties = fluid["all_properties"]
    density = _at_0_celsius(properties["density"]) * units.NORMAL_L_MOL / units.AIR_G_MOL
    if _content(fluid.get("is_gas")) is not True or not 0.4 <= density <= 1.2 or name in ("air", "nitrogen", "oxygen"):
        raise InputError(
            f"{draft.origin}: its fluid {name!r} is not a natural gas; save it with one, such as hgas "
            "(for hydrogen, then give the case's sources an hvf)"
        )
    draft.properties["relative_density"] = density
    if "hhv" in properties:
        draft.properties["hhv_mj_kg"] = 3.6 * _at_0_celsius(properties["hhv"])  # from kWh per kg
    else:
        draft.notes.append("The fluid has no heating value, so the default is assumed.")
    return properties


def _compressibility(properties: Raw, draft: Draft) -> None:
    """A constant, or a line over the absolute pressure in bar."""
    values = _values(properties.get("compressibility", {}))
    if "value" not in values and "slope" not in values:
        draft.notes.append("The fluid's Z is neither a constant nor a line, and is left out: Z follows GERG-2008.")
        return
    draft.properties["compressibility"] = float(values["value"] if "value" in values else values["offset"])
    if per_bar := float(values.get("slope", 0.0)):
        draft.properties["compressibility_per_bar"] = per_bar
    keys = "compressibility and compressibility_per_bar" if per_bar else "compressibility"
    draft.notes.append(f"Z is the fluid's. For that of GERG-2008, remove {keys}.")


def _friction(properties: Raw, draft: Draft) -> None:
    """Colebrook's law, with the fluid's viscosity at the network's temperature."""
    draft.properties["friction_model"] = "colebrook"
    draft.notes.append("Friction is as with pipeflow's friction_model 'colebrook', but laminar below Re = 2,300.")
    values = _values(properties.get("viscosity", {}))
    kelvin = draft.properties["temperature_k"]
    if "value" in values:
        pa_s = float(values["value"])
    elif "slope" in values:
        pa_s = float(values["offset"]) + float(values["slope"]) * kelvin
    elif "x" in values:
        pa_s = float(make_interp_spline(*_table(values), k=1)(kelvin))
    else:
        draft.notes.append("The fluid has no viscosity that can be read, so that of a like natural gas is assumed.")
        return
    draft.properties["viscosity_upa_s"] = 1e6 * pa_s


def _drag(loss_coefficient: float, diameter_mm: float) -> Raw:
    """A resistor's keys. pandapipes takes the density at the mean of the two pressures."""
    return {"drag": loss_coefficient, "diameter_mm": diameter_mm, "drag_density": "mean"}


class _Network:
    def __init__(self, tables: dict[str, dict[Any, Raw]], draft: Draft) -> None:
        self.tables = tables
        self.draft = draft
        self.off: list[str] = []
        self.nodes: dict[Any, Raw] = {}  # by junction index

    def read(self) -> None:
        self._junctions()
        self._pipes_and_valves()
        self._controls()
        self._flows()
        others = {name: rows for name, rows in self.tables.items() if name not in _READ and rows}
        for name, rows in others.items():
            for index, row in rows.items():
                if any(key.endswith("junction") for key in row) and row.get("in_service", True):
                    self.draft.faults.append(f"{name} {index}: has no counterpart in a case; replace or remove it")
        self.draft.check()
        self.draft.note("Left out as out of service, or at a junction that is", self.off)
        self.draft.note("Left out are the tables", (name for name in others if name != "junction_geodata"))
        self.draft.notes.append("Gauge pressures are made absolute with the standard atmosphere at each height.")
        self.draft.notes.append("Left out: heat transfer and any results.")
        for table in _READ:
            filled = {key: None for row in self.tables.get(table, {}).values() for key in row if row[key]}
            if unread := [str(key) for key in filled if key not in _COLUMNS.split()]:
                self.draft.notes.append(f"Left out of {table}: {', '.join(unread)}.")
        self.draft.notes.append("The nodes have no pressure limits, so no pressure is judged until they are given.")

    def _rows(self, table: str) -> list[Raw]:
        """Those in service. Each gains its `index`, a `place` for messages, and a `name` that no other has."""
        rows = self.tables.get(table, {})
        found = []
        names = {row.get("name") for row in rows.values()}
        named = len(names) == len(rows) and all(isinstance(n, str) and n.strip() and n.isprintable() for n in names)
        for index, row in rows.items():
            place = f"{table} {index}"
            at = [value for key, value in row.items() if key in ("junction", "from_junction", "to_junction")]
            at += [row.get("element")] if row.get("et") == "ju" else []
            if missing := [value for value in at if value not in self.tables.get("junction", {})]:
                self.draft.faults.append(f"{place}: junction {missing[0]!r} does not exist; correct it")
            elif self._flag(row | {"place": place}, "in_service") and all(value in self.nodes for value in at):
                name = row["name"] if named else str(index) if table == "junction" else f"{table}_{index}"
                found.append(row | {"index": index, "place": place, "name": name})
            else:
                self.off.append(place)
        return found

    def _flag(self, row: Raw, key: str) -> bool:
        if (value := row.get(key, True)) not in (True, False):
            self.draft.faults.append(f"{row['place']}: {key} is {value!r:.30}; expected true or false")
        return bool(value)

    def _number(self, row: Raw, key: str, default: float | None = None) -> float:
        value: Any = row.get(key, default)
        if type(value) in (int, float) and math.isfinite(value):
            return float(value)
        self.draft.faults.append(f"{row['place']}: {key} is {json.dumps(value):.30}; expected a number")
        return math.nan

    def _name(self, row: Raw, key: str = "junction") -> str:
        return self.nodes[row[key]]["name"]

    def _ends(self, row: Raw) -> tuple[str, str]:
        return self._name(row, "from_junction"), self._name(row, "to_junction")

    def _diameter_mm(self, row: Raw) -> float:
        if "inner_diameter_mm" not in row and "diameter_m" in row:
            return 1e3 * self._number(row, "diameter_m")
        return self._number(row, "inner_diameter_mm")

    def _absolute_bar(self, row: Raw, key: str, junction: str) -> float:
        return self._number(row, key) + atmosphere_bar(self.nodes[row[junction]].get("elevation_m", 0.0))

    def _beside(self, junction: Any, name: str) -> str:
        """A new node at the same place, for an element that pandapipes keeps inside a pipe."""
        self.draft.gas["nodes"].append(self.nodes[junction] | {"name": name})
        return name

    def _junctions(self) -> None:
        kelvin = []
        for row in self._rows("junction"):
            place = self.tables.get("junction_geodata", {}).get(row["index"], {})
            position = {key: place[key] for key in "xy"} if all(place.get(key) is not None for key in "xy") else {}
            height_m = self._number(row, "height_m") or None
            self.nodes[row["index"]] = self.draft.add("nodes", row["name"], elevation_m=height_m, **position)
            kelvin.append(self._number(row, "tfluid_k"))
        if not kelvin:
            raise InputError(f"{self.draft.origin}: has no junction in service; add some")
        self.draft.properties["temperature_k"] = mean_k = sum(kelvin) / len(kelvin)
        if len(set(kelvin)) > 1:
            self.draft.notes.append(f"The junctions' temperatures differ; all take their mean, {mean_k:.2f} K.")

    def _pipes_and_valves(self) -> None:
        draft = self.draft
        pipes = {}
        smooth = []
        rows = {row["index"]: row for row in self._rows("pipe")}
        for index, row in rows.items():
            size = {"length_km": self._number(row, "length_km"), "diameter_mm": self._diameter_mm(row)}
            if 0 <= (roughness_mm := self._number(row, "k_mm")) < _SMOOTHEST_MM:
                roughness_mm = _SMOOTHEST_MM
                smooth.append(row["name"])
            pipes[index] = pipe = draft.add("pipes", row["name"], self._ends(row), roughness_mm=roughness_mm, **size)
            if drag := self._number(row, "loss_coefficient", 0.0):
                ends = self._beside(row["to_junction"], f"{row['name']}_end"), pipe["to"]
                draft.add("resistors", f"{row['name']}_loss", ends, **_drag(drag, pipe["diameter_mm"]))
                pipe["to"] = ends[0]
        for row in self._rows("valve"):
            if "et" not in row:
                ends = self._ends(row)
            elif row["et"] == "ju":
                ends = self._name(row), self._name(row, "element")
            elif row["et"] == "pi" and row["element"] in self.tables["pipe"] and row["element"] not in pipes:
                self.off.append(row["place"])
                continue
            else:  # between a junction and one of its pipes
                pipe_row = rows[row["element"]]
                end = {pipe_row["from_junction"]: "from", pipe_row["to_junction"]: "to"}[row["junction"]]
                ends = pipes[row["element"]][end], self._beside(row["junction"], f"{row['name']}_pipe")
                pipes[row["element"]][end] = ends[1]
            opened = self._flag(row, "opened")
            drag = self._number(row, "loss_coefficient", 0.0)
            if opened and drag:
                draft.add("resistors", row["name"], ends, **_drag(drag, self._diameter_mm(row)))
            else:
                draft.add("valves", row["name"], ends, open=None if opened else 0)
        draft.note("Loss coefficients became the resistors", (row["name"] for row in draft.gas["resistors"]))
        draft.note(f"Roughness is raised to {_SMOOTHEST_MM:g} mm in", smooth)

    def _controls(self) -> None:
        for row in self._rows("compressor"):
            self.draft.add("compressors", row["name"], self._ends(row), ratio=self._number(row, "pressure_ratio"))
        for row in self._rows("press_control"):
            if not self._flag(row, "control_active"):
                self.draft.add("valves", row["name"], self._ends(row))
                self.draft.notes.append(f"{row['name']} does not control, so it became an open valve without loss.")
            elif row["controlled_junction"] != row["to_junction"]:
                self.draft.faults.append(f"{row['place']}: controls another junction than its outlet; make it that")
            else:
                outlet_bar = self._absolute_bar(row, "controlled_p_bar", "to_junction")
                self.draft.add("regulators", row["name"], self._ends(row), outlet_bar=outlet_bar)
            if row.get("loss_coefficient"):
                self.draft.notes.append(f"The loss_coefficient of {row['name']} is left out.")
        names = (row["name"] for row in self.draft.gas["regulators"])
        self.draft.note("Pressure controls became regulators, which can only lower the pressure", names)

    def _flows(self) -> None:
        for row in self._rows("ext_grid"):
            if "p" in row.get("type", "p"):
                held_bar = self._absolute_bar(row, "p_bar", "junction")
                self.draft.add("sources", row["name"], node=self._name(row), pressure_bar=held_bar)
            else:
                self.draft.notes.append(f"{row['place']} holds only a temperature, and is left out.")
        taken = {source["name"] for source in self.draft.gas["sources"]}
        for table, sign in (("sink", 1), ("source", -1), ("mass_storage", 1)):
            for row in self._rows(table):
                name = f"{table}_{row['index']}" if row["name"] in taken else row["name"]
                taken.add(name)
                flow_kg_s = sign * self._number(row, "mdot_kg_per_s") * self._number(row, "scaling", 1.0)
                self.draft.withdraw(name, self._name(row), flow_kg_s)
        if self.tables.get("mass_storage"):
            self.draft.notes.append("Each mass_storage became a steady flow; its capacity is left out.")
