"""A pandapower network, with names for its buses, branches and generators."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import isfinite
from typing import Any, NamedTuple

from scenarios.grids.branches import BusSwitch, GridBranch, list_branches, list_bus_switches
from scenarios.schema.devices.units import Unit
from scenarios.schema.profile import Profile

_NO_LIMIT_MW = 1e6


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
    from_matpower: bool = False  # so its ratings are in MVA, and a plan may move its reference's voltage
    unused: tuple[str, ...] = ()  # what the file holds that did not reach `net`
    promoted: str | None = None  # the generator that balances in place of a reference; see `with_reference`

    def with_reference(self) -> "GridFile":
        """As in MATPOWER: if no reference bus has a generator in service, the first PV bus takes its place."""
        net = self.net
        running = net.gen[net.gen.in_service]
        if not self.from_matpower or net.ext_grid.in_service.any() or running.empty or running.slack.any():
            return self
        first = net.bus.index.get_indexer(running.bus).argmin()
        return replace(self, promoted=f"gen{running.index[first]}")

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
        """Lines, then transformers, then the windings of three-winding transformers."""
        return list_branches(self.net, self._bus_names, by_current=not self.from_matpower)

    @cached_property
    def bus_switches(self) -> dict[str, BusSwitch]:
        """The switches between buses, by name."""
        return list_bus_switches(self.net, self._bus_names)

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

    @cached_property
    def fixed_output(self) -> set[str]:
        """The generators whose output no plan moves. As in pandapower, a gen is controllable unless it says not."""
        gen = self.net.gen
        return {f"gen{label}" for label in gen.index[gen.controllable.eq(False)]} if "controllable" in gen else set()

    @cached_property
    def fixed_voltage(self) -> set[str]:
        """The generators whose voltage no plan moves. In pandapower an external grid is controllable if it says so."""
        ext_grid = self.net.ext_grid.reindex(columns=["controllable"])
        fixed = [] if self.from_matpower else ext_grid.index[~ext_grid.controllable.eq(True)]
        return self.fixed_output | {f"ext_grid{label}" for label in fixed}

    @cached_property
    def generator_names(self) -> set[str]:
        """Of the `units`."""
        return {unit.name for unit in self.units()}

    def kept_units(self, generators: str | None) -> list[Unit]:
        """The units that a case takes from the network, given its key `generators`. DC lines always stay."""
        return ([] if generators == "replace" else self.units()) + self.converters()

    def converters(self) -> list[Unit]:
        """Each DC line as two units of fixed output, which hold their buses' voltages within their reactive ranges.

            received = sent (1 - loss_percent / 100) - loss_mw,   sent = |p_mw|

        Power is sent from the from bus if p_mw is above zero, and otherwise from the to bus.
        """
        units = []
        for label, row in self.net.dcline[self.net.dcline.in_service].to_dict("index").items():
            sent_mw = abs(row["p_mw"])
            received_mw = sent_mw * (1 - row["loss_percent"] / 100) - row["loss_mw"]
            sending_end = "from" if row["p_mw"] > 0 else "to"
            for end in ("from", "to"):
                bus = row[f"{end}_bus"]
                power_mw = 0.0 - sent_mw if end == sending_end else received_mw
                as_generator = {
                    "bus": bus,
                    "vm_pu": self._held_pu.get(bus, row[f"vm_{end}_pu"]),
                    **dict.fromkeys(("p_mw", "min_p_mw", "max_p_mw"), power_mw),
                    **{f"{limit}_q_mvar": row.get(f"{limit}_q_{end}_mvar") for limit in ("min", "max")},
                }
                unit = self._unit("dcline", label, as_generator, cost={})
                units.append(unit.model_copy(update={"name": f"{unit.name}_{end}"}))
        return units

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

        balancing = table == "ext_grid" or bool(row.get("slack")) or f"{table}{label}" == self.promoted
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
