"""Every single outage of a case, and random pairs: does the plant keep its books? Part of `make evidence`.

The balance is worked out anew from each frame's voltages and pandapower's admittances, island by island.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hcng_base.arrays import Floats, Ints, field
from hcng_sim import Case, Frame, Plan, Simulation
from plant_models.channels import Channels
from plant_models.grid.reference import GridModel
from scenarios.schema.script import Event
from sim.many_days.outages import outage_events

START_S = 19 * 3600
_STEPS_OUT, _STEPS_AFTER = 10, 3


@dataclass
class Worst:
    """Over all outages and steps. Powers are in MW."""

    outages: int = 0
    steps: int = 0
    steps_cut: int = 0  # in which anything was shed, curtailed or dark
    imbalance_as_set_mw: float = 0.0  # of an island, in the steps that the references balanced alone
    imbalance_cut_mw: float = 0.0  # and in the others
    beyond_range_mw: float = 0.0
    left_dark: int = 0  # outages after whose end a bus stayed dark


def outages(case: Case, pairs: int) -> list[list[tuple[str, str]]]:
    """Each is a list of the kind of event and its target."""
    singles = [(kind, name) for name, kind in outage_events(case).items()]
    rng = np.random.default_rng(1)
    chosen = [rng.choice(len(singles), 2, replace=False) for _ in range(pairs)]
    return [[single] for single in singles] + [[singles[a], singles[b]] for a, b in chosen]


def sweep(case: Case, plan: Plan | None, pairs: int, start_s: int = START_S) -> Worst:
    simulation = Simulation(case, plan, deviation="zero")
    while simulation.frame.time_s < start_s:
        simulation.step()
    before, worst = simulation.snapshot(), Worst()
    lit = np.isfinite(_every(simulation.frame, "bus", "vm_pu"))
    end_s = start_s + _STEPS_OUT * case.time.step_s
    for outage in outages(case, pairs):
        simulation.restore(before)
        events = [Event(kind=kind, target=target, start_s=start_s, end_s=end_s) for kind, target in outage]
        for step in range(_STEPS_OUT + _STEPS_AFTER):
            frame = simulation.step(events=() if step else events)
            _note(worst, simulation, frame)
        worst.outages += 1
        worst.left_dark += not np.array_equal(np.isfinite(_every(frame, "bus", "vm_pu")), lit)
    return worst


def _note(worst: Worst, simulation: Simulation, frame: Frame) -> None:
    case, grid = simulation.case, simulation._parts.plant._grid
    imbalance_mw = max(map(abs, _imbalances_mw(case, grid._model, frame, grid._load_scale[0])))
    worst.steps += 1
    if grid.cuts:
        worst.steps_cut += 1
        worst.imbalance_cut_mw = max(worst.imbalance_cut_mw, imbalance_mw)
    else:
        worst.imbalance_as_set_mw = max(worst.imbalance_as_set_mw, imbalance_mw)

    # A unit that follows commands may lie below its minimum while it starts, or lacks fuel. A balancing one may not.
    power_mw, balancing = _every(frame, "unit", "power_mw"), field(case.units, "balancing") > 0
    fuelled = frame["system/plant/unserved_gas_mw"] == 0
    least_mw = field(case.units, "p_min_mw")
    least_mw = np.where(balancing & fuelled & (power_mw != 0), least_mw, np.minimum(least_mw, 0))
    beyond_mw = np.maximum(power_mw - field(case.units, "p_max_mw"), least_mw - power_mw)
    worst.beyond_range_mw = max(worst.beyond_range_mw, beyond_mw.max())


def _every(frame: Frame, kind: str, quantity: str) -> Floats:
    return frame.vector[_places(frame.channels, kind, quantity)]


@lru_cache(maxsize=32)
def _places(channels: Channels, kind: str, quantity: str) -> Ints:
    return channels.where(kind, quantity)


def _imbalances_mw(case: Case, model: GridModel, frame: Frame, load_scale: float) -> Iterator[float]:
    """Generation less served load and losses in each live island, and then in the frame's totals.

    The frame gives the shortfall of all islands together. So an island's served load is its demand, or, in those
    that have less, what is left of that once the shortfall is split among them.
    """
    bus_v = np.nan_to_num(_every(frame, "bus", "vm_pu") * np.exp(1j * np.radians(_every(frame, "bus", "va_deg"))))
    at_bus = model.bus_node >= 0
    v = np.zeros(model.size, complex)
    v[model.bus_node[at_bus]] = bus_v[at_bus]
    losses_mw = np.bincount(model.island, model.base_mva * (v * np.conj(model.y_bus @ v)).real)

    node_of = dict(zip(case.network.buses, model.bus_node, strict=True))
    net_mw = np.append(-(load_scale * model.load_mva + model.fixed_mva).real, 0.0)  # the last is node -1
    for table, kind, quantity, sign in (
        (case.units, "unit", "power_mw", 1),
        (case.renewables, "renewable", "power_mw", 1),
        (case.stations, "station", "power_mw", -1),
        (case.stations, "station", "auxiliary_mw", -1),
        (case.hubs, "hub", "power_mw", -1),
    ):
        for element in table:
            net_mw[node_of[element.bus]] += sign * frame.get(f"{kind}/{element.name}/{quantity}", 0.0)
    for bus, node in node_of.items():
        net_mw[node] += frame.get(f"bus/{bus}/shed_mw", 0.0)
    live = np.bincount(model.island, v != 0) > 0
    surplus_mw = (np.bincount(model.island, net_mw[:-1]) - losses_mw)[live]

    shedding = surplus_mw < -1e-5
    yield from surplus_mw[~shedding]
    yield surplus_mw[shedding].sum() + frame["system/plant/shortfall_mw"]
    fed_mw = sum(_every(frame, kind, "power_mw").sum() for kind in ("unit", "renewable"))
    drawn_mw = frame["system/grid/load_mw"] + _every(frame, "station", "power_mw").sum()
    yield fed_mw - drawn_mw - frame["system/grid/losses_mw"]
