"""Shedding gas loads at a price. It is scheduled, and does not answer the error."""

import numpy as np

from dispatch.model.core.algebra import Expression
from dispatch.model.core.day import Day
from dispatch.model.core.program import Program, channels, column
from hcng_base.arrays import Floats

_SHED = "gas shed"
_USUAL_PER_MWH = 30.0
_RESIDUE = 1e-4  # of a load
_LINEPACK_WORTH = 0.4  # of the price of shedding. A MWh shed at the last knot leaves at most two in the pipes


def sheddable_demand(day: Day) -> Floats:
    """The demand of each load that may be shed, at each knot, in MW or kg/s as the case gives it."""
    return day.at_knots(load.power_mw or load.flow_kg_s for load in day.case.gas.sheddable)


def add_shedding(program: Program, day: Day) -> Expression | None:
    """0 ≤ share ≤ shed_max_share, for each load that has a price for shedding. `gas/costs.py` pays that price."""
    loads = day.case.gas.sheddable
    demand = sheddable_demand(day)
    if not loads:
        return None
    scale = np.minimum(_USUAL_PER_MWH / column(loads, "shed_per_mwh"), 1)  # or its price would drown every other
    share = program.variable(_SHED, demand.shape, scale=scale, low=0, high=demand > 0)
    names = channels("load", loads, "commanded_shed_share")
    program.limit(names, share, high=column(loads, "shed_max_share"), scale=1, knots=day.knots)
    return share


def spare_linepack_mwh(program: Program, day: Day, scale_mwh: float) -> Expression:
    """Line pack that the day need not restore. It is dearer than gas, but no load is shed for its sake."""
    worth_per_mwh = _LINEPACK_WORTH * column(day.case.gas.sheddable, "shed_per_mwh").min()
    spent_mwh = program.variable("spent line pack", (1, 1), scale=scale_mwh * _USUAL_PER_MWH / worth_per_mwh, low=0)
    program.penalise(spent_mwh * worth_per_mwh)
    return spent_mwh


def without_residue(program: Program, x: Floats) -> Floats:
    """An interior-point method stops just short of zero, and any shedding at all would be a violation."""
    if shed := program.variables.get(_SHED):
        x = x.copy()
        x[shed.places] *= x[shed.places] * shed.scale > _RESIDUE
    return x
