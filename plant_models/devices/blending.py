"""A blending station (Qiu et al.): its own use of power, its export and its mixing zone."""

from collections.abc import Sequence

import numpy as np

from hcng_base.arrays import Flags, Floats, Ints, field
from plant_models.channels import names
from plant_models.devices.base import DeviceModel, PlantParts, bus_rows
from plant_models.devices.methanation import Reactors, methane_mol_kg
from plant_models.gas.properties import CH4_KG_MOL, CH4_MJ_KG, H2_KG_MOL, H2_MJ_KG
from plant_models.grid.balance import Cuts
from scenarios.schema.case import Case
from scenarios.schema.devices.blending import MIXING_ZONE, STATION_PLANT
from scenarios.schema.devices.renewables import RENEWABLE
from scenarios.schema.devices.sources import SOURCE
from scenarios.schema.devices.stations import MOST_MIXING_HVF, STATION, Station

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


class StationPlants(DeviceModel):
    """Qiu's (25), (29), (44) and (49), with powers in MW:

    auxiliary = compression_fraction × electrolyser + reactor's MJ/kg × its hydrogen in kg/s
    export = output of the sites at its bus - electrolyser - auxiliary
    cost = wheeling price × max(export, 0)
    """

    kind = STATION_PLANT
    adds_to_load = True

    def __init__(self, case: Case, plant: PlantParts) -> None:
        super().__init__(case, plant)
        stations = case.stations
        self._rows = np.array([stations.index(station) for station in self.elements])
        self._stations = plant.terminals.readings[STATION]
        self._buses = bus_rows(case, [station.bus for station in stations])
        self._auxiliary_mw = np.zeros(len(stations))
        self._own_sites = own_sites(case)
        self._compression = field(stations, "compression_fraction")
        self._loss_per_s = self_discharge_per_s(stations)
        self._wheeling_per_mwh = field(self.elements, "wheeling_per_mwh")
        self._reactors = plant.find(Reactors)
        self._reactor_mj_kg = MJ_PER_KWH * field(case.reactors, "methanation_kwh_kg")

    def prepare(self, step_s: float) -> None:
        """The loss comes first, so that the stations see the room that is really left."""
        store_kg = self._stations["store_kg"]
        rate_per_s = -np.expm1(-self._loss_per_s * step_s) / step_s if step_s else self._loss_per_s
        lost_kg_s = rate_per_s * store_kg
        self.readings["self_discharge_kg_s"] = lost_kg_s[self._rows]
        store_kg -= step_s * lost_kg_s

    def drive(self, step_s: float) -> None:
        self._supply_reactors(self.plant.terminals.nodes[STATION] >= 0)
        self._auxiliary_mw = self._compression * self._stations["power_mw"] + self._reactors_mw()
        np.subtract.at(self.plant.bus_mva, self._buses, self._auxiliary_mw)
        self._meter()

    def follow_grid(self, step_s: float, cuts: Cuts) -> None:
        self._supply_reactors(cuts.served_share[self._buses])
        self._auxiliary_mw = self._auxiliary_mw * cuts.served_share[self._buses]
        self._meter()

    def _supply_reactors(self, share: Floats | Flags) -> None:
        """A reactor that needs power makes only the share of its methane that its station gets the power for."""
        if self._reactors:
            supplied = share[self._reactors.table["station"]]
            self._reactors.feeds["setting"] *= np.where(self._reactor_mj_kg > 0, supplied, 1.0)

    def _reactors_mw(self) -> Floats | float:
        """The power that each station's reactor draws."""
        if not self._reactors:
            return 0.0
        methane_kg_s = self._reactors.feeds["setting"]
        return self._reactors.by_station(self._reactor_mj_kg * methane_kg_s / self._reactors.table["methane_kg_kg"])

    def _meter(self) -> None:
        sites_mw = self._own_sites @ self.plant.terminals.readings[RENEWABLE]["power_mw"]
        self.readings["auxiliary_mw"] = self._auxiliary_mw[self._rows]
        self.readings["export_mw"] = (sites_mw - self._stations["power_mw"] - self._auxiliary_mw)[self._rows]

    def account(self, step_s: float) -> None:
        self.plant.totals["cost_per_h"] += self._wheeling_per_mwh @ np.maximum(self.readings["export_mw"], 0)


