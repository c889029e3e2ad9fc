"""Reactors that turn a station's stored hydrogen into methane, by Sabatier's 4 H2 + CO2 → CH4 + 2 H2O.

methane = CO2 taken up = η m / (4 M_H2)       mol/s, for m kg/s of hydrogen and an efficiency η
"""

import numpy as np

from hcng_base.arrays import Floats, Records, field
from plant_models.compiled import bind, kernel
from plant_models.devices.base import DeviceModel, PlantParts, element_table
from plant_models.devices.stations import Stations, draw_on_store
from plant_models.gas.mesh import feed_rows
from plant_models.gas.properties import CH4_KG_MOL, CO2_KG_MOL, H2_KG_MOL
from plant_models.grid.balance import Cuts
from scenarios.schema.case import Case
from scenarios.schema.devices.methanation import REACTOR


def methane_mol_kg(case: Case) -> Floats:
    """Each reactor's yield per kg of hydrogen. It takes as many moles of CO2."""
    return field(case.reactors, "methanation_efficiency") / (4 * H2_KG_MOL)


class Reactors(DeviceModel):
    """A reactor shares its station's store with the injection."""

    kind = REACTOR

    def __init__(self, case: Case, plant: PlantParts) -> None:
        super().__init__(case, plant)
        self.table = table = element_table(self.elements, "methanation_max_kg_s co2_per_t", "methane_kg_kg", "station")
        table["methane_kg_kg"] = methane_mol_kg(case) * CH4_KG_MOL
        table["station"] = [k for k, station in enumerate(case.stations) if station.methanation_max_kg_s]
        self.asked_kg_s = self.input("methanation_kg_s")
        self.feeds = plant.gas.mesh.feeds[feed_rows(case, REACTOR)]
        self._station_count = len(case.stations)

        stations = plant.model(Stations)
        self._stations = stations.readings
        own = table, stations.table, stations.readings
        fed = plant.gas.out.feeds[feed_rows(case, REACTOR)]
        self._drive = bind(_drive, *own, self.asked_kg_s, self.feeds)
        self._account = bind(_account, *own, self.readings, fed, plant.totals)

    def by_station(self, values: Floats) -> Floats:
        """A value for each reactor, as one for each station."""
        return np.bincount(self.table["station"], values, self._station_count).astype(float)

    def drive(self, step_s: float) -> None:
        self._drive(step_s)

    def follow_grid(self, step_s: float, cuts: Cuts) -> None:
        """The grid has settled the stations' power, so only the split of their hydrogen may change."""
        settled = self._stations[["power_mw", "overflow_kg_s"]].copy()
        self._stations["overflow_kg_s"] = 0.0
        self._drive(step_s)
        self._stations[["power_mw", "overflow_kg_s"]] = settled

    def account(self, step_s: float) -> None:
        self._account(step_s)


MODELS = (Reactors,)


@kernel
def _drive(
    table: Records, stations: Records, station_readings: Records, asked_kg_s: Floats, feeds: Records, step_s: float
) -> None:
    """Balance each store again, now with its reactor. An empty one holds back reactor and injection in proportion."""
    for k in range(len(table)):
        reactor = table[k]
        station, reading = stations[reactor.station], station_readings[reactor.station]
        power_mw = reading.power_mw + reading.overflow_kg_s / station.stored_kg_mj
        inject_kg_s = reading.inject_kg_s + reading.shortage_kg_s * station.discharge_efficiency
        hydrogen_kg_s = min(max(asked_kg_s[k], 0.0), reactor.methanation_max_kg_s)
        wanted_kg_s = inject_kg_s + hydrogen_kg_s
        share = draw_on_store(station, reading, power_mw, wanted_kg_s, step_s) / max(wanted_kg_s, 1e-300)
        reading.inject_kg_s = share * inject_kg_s
        feeds[k].setting = share * hydrogen_kg_s * reactor.methane_kg_kg


@kernel
def _account(
    table: Records,
    stations: Records,
    station_readings: Records,
    readings: Records,
    fed: Records,
    totals: Records,
    step_s: float,
) -> None:
    """A reactor makes only as much as the gas network takes."""
    for k in range(len(table)):
        reactor, reading = table[k], readings[k]
        reading.methane_kg_s = fed[k].flow_kg_s
        reading.methanation_kg_s = reading.methane_kg_s / reactor.methane_kg_kg
        reading.co2_kg_s = reading.methane_kg_s * CO2_KG_MOL / CH4_KG_MOL
        drawn_kg_s = reading.methanation_kg_s / stations[reactor.station].discharge_efficiency
        station_readings[reactor.station].store_kg -= step_s * drawn_kg_s
        totals[0].cost_per_h += reactor.co2_per_t * 3.6 * reading.co2_kg_s
