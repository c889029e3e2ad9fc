"""Finding the pandapower network that a case names, and naming its parts."""

import inspect
from collections import Counter
from dataclasses import dataclass
from functools import cache, cached_property
from math import isfinite, nan, sqrt
from pathlib import Path
from typing import Any, NamedTuple

from scenarios.faults import InputError, suggest
from scenarios.schema.power import Unit
from scenarios.schema.profile import Profile

_UNSUPPORTED = ("dcline", "svc", "ssc", "tcsc", "vsc", "xward", "asymmetric_load", "asymmetric_sgen")
_TOKEN_MVA = 9899.0  # converted networks write 9,900 MVA or more for a branch without a rating
_NO_LIMIT_MW = 1e6


class GridBranch(NamedTuple):
    name: str
    table: str  # "line" or "trafo"
    label: int  # its index in that table
    rating_mva: float


@dataclass(frozen=True, eq=False)
class GridFile:
    """A pandapower network, which nothing may modify, and a digest that identifies its content."""

    net: Any
    digest: str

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
            name += f"#{seen[name]}" * (seen[name] > 1)
            rating_mva = rating_mva * row.parallel * row.df if rating_mva < _TOKEN_MVA else nan
            return GridBranch(name, table, row.Index, rating_mva)

        vn_kv = self.net.bus.vn_kv.to_dict()
        lines = [
            branch("line", row, row.from_bus, row.to_bus, sqrt(3) * vn_kv[row.from_bus] * row.max_i_ka)
            for row in self.net.line.itertuples()
        ]
        return lines + [branch("trafo", row, row.hv_bus, row.lv_bus, row.sn_mva) for row in self.net.trafo.itertuples()]

    def units(self) -> list[Unit]:
        """The network's own external grids and generators, named `ext_grid0`, `gen0` and so on."""
        costs = {(row["et"], row["element"]): row for row in self.net.poly_cost.to_dict("records")}
        return [
            self._unit(table, label, row, costs.get((table, label), {}))
            for table in ("ext_grid", "gen")
            for label, row in self.net[table].to_dict("index").items()
            if row["in_service"]
        ]

    def _unit(self, table: str, label: int, row: dict[str, Any], cost: dict[str, Any]) -> Unit:
        def known(key: str, default: Any = None) -> Any:
            return default if row.get(key) is None or not isfinite(row[key]) else float(row[key])

        balancing = table == "ext_grid" or bool(row["slack"])
        power_mw = known("p_mw", 0.0) * known("scaling", 1.0)
        return Unit.model_construct(  # published networks are taken as they are, negative outputs included
            name=f"{table}{label}",
            bus=self._bus_names[row["bus"]],
            balancing=balancing,
            power_mw=None if balancing else Profile.constant(power_mw),
            p_min_mw=known("min_p_mw", -_NO_LIMIT_MW if balancing else min(power_mw, 0.0)),
            p_max_mw=known("max_p_mw", _NO_LIMIT_MW if balancing else max(power_mw, 0.0)),
            vm_pu=float(row["vm_pu"]),
            q_min_mvar=known("min_q_mvar"),
            q_max_mvar=known("max_q_mvar"),
            cost_per_h=cost.get("cp0_eur", 0.0),
            cost_per_mwh=cost.get("cp1_eur_per_mw", 0.0),
            cost_per_mw2h=cost.get("cp2_eur_per_mw2", 0.0),
        )


def read_grid(network: str, folder: Path) -> GridFile:
    """One of pandapower's built-in networks, by the name of its function."""
    grid = _built_in(network)
    if held := [table for table in _UNSUPPORTED if table in grid.net and grid.net[table].in_service.any()]:
        raise InputError(f"{network} holds {', '.join(held)} elements, which are not modelled; remove them")
    return grid


@cache
def _built_in(name: str) -> GridFile:
    import pandapower.networks  # takes seconds, so only cases with a grid pay for it

    makers = {
        key: maker
        for key, maker in inspect.getmembers(pandapower.networks, inspect.isfunction)
        if maker.__module__.startswith("pandapower.networks") and not key.startswith(("_", "get_", "sorted_"))
    }
    if name not in makers:
        raise InputError(f"pandapower has no network {name!r}; {suggest(name, makers)}")
    try:
        return GridFile(makers[name](), digest=name)
    except TypeError:
        raise InputError(f"pandapower's {name} needs arguments; choose a network that needs none") from None