class MixingZones(DeviceModel):
    """Ratio controllers, for Qiu's (50) to (53). Each writes its station's `inject_kg_s`, which then saturates as ever.

    To bring q moles of a source's gas with an HVF of x, and m of the reactor's methane, to an HVF of r takes
    h = (d q + r m) / (1 - r) of hydrogen, with d = max(r - x, 0). A source that holds a pressure gives whatever the
    network draws, so there q = Q - m - h, with the zone's whole flow Q as it was metered in the last step.
    """

    kind = MIXING_ZONE

    def __init__(self, case: Case, plant: PlantParts) -> None:
        super().__init__(case, plant)
        self._rows, self._sources = zones(case)
        sources, mesh = [case.gas.sources[row] for row in self._sources], plant.gas.mesh
        self._held = field(sources, "holds_pressure") > 0
        self._own_kg_mol = mesh.gases["kg_mol"][mesh.feeds["gas"]][self._sources]
        self._range_kg_s = field(sources, "flow_min_kg_s", 0.0), field(sources, "flow_max_kg_s", np.inf)
        self._reactors = plant.find(Reactors)
        self._methane_mol_kg = methane_mol_kg(case)
        self._metered_mol_s = self.memory["metered_mol_s"] = np.zeros(len(sources))

        self._stations = plant.terminals.readings[STATION]
        self._asked_hvf = self.input("mixing_hvf")
        self._asked_kg_s = plant.inputs.of(STATION, "inject_kg_s")
        self._source_hvf = plant.inputs.of(SOURCE, "hvf")
        self._source_on = plant.inputs.of(SOURCE, "in_service")
        self._source_per_mwh = plant.inputs.of(SOURCE, "price_per_mwh")

    def prepare(self, step_s: float) -> None:
        hvf, given_hvf = self._hvfs()
        running = self._source_on[self._sources] >= 0.5
        gap = np.maximum(hvf - given_hvf, 0) * running
        methane_mol_s = self._asked_methane_mol_s()
        set_kg_s = np.clip(self.plant.inputs["source_setting"][self._sources], *self._range_kg_s)
        metered_mol_s = np.maximum(self._metered_mol_s - methane_mol_s, 0)
        gas_mol_s = np.where(self._held, metered_mol_s, set_kg_s / self._kg_mol(given_hvf))
        hydrogen_mol_s = (gap * gas_mol_s + hvf * methane_mol_s) / (1 - hvf + gap * self._held)
        self._asked_kg_s[self._rows] = H2_KG_MOL * hydrogen_mol_s

    def set_gas(self, step_s: float) -> None:
        """Before the start nothing has been metered, so a source that holds a pressure delivers the blend itself."""
        if not step_s:
            self.plant.gas.mesh.feeds["hvf"][self._sources[self._held]] = np.maximum(*self._hvfs())[self._held]

    def account(self, step_s: float) -> None:
        _, given_hvf = self._hvfs()
        if not step_s:
            self._account_for_start(given_hvf)
        fed = self.plant.gas.out.feeds[self._sources]
        hydrogen_kg_s = self._stations["inject_kg_s"][self._rows]
        methane_kg_s: Floats | float = 0.0
        if self._reactors:
            methane_kg_s = self._reactors.by_station(self._reactors.readings["methane_kg_s"])[self._rows]
        gas_mol_s = np.maximum(fed["flow_kg_s"], 0) / self._kg_mol(given_hvf)
        hydrogen_mol_s = hydrogen_kg_s / H2_KG_MOL
        self._metered_mol_s[:] = gas_mol_s + hydrogen_mol_s + methane_kg_s / CH4_KG_MOL

        readings = self.readings
        readings["mixing_hvf"] = (hydrogen_mol_s + given_hvf * gas_mol_s) / np.maximum(self._metered_mol_s, 1e-300)
        readings["mixing_shortfall_kg_s"] = np.maximum(self._asked_kg_s[self._rows] - hydrogen_kg_s, 0)
        readings["blend_mw"] = np.maximum(fed["power_mw"], 0) + H2_MJ_KG * hydrogen_kg_s + CH4_MJ_KG * methane_kg_s

    def _account_for_start(self, given_hvf: Floats) -> None:
        """The hydrogen that `set_gas` put into a source's gas is the station's."""
        sources, fed = self._sources, self.plant.gas.out.feeds
        hvf = self.plant.gas.mesh.feeds["hvf"][sources]
        blend_mol_s = np.maximum(fed["flow_kg_s"][sources], 0) / self._kg_mol(hvf)
        added_kg_s = H2_KG_MOL * blend_mol_s * (hvf - given_hvf) / np.maximum(1 - given_hvf, 1 - MOST_MIXING_HVF)
        fed["flow_kg_s"][sources] -= added_kg_s
        fed["power_mw"][sources] -= H2_MJ_KG * added_kg_s
        self.plant.totals["cost_per_h"] -= H2_MJ_KG * added_kg_s @ self._source_per_mwh[sources]
        self._stations["inject_kg_s"][self._rows] += added_kg_s
        self._asked_kg_s[self._rows] += added_kg_s

    def _hvfs(self) -> tuple[Floats, Floats]:
        """The one to hold, and that of the source's own gas."""
        return np.clip(self._asked_hvf, 0, MOST_MIXING_HVF), self._source_hvf[self._sources]

    def _kg_mol(self, hvf: Floats) -> Floats:
        return hvf * H2_KG_MOL + (1 - hvf) * self._own_kg_mol

    def _asked_methane_mol_s(self) -> Floats | float:
        if not self._reactors:
            return 0.0
        asked_kg_s = np.clip(self._reactors.asked_kg_s, 0, self._reactors.table["methanation_max_kg_s"])
        return self._reactors.by_station(asked_kg_s * self._methane_mol_kg)[self._rows]


MODELS = (StationPlants, MixingZones)
