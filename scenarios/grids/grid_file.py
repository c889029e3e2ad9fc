"""A pandapower network, with names for its buses, branches and generators."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from math import isfinite, nan, sqrt
from typing import Any, NamedTuple

from scenarios.schema.devices.units import Unit
from scenarios.schema.profile import Profile

_TOKEN_MVA = 9899.0  # converted networks write 9,900 MVA or more for a branch without a rating
_NO_LIMIT_MW = 1e6


class GridBranch(NamedTuple):
    name: str
    table: str  # "line" or "trafo"
    label: int  # its index in that table
    rating_mva: float


class GridSource(NamedTuple):
    """The file that a grid was read from, kept so that a saved case can hold it."""

    format: str  # "matpower" or "pandapower"
    text: str


@dataclass(frozen=True, eq=False)
class GridFile:
    """A pandapower network, which nothing may modify, and a digest that identifies its content."""

    net: Any
    digest: str
    source: GridSource | None = None

    @cached_property
    def buses(self) -> dict[str, int]:
        """Bus names to pandapower indices. The indices serve as names unless every bus has one of its own."""
        names = [str(name) for name in self.net.bus.name.dropna()]
        if len(set(names)) < len(self.net.bus):
            names = [str(label) for label in self.net.bus.index]
        return dict(zip(names, map(int, self.net.bus.index), strict=True))

    @cached_property
    def _bus_names(self) -> dict[int, str]:
        return {label: name for name, label in self.buses.items()}

    @cached_property
    def branches(self) -> list[GridBranch]:
        """Lines, then transformers, named `from-to`; parallel ones get `#2`, `#3` and so on."""
        seen: Counter[str] = Counter()

        def branch(table: str, row: Any, start: int, end: int, rating_mva: float) -> GridBranch:
            name = f"{self._bus_names[start]}-{self._bus_names[end]}"
            seen[name] += 1
            if seen[name] > 1:
                name += f"#{seen[name]}"
            rating_mva = rating_mva * row.parallel * row.df if rating_mva < _TOKEN_MVA else nan
            return GridBranch(name, table, row.Index, rating_mva)

        vn_kv = self.net.bus.vn_kv.to_dict()
        lines = [
            branch("line", row, row.from_bus, row.to_bus, sqrt(3) * vn_kv[row.from_bus] * row.max_i_ka)
            for row in self.net.line.itertuples()
        ]
        return lines + [branch("trafo", row, row.hv_bus, row.lv_bus, row.sn_mva) for row in self.net.trafo.itertuples()]

    @cached_property
    def load_mva(self) -> dict[str, complex]:
        """The load of each bus that draws active power."""
        loads = self.net.load[self.net.load.in_service]
        by_label = ((loads.p_mw + 1j * loads.q_mvar) * loads.scaling).groupby(loads.bus).sum().to_dict()
        return {bus: by_label[label] for bus, label in self.buses.items() if by_label.get(label, 0).real > 0}

    @cached_property
    def controllable_sgens(self) -> Any:
        """The static generators that count as generators. Converters write a bus's second generator as one."""
        sgen = self.net.sgen
        return sgen[sgen.controllable.eq(True)] if "controllable" in sgen else sgen.iloc[:0]

    @cached_property
    def _held_pu(self) -> dict[int, float]:
        tables = (rows[rows.in_service] for rows in (self.net.ext_grid, self.net.gen))
        return {bus: float(vm_pu) for rows in tables for bus, vm_pu in zip(rows.bus, rows.vm_pu, strict=True)}

    @cached_property
    def fixed_reactive(self) -> set[str]:
        """The units that hold no voltage: static generators at buses where no generator holds one."""
        return {f"sgen{label}" for label, bus in self.controllable_sgens.bus.items() if bus not in self._held_pu}

    def units(self) -> list[Unit]:
        """The network's own generators, named `ext_grid0`, `gen0`, `sgen0` and so on."""
        costs = {(row["et"], row["element"]): row for row in self.net.poly_cost.to_dict("records")}
        tables = {"ext_grid": self.net.ext_grid, "gen": self.net.gen, "sgen": self.controllable_sgens}
        return [
            self._unit(table, label, row, costs.get((table, label), {}))
            for table, rows in tables.items()
            for label, row in rows.to_dict("index").items()
            if row["in_service"]
        ]

    def _unit(self, table: str, label: int, row: dict[str, Any], cost: dict[str, Any]) -> Unit:
        def known(key: str, default: Any = None) -> Any:
            return default if row.get(key) is None or not isfinite(row[key]) else float(row[key])

        balancing = table == "ext_grid" or bool(row.get("slack"))
        power_mw = known("p_mw", 0.0) * known("scaling", 1.0)
        reactive_mvar = known("q_mvar", 0.0) * known("scaling", 1.0) if table == "sgen" else None
        fixed = f"{table}{label}" in self.fixed_reactive
        return Unit.model_construct(  # published networks are taken as they are, negative outputs included
            name=f"{table}{label}",
            bus=self._bus_names[row["bus"]],
            balancing=balancing,
            power_mw=None if balancing else Profile.constant(power_mw),
            p_min_mw=known("min_p_mw", -_NO_LIMIT_MW if balancing else min(power_mw, 0.0)),
            p_max_mw=known("max_p_mw", _NO_LIMIT_MW if balancing else max(power_mw, 0.0)),
            vm_pu=self._held_pu.get(row["bus"], 1.0) if table == "sgen" else float(row["vm_pu"]),
            q_min_mvar=reactive_mvar if fixed else known("min_q_mvar", reactive_mvar),
            q_max_mvar=reactive_mvar if fixed else known("max_q_mvar", reactive_mvar),
            cost_per_h=cost.get("cp0_eur", 0.0),
            cost_per_mwh=cost.get("cp1_eur_per_mw", 0.0),
            cost_per_mw2h=cost.get("cp2_eur_per_mw2", 0.0),
        )
