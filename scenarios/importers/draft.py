"""A gas network while it is being read, and the steps that finish it as a case, whatever its format."""

from collections import Counter
from typing import Any

from scipy.cluster.hierarchy import DisjointSet

from hcng_base.atmosphere import ATMOSPHERE_BAR
from hcng_base.errors import InputError, suggest
from hcng_base.wording import listed
from scenarios.importers.controls import assume_controls
from scenarios.importers.imported import MOST_ELEMENTS, MOST_FAULTS, Imported, Raw, check_scale, refuse_any, tidy
from scenarios.schema.case import CASE_FORMAT

_LINKS = ("pipes", "compressors", "regulators", "valves", "resistors")
_SHORTEST_PIPE_KM = 0.001
_LEAST_BAR = 0.5  # that a case accepts


class Draft:
    """Rows are in a case's keys and units. Faults gather until `check` reports them together."""

    def __init__(self, origin: object) -> None:
        self.origin = origin
        self.properties: Raw = {}
        self.gas: dict[str, list[Raw]] = {table: [] for table in ("nodes", *_LINKS, "sources", "loads")}
        self.notes: list[str] = []
        self.faults: list[str] = []

    def add(self, table: str, name: str, ends: tuple[str, str] | None = None, **values: Any) -> Raw:
        """Values that are None are left out."""
        row = {"name": name} | ({"from": ends[0], "to": ends[1]} if ends else {})
        self.gas[table].append(row | {key: value for key, value in values.items() if value is not None})
        return self.gas[table][-1]

    def withdraw(self, name: str, node: str, flow_kg_s: float) -> None:
        """A load, or a source if the flow is negative."""
        self.add("loads" if flow_kg_s >= 0 else "sources", name, node=node, flow_kg_s=abs(flow_kg_s))

    def note(self, what: str, names: Any) -> None:
        """A note that lists `names`, unless there are none."""
        if shown := listed(names):
            self.notes.append(f"{what}: {shown}.")

    def limit(self, count: int) -> None:
        if count > MOST_ELEMENTS:
            raise InputError(f"{self.origin}: has more than {MOST_ELEMENTS:,} elements; import a part of it")

    def check(self) -> None:
        refuse_any(self.origin, list(dict.fromkeys(self.faults)))

    def doubt_absolute(self) -> None:
        """For pressures that were only taken to be absolute: one below the atmosphere's is probably gauge."""
        stated = [(row, "p_max_bar") for row in self.gas["nodes"]]
        stated += [(row, "pressure_bar") for row in self.gas["sources"]]
        stated = [(row, key) for row, key in stated if 0 < row.get(key, 0) < ATMOSPHERE_BAR]
        if not stated:
            return
        bar, name = min((row[key], row["name"]) for row, key in stated)
        doubt = f"{name!r} has a pressure of {bar:g} bar, which is below the atmosphere's"
        if bar < _LEAST_BAR:
            raise InputError(f"{self.origin}: {doubt}; if the file's pressures are gauge, give `gauge=True`")
        self.notes.append(f"{doubt}; if the file's pressures are gauge, import it again and say so.")

    def finish(self, name: str, scale: float, pressure_bar: float | None) -> Imported:
        check_scale(scale)
        gas = self.gas
        self.limit(sum(len(gas[table]) for table in ("nodes", *_LINKS)))
        self._check_names()
        self._drop_idle_parts()
        short = [pipe for pipe in gas["pipes"] if 0 <= pipe["length_km"] < _SHORTEST_PIPE_KM]
        gas["pipes"] = [pipe for pipe in gas["pipes"] if not 0 <= pipe["length_km"] < _SHORTEST_PIPE_KM]
        for pipe in short:
            self.add("valves", pipe["name"], (pipe["from"], pipe["to"]), flow_max_kg_s=pipe.get("flow_max_kg_s"))
        self.note("Pipes shorter than a metre became open valves", (pipe["name"] for pipe in short))
        for row in gas["sources"] + gas["loads"]:
            row |= {key: scale * row[key] for key in ("flow_kg_s", "flow_min_kg_s", "power_mw") if key in row}
        self.notes.append(f"The flows are held all day at {scale:g} times the file's.")
        if not any(load.get("flow_kg_s") or load.get("power_mw") for load in gas["loads"]):
            self.notes.append("No gas is drawn anywhere; give the loads their flows.")
        self._replace_held(pressure_bar)
        shut = [valve for valve in gas["valves"] if valve.get("open") == 0]  # by the file, so not to be assumed open
        operable = gas | {"valves": [valve for valve in gas["valves"] if valve.get("open") != 0]}
        controls = assume_controls(operable, {}, pressure_bar)
        self.note("These valves are shut in the file", (valve["name"] for valve in shut))
        if gas["compressors"]:
            controls.append("Compressors work only from `from` to `to`, and are assumed to draw no fuel or power.")
        tables = {table: rows for table, rows in gas.items() if rows}
        case = {"format": CASE_FORMAT, "name": name, "gas": tidy(self.properties | tables)}
        return Imported(case, controls + self.notes)

    def _check_names(self) -> None:
        nodes = dict.fromkeys(node["name"] for node in self.gas["nodes"])
        for table, rows in self.gas.items():
            for name, count in Counter(row["name"] for row in rows).items():
                if count > 1:
                    self.faults.append(f"{count} {table} are named {name!r}; give each its own name")
                if "\ufffd" in name:
                    self.faults.append(f"the name {name!r} is not UTF-8 text; save the file as UTF-8")
            for row in rows:
                for node in (row[key] for key in ("from", "to", "node") if key in row and row[key] not in nodes):
                    remedy = suggest(node, nodes) if len(self.faults) < MOST_FAULTS else ""
                    self.faults.append(f"{table}[{row['name']!r}]: no node is named {node!r}; {remedy}")
        if not self.gas["sources"] and not self.faults:
            self.faults.append(
                "nothing supplies gas; add a supply or a held pressure (in a table, under the heading `supply` or "
                "`pressure`: columns with unknown headings are left out)"
            )
        self.check()

    def _drop_idle_parts(self) -> None:
        """A case may have no part without a source. Such a part is a fault if it has a load, and else is dropped."""
        parts = DisjointSet(node["name"] for node in self.gas["nodes"])
        for link in (link for table in _LINKS for link in self.gas[table]):
            parts.merge(link["from"], link["to"])
        supplied = {parts[source["node"]] for source in self.gas["sources"]}
        idle = dict.fromkeys(name for name in parts if parts[name] not in supplied)
        if cut_off := listed(load["node"] for load in self.gas["loads"] if load["node"] in idle):
            self.faults.append(f"no supply reaches the loads at {cut_off}; connect or remove them")
        self.check()
        self.gas["nodes"] = [node for node in self.gas["nodes"] if node["name"] not in idle]
        for table in _LINKS:
            self.gas[table] = [link for link in self.gas[table] if link["from"] not in idle]
        self.note("Left out with their connections, since no supply reaches them, are the nodes", idle)

    def _replace_held(self, pressure_bar: float | None) -> None:
        held = [source for source in self.gas["sources"] if "pressure_bar" in source]
        if pressure_bar is None or not held:
            return
        if len(held) > 1:
            raise InputError(
                f"{self.origin}: holds pressures at {listed(source['node'] for source in held)}, which one pressure "
                "cannot replace; import it without, and edit the case"
            )
        self.notes.append(f"{held[0]['name']} holds {pressure_bar:g} bar, not the file's {held[0]['pressure_bar']:g}.")
        held[0]["pressure_bar"] = pressure_bar
