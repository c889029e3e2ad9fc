"""The law of a blending station's mixing zone, which holds the HVF of a source's gas."""

import numpy as np

from dispatch.model.core.algebra import Expression
from dispatch.model.core.day import NOMINAL, Day
from dispatch.model.core.program import Program, column
from dispatch.model.devices.methanation import reactor_rows
from dispatch.model.devices.sources import source_property
from dispatch.model.devices.stations import ZONE_FACTOR
from dispatch.model.gas.nodes import Supplies
from dispatch.model.gas.path import GasPath
from hcng_base.arrays import Flags, Ints, field
from plant_models.devices.blending import zones
from plant_models.devices.methanation import methane_mol_kg
from plant_models.gas.properties import CH4_KG_MOL, CH4_MJ_KG, H2_KG_MOL, H2_MJ_KG
from scenarios.schema.case import Case


def hold_mixing_zones(network: GasPath, supplies: Supplies) -> None:
    """Each zone injects the hydrogen that brings its gas to its HVF, on one path: Qiu's (53).

        injected = M_H2 (max(r - x, 0) q + r m) / (1 - r)

    That is in kg/s, with M_H2 in kg/mol. r is `mixing_hvf`. The source gives q mol/s with an HVF of x, and the reactor
    m mol/s of methane. For a source that holds a flow, the schedules and factors settle this on every path.
    """
    day = network.day
    rows, sources = zones(day.case)
    if not len(rows):
        return
    holds_pressure = field(day.case.gas.sources, "holds_pressure")[sources] > 0
    most_kg_s = column(day.case.stations, "inject_max_kg_s")[rows]
    gas_mol_s = supplies.source_mol_s[sources]
    gap_kg_s = network.inject_kg_s[rows] - _hydrogen_kg_s(day, network.path.knots, gas_mol_s, network.inject_kg_s)
    if network.path.name != NOMINAL:
        network.program.require_zero(gap_kg_s[holds_pressure], scale=most_kg_s[holds_pressure])
        return
    network.program.require_zero(gap_kg_s, scale=most_kg_s)
    if not holds_pressure.all():
        _tie_factors(network.program, day, ~holds_pressure)
    _pay_for_maintenance(network, gas_mol_s)


def _pay_for_maintenance(network: GasPath, gas_mol_s: Expression) -> None:
    """cost = Σ h price (gas + hydrogen + methane), with each in MW."""
    day = network.day
    rows, sources = zones(day.case)
    price_per_mwh = column(day.case.stations, "mixing_maintenance_per_mwh")[rows]
    if price_per_mwh.any():
        blend_mw = gas_mol_s * (source_property(day, "j_mol")[sources] / 1e6) + network.inject_kg_s[rows] * H2_MJ_KG
        blend_mw += _methane_mol_s(day.case, network.inject_kg_s) * (CH4_KG_MOL * CH4_MJ_KG)
        network.program.pay("maintenance", blend_mw * (price_per_mwh * day.hours))


def _tie_factors(program: Program, day: Day, affine: Flags) -> None:
    """The zone's law is linear, so it holds between the responses as it does between the schedules."""
    source, inject, zone = (program.variables[name].table for name in ("source factor", "inject factor", ZONE_FACTOR))
    gas_mol_s = -(source / source_property(day, "kg_mol"))[zones(day.case)[1]]  # it gives less for more error
    gap = zone - _hydrogen_kg_s(day, day.knots, gas_mol_s, inject)[affine]
    knots = np.flatnonzero(day.uncertain)
    program.require_zero(gap[:, knots], scale=program.variables[ZONE_FACTOR].scale[:, knots])


def _hydrogen_kg_s(day: Day, knots: Ints, gas_mol_s: Expression, sent_kg_s: Expression) -> Expression:
    """The right-hand side of the zones' law."""
    case = day.case
    rows, sources = zones(day.case)
    hvf = day.at_knots(case.stations[row].mixing_hvf for row in rows)[:, knots]
    gap = np.maximum(hvf - day.at_knots(case.gas.sources[row].hvf for row in sources)[:, knots], 0)
    return (gas_mol_s * gap + _methane_mol_s(case, sent_kg_s) * hvf) * (H2_KG_MOL / (1 - hvf))


def _methane_mol_s(case: Case, sent_kg_s: Expression) -> Expression:
    made_mol_s = sent_kg_s[len(case.stations) :] * methane_mol_kg(case)[:, None]
    return made_mol_s.at(reactor_rows(case), len(case.stations))[zones(case)[0]]
