"""A blending station (Qiu et al.): its own use of power, its export and its mixing zone."""

from collections.abc import Iterator, Sequence

import numpy as np

from hcng_base.arrays import Floats, Ints, field, records
from plant_models.channels import Block, Channel, names
from plant_models.devices.base import Bound, Equipment, Works
from plant_models.devices.methanation import methane_mol_kg, reactors_of
from plant_models.gas.properties import CH4_KG_MOL, CH4_MJ_KG, H2_KG_MOL, H2_MJ_KG
from plant_models.inputs import Entry, given
from scenarios.schema.case import Case
from scenarios.schema.power import MOST_MIXING_HVF, Station

MJ_PER_KWH = 3.6


def self_discharge_per_s(stations: Sequence[Station]) -> Floats:
    """The λ of dS/dt = -λ S that leaves 1 - σ of the content after an hour, as in Qiu's (44)."""
    return -np.log1p(-field(stations, "self_discharge_per_h")) / 3600


def own_sites(case: Case) -> Floats:
    """A row for each station, with a one for each renewable site at its bus."""
    owned = [[site.bus == station.bus for site in case.renewables] for station in case.stations]
    return np.array(owned, float).reshape(len(case.stations), len(case.renewables))


def zones(case: Case) -> tuple[Ints, Ints]:
    """The rows of the stations that have a mixing zone, and of their sources."""
    rows = [k for k, station in enumerate(case.stations) if station.mixes_with]
    sources = [names(case.gas.sources).index(case.stations[k].mixes_with or "") for k in rows]
    return np.array(rows, int), np.array(sources, int)


def _has_plant(station: Station) -> bool:
    own_use = station.compression_fraction or station.methanation_kwh_kg or station.self_discharge_per_h
    return bool(own_use) or station.meters_export


class StationPlant(Equipment):
    """Qiu's (25), (29), (44) and (49)."""

    def __init__(self, case: Case, works: Works) -> None:
        super().__init__(case, works)
        stations, buses = case.stations, list(case.network.buses)
        self._rows = np.flatnonzero([_has_plant(station) for station in stations])
        self._buses, self._sites = np.array([buses.index(station.bus) for station in stations]), own_sites(case)
        self._compression, self._loss_per_s = field(stations, "compression_fraction"), self_discharge_per_s(stations)
        self._wheeling_per_mwh = field(stations, "wheeling_per_mwh")[self._rows]
        self._reactors, self._reactor_mj_kg = (
            reactors_of(works),
            MJ_PER_KWH * field(case.reactors, "methanation_kwh_kg"),
        )
        self._out = out = records(len(self._rows), "auxiliary_mw export_mw self_discharge_kg_s")
        self.blocks, self.state = [Block("station", [stations[row].name for row in self._rows], out)], [out]

    @staticmethod
    def is_in(case: Case) -> bool:
        return any(map(_has_plant, case.stations))

    @staticmethod
    def bounds(case: Case) -> Iterator[Bound]:
        for station in filter(_has_plant, case.stations):
            low_mw, high_mw = station.export_min_mw, station.export_max_mw
            yield Bound("branch", Channel("station", station.name, "export_mw"), low_mw, high_mw, station.p_max_mw)

    def command(self, step_s: float) -> None:
        """The loss comes first, so that the devices see the room that is really left."""
        store_kg = self.works.devices.station_out["store_kg"]
        rate_per_s = -np.expm1(-self._loss_per_s * step_s) / step_s if step_s else self._loss_per_s
        self._out["self_discharge_kg_s"] = (lost_kg_s := rate_per_s * store_kg)[self._rows]
        store_kg -= step_s * lost_kg_s

    def drive(self, step_s: float) -> None:
        devices = self.works.devices
        power_mw = devices.station_out["power_mw"]
        auxiliary_mw = self._compression * power_mw + self._run_reactors()
        np.subtract.at(self.works.bus_mva, self._buses, auxiliary_mw)
        export_mw = self._sites @ devices.renewable_out["power_mw"] - power_mw - auxiliary_mw
        self._out["auxiliary_mw"], self._out["export_mw"] = auxiliary_mw[self._rows], export_mw[self._rows]

    def _run_reactors(self) -> Floats | float:
        """The power that each station's reactor draws. One that needs any stops while its bus is dead."""
        if not self._reactors:
            return 0.0
        table, methane_kg_s = self._reactors.table, self.works.gas.mesh.feeds["setting"]
        dead = self.works.devices.stations["node"][table["station"]] < 0
        methane_kg_s[table["feed"]] *= ~(dead & (self._reactor_mj_kg > 0))
        return self._reactors.by_station(self._reactor_mj_kg * methane_kg_s[table["feed"]] / table["methane_kg_kg"])

    def book(self, step_s: float) -> None:
        self.works.totals["cost_per_h"] += self._wheeling_per_mwh @ np.maximum(self._out["export_mw"], 0)


