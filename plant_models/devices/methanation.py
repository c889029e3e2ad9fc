"""Reactors that turn a station's stored hydrogen into methane, by Sabatier's 4 H2 + CO2 → CH4 + 2 H2O."""

from collections.abc import Iterator

import numpy as np

from hcng_base.arrays import Floats, Records, field, records
from plant_models.channels import Block, Channel, names
from plant_models.compiled import bind, kernel
from plant_models.devices.base import Bound, Equipment, Works
from plant_models.devices.core import draw_on_store, element_table
from plant_models.gas.properties import CH4_KG_MOL, CO2_KG_MOL, H2_KG_MOL
from plant_models.inputs import Entry, given
from scenarios.schema.case import Case


def methane_mol_kg(case: Case) -> Floats:
    """Each reactor's yield per kg of hydrogen. It takes as many moles of CO2."""
    return field(case.reactors, "methanation_efficiency") / (4 * H2_KG_MOL)


class Reactors(Equipment):
    def __init__(self, case: Case, works: Works) -> None:
        self.works = works
        self.table = table = element_table(
            case.reactors, "methanation_max_kg_s co2_per_t", "methane_kg_kg", "station feed"
        )
        table["methane_kg_kg"] = methane_mol_kg(case) * CH4_KG_MOL
        table["station"] = [k for k, station in enumerate(case.stations) if station.methanation_max_kg_s]
        table["feed"] = [len(case.gas.sources) + len(case.stations) + k for k in range(len(table))]
        self.out = out = records(len(table), "methanation_kg_s methane_kg_s co2_kg_s")
        self.blocks, self.state = [Block("station", names(case.reactors), out)], [out]
        stations, gas = (table, works.devices.stations, works.devices.station_out), works.gas
        self._drive = bind(_drive, *stations, works.inputs["methanation_kg_s"], gas.mesh.feeds)
        self._book = bind(_book, *stations, out, gas.out.feeds, works.totals)

    @staticmethod
    def is_in(case: Case) -> bool:
        return bool(case.reactors)

    @staticmethod
    def setpoints(case: Case) -> dict[str, list[Entry]]:
        return {"methanation_kg_s": given("station", case.reactors, "methanation_kg_s")}

    @staticmethod
    def bounds(case: Case) -> Iterator[Bound]:
        for station in case.reactors:
            most_kg_s = station.methanation_max_kg_s
            yield Bound("flow", Channel("station", station.name, "commanded_methanation_kg_s"), 0, most_kg_s, most_kg_s)

    def by_station(self, values: Floats) -> Floats:
        """A value for each reactor, as one for each station."""
        return np.bincount(self.table["station"], values, len(self.works.devices.stations)).astype(float)

    def drive(self, step_s: float) -> None:
        self._drive(step_s)

    def book(self, step_s: float) -> None:
        self._book(step_s)


def reactors_of(works: Works) -> Reactors | None:
    return next((other for other in works.others if isinstance(other, Reactors)), None)


@kernel
def _drive(
    table: Records, stations: Records, station_out: Records, asked_kg_s: Floats, feeds: Records, step_s: float
) -> None:
    """Balance each store again, now with its reactor. An empty one holds back reactor and injection in proportion."""
    for k in range(len(table)):
        reactor = table[k]
        station, reading = stations[reactor.station], station_out[reactor.station]
        power_mw = reading.power_mw + reading.overflow_kg_s / station.stored_kg_mj
        inject_kg_s = reading.inject_kg_s + reading.shortage_kg_s * station.discharge_efficiency
        hydrogen_kg_s = min(max(asked_kg_s[k], 0.0), reactor.methanation_max_kg_s)
        wanted_kg_s = inject_kg_s + hydrogen_kg_s
        share = draw_on_store(station, reading, power_mw, wanted_kg_s, step_s) / max(wanted_kg_s, 1e-300)
        reading.inject_kg_s = share * inject_kg_s
        feeds[reactor.feed].setting = share * hydrogen_kg_s * reactor.methane_kg_kg


@kernel
def _book(
    table: Records, stations: Records, station_out: Records, out: Records, fed: Records, totals: Records, step_s: float
) -> None:
    """A reactor makes only as much as the gas network takes."""
    for k in range(len(table)):
        reactor, reading = table[k], out[k]
        reading.methane_kg_s = fed[reactor.feed].flow_kg_s
        reading.methanation_kg_s = reading.methane_kg_s / reactor.methane_kg_kg
        reading.co2_kg_s = reading.methane_kg_s * CO2_KG_MOL / CH4_KG_MOL
        drawn_kg_s = reading.methanation_kg_s / stations[reactor.station].discharge_efficiency
        station_out[reactor.station].store_kg -= step_s * drawn_kg_s
        totals[0].cost_per_h += reactor.co2_per_t * 3.6 * reading.co2_kg_s
