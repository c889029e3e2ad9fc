"""The gas sources' set-points. The planner chooses a flow that has an upper limit; the rest stay as given."""

import numpy as np

from dispatch.model.core.algebra import Expression
from dispatch.model.core.day import Control, Day, prefer_steady
from dispatch.model.core.program import Program, channels, column
from dispatch.model.devices.stations import Outlets
from hcng_base.arrays import Floats
from plant_models.gas.properties import H2, carried_gas, gas_names, supplied_gases


def source_mixes(day: Day) -> Floats:
    """The mole fraction of each gas (first axis) in each source's supply (second) at each knot (third)."""
    gas = carried_gas(day.case)
    hvf = day.at_knots(source.hvf for source in gas.sources)
    is_carrier = np.array([[name == source.gas for source in gas.sources] for name in gas_names(gas)])
    mixes = is_carrier[:, :, None] * (1 - hvf)
    mixes[H2] += hvf
    return mixes


def source_property(day: Day, key: str) -> Floats:
    """`kg_mol`, `j_mol` or `co2_kg_mol` of each source's supply at each knot."""
    return np.tensordot(supplied_gases(carried_gas(day.case))[key], source_mixes(day), 1)


def usual_gas_mw(day: Day) -> float:
    """The loads at their peak, and the gas-fired units at half power. A load given by mass counts as natural gas."""
    loads = day.case.gas.loads
    natural = supplied_gases(carried_gas(day.case))[1]
    power_mw = day.at_knots(load.power_mw for load in loads).sum(axis=0).max()
    power_mw += sum(unit.p_max_mw / unit.efficiency for unit in day.case.units if unit.efficiency) / 2
    flow_kg_s = day.at_knots(load.flow_kg_s for load in loads).sum(axis=0).max()
    return float(power_mw + flow_kg_s * natural["j_mol"] / natural["kg_mol"] / 1e6)


def add_sources(program: Program, day: Day, needed_factor_mw: Expression, inject: Control) -> Control:
    """Each source's setting, in kg/s if it holds a flow and in bar if it holds a pressure: Liu's (4k) and (8).

        flow_min ≤ m - γ s ≤ flow_max,   γ ≥ 0
        Σ H γ = Σ H β - needed

    m is a chosen flow, s the total error in MW, γ the source's factor, and β that of a station's outlet. H is the
    energy sent for each kg, in MJ/kg. `needed` is the MW of gas that is drawn more for each MW of error.

    The second line makes up for every other response in energy, so that line pack does not drift. If no source's
    flow responds it is left out, and those that hold a pressure do so of their own accord.
    """
    sources = day.case.gas.sources
    given = day.at_knots(source.pressure_bar or source.flow_kg_s for source in sources)
    low, high = column(sources, "flow_min_kg_s", 0.0), column(sources, "flow_max_kg_s")
    chosen = np.isfinite(high) & (column(sources, "holds_pressure") == 0)
    mj_kg = source_property(day, "j_mol") / source_property(day, "kg_mol") / 1e6
    usual_kg_s = np.maximum(given.max(axis=1, keepdims=True, initial=0), 1e-3)
    ample_kg_s = np.maximum(
        usual_gas_mw(day) / mj_kg.max(axis=1, keepdims=True, initial=1), np.maximum(usual_kg_s, low)
    )
    scale = np.where(chosen, np.minimum(high, ample_kg_s), usual_kg_s)  # a file's limit may be far beyond any use
    setting = program.variable(
        "source",
        given.shape,
        scale=scale,
        start=given,
        low=np.where(chosen, 0, given),
        high=np.where(chosen, np.inf, given),
    )
    responds = chosen & (high > low) & (day.settings.participants == "everyone")
    usual_share = np.minimum(1, scale * mj_kg / np.maximum(day.high_mw - day.low_mw, 1e-3))
    factor = day.factors(program, "source", responds, 1 / mj_kg * usual_share)
    control = Control(setting, -factor)
    for path in day.paths:
        program.limit(
            channels("source", sources, "commanded_flow_kg_s"),
            control.on(path)[:, path.knots],
            low=np.where(chosen, low, np.nan),
            high=np.where(chosen, high, np.nan),
            scale=scale,
            knots=path.knots,
            path=path.name,
        )
    if responds.any():
        surplus = (inject.factor * Outlets.of(day.case).mj_kg).total() - needed_factor_mw - (factor * mj_kg).total()
        program.require_zero(surplus[:, np.flatnonzero(day.uncertain)], scale=1)
    up_per_mwh = column(sources, "reserve_up_per_mwh")
    down_per_mwh = column(sources, "reserve_down_per_mwh")
    day.pay_for_reserve(program, factor * mj_kg, up_per_mwh, down_per_mwh)
    prefer_steady(program, setting, scale)
    return control