class MixingZones(Equipment):
    """Ratio controllers, for Qiu's (50) to (53). Each writes its station's `inject_kg_s`, which then saturates as ever.

    To bring q moles of a source's gas with an HVF of x, and m of the reactor's methane, to an HVF of r takes
    h = (d q + r m) / (1 - r) of hydrogen, with d = max(r - x, 0). A source that holds a pressure gives whatever the
    network draws, so there q = Q - m - h, with the zone's whole flow Q as it was metered in the last step.
    """

    def __init__(self, case: Case, works: Works) -> None:
        super().__init__(case, works)
        self._rows, self._sources = zones(case)
        sources, mesh = [case.gas.sources[row] for row in self._sources], works.gas.mesh
        self._held, self._own_kg_mol = field(sources, "holds_pressure") > 0, mesh.gases["kg_mol"][mesh.feeds["gas"]]
        self._range_kg_s = field(sources, "flow_min_kg_s", 0.0), field(sources, "flow_max_kg_s", np.inf)
        self._reactors, self._methane_mol_kg = reactors_of(works), methane_mol_kg(case)
        self.out = out = records(len(sources), "mixing_hvf mixing_shortfall_kg_s blend_mw")
        self._metered_mol_s = np.zeros(len(sources))
        self.blocks = [Block("station", [case.stations[row].name for row in self._rows], out)]
        self.state = [out, self._metered_mol_s]

    @staticmethod
    def is_in(case: Case) -> bool:
        return any(station.mixes_with for station in case.stations)

    @staticmethod
    def setpoints(case: Case) -> dict[str, list[Entry]]:
        return {"mixing_hvf": given("station", [case.stations[row] for row in zones(case)[0]], "mixing_hvf")}

    @staticmethod
    def bounds(case: Case) -> Iterator[Bound]:
        for station in (case.stations[row] for row in zones(case)[0]):
            shortfall = Channel("station", station.name, "mixing_shortfall_kg_s")
            yield Bound("hvf", shortfall, None, 0, station.inject_max_kg_s)

    def command(self, step_s: float) -> None:
        inputs, sources, (hvf, given_hvf) = self.works.inputs, self._sources, self._hvfs()
        running = inputs["source_on"][sources] >= 0.5
        gap, methane_mol_s = np.maximum(hvf - given_hvf, 0) * running, self._asked_methane_mol_s()
        set_mol_s = np.clip(inputs["source_setting"][sources], *self._range_kg_s) / self._kg_mol(given_hvf)
        gas_mol_s = np.where(self._held, np.maximum(self._metered_mol_s - methane_mol_s, 0), set_mol_s)
        hydrogen_mol_s = (gap * gas_mol_s + hvf * methane_mol_s) / (1 - hvf + gap * self._held)
        inputs["inject_kg_s"][self._rows] = H2_KG_MOL * hydrogen_mol_s

    def couple(self, step_s: float) -> None:
        """Before the start nothing has been metered, so a source that holds a pressure delivers the blend itself."""
        if not step_s:
            self.works.gas.mesh.feeds["hvf"][self._sources[self._held]] = np.maximum(*self._hvfs())[self._held]

    def book(self, step_s: float) -> None:
        works, given_hvf = self.works, self._hvfs()[1]
        if not step_s:
            self._book_start(given_hvf)
        fed, hydrogen_kg_s = works.gas.out.feeds[self._sources], works.devices.station_out["inject_kg_s"][self._rows]
        methane_kg_s = (
            self._reactors.by_station(self._reactors.out["methane_kg_s"])[self._rows] if self._reactors else 0
        )
        gas_mol_s, hydrogen_mol_s = np.maximum(fed["flow_kg_s"], 0) / self._kg_mol(given_hvf), hydrogen_kg_s / H2_KG_MOL
        self._metered_mol_s[:] = gas_mol_s + hydrogen_mol_s + methane_kg_s / CH4_KG_MOL
        self.out["mixing_hvf"] = (hydrogen_mol_s + given_hvf * gas_mol_s) / np.maximum(self._metered_mol_s, 1e-300)
        self.out["mixing_shortfall_kg_s"] = np.maximum(works.inputs["inject_kg_s"][self._rows] - hydrogen_kg_s, 0)
        self.out["blend_mw"] = np.maximum(fed["power_mw"], 0) + H2_MJ_KG * hydrogen_kg_s + CH4_MJ_KG * methane_kg_s

    def _book_start(self, given_hvf: Floats) -> None:
        """The hydrogen that `couple` put into a source's gas is the station's."""
        works, sources = self.works, self._sources
        hvf, fed = works.gas.mesh.feeds["hvf"][sources], works.gas.out.feeds
        blend_mol_s = np.maximum(fed["flow_kg_s"][sources], 0) / self._kg_mol(hvf)
        added_kg_s = H2_KG_MOL * blend_mol_s * (hvf - given_hvf) / np.maximum(1 - given_hvf, 1 - MOST_MIXING_HVF)
        fed["flow_kg_s"][sources] -= added_kg_s
        fed["power_mw"][sources] -= H2_MJ_KG * added_kg_s
        works.totals["cost_per_h"] -= H2_MJ_KG * added_kg_s @ works.inputs["price_per_mwh"][sources]
        works.devices.station_out["inject_kg_s"][self._rows] += added_kg_s
        works.inputs["inject_kg_s"][self._rows] += added_kg_s

    def _hvfs(self) -> tuple[Floats, Floats]:
        """The one to hold, and that of the source's own gas."""
        inputs = self.works.inputs
        return np.clip(inputs["mixing_hvf"], 0, MOST_MIXING_HVF), inputs["source_hvf"][self._sources]

    def _kg_mol(self, hvf: Floats) -> Floats:
        return hvf * H2_KG_MOL + (1 - hvf) * self._own_kg_mol[self._sources]

    def _asked_methane_mol_s(self) -> Floats | float:
        if not self._reactors:
            return 0.0
        asked_kg_s = np.clip(self.works.inputs["methanation_kg_s"], 0, self._reactors.table["methanation_max_kg_s"])
        return self._reactors.by_station(asked_kg_s * self._methane_mol_kg)[self._rows]
