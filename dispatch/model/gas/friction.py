"""Each pipe's friction, as a smooth function of its flow."""

from math import log, pi
from typing import Any

import casadi
import numpy as np

from dispatch.model.core.algebra import Expression, magnitude, signed_square
from dispatch.model.core.day import Day
from dispatch.model.core.program import column
from dispatch.model.gas.path import FLOW_ROUNDING, GasPath
from hcng_base.arrays import Floats
from hcng_base.friction import LAMINAR_RE, TURBULENT_RE, friction_at
from plant_models.gas.mesh import darcy_friction
from plant_models.gas.properties import PA_PER_BAR, viscosity_pa_s
from scenarios.checks.gas_friction import peak_flows_kg_s, reynolds_numbers

_TRANSITION_WIDTH_RE = 500.0
_LEAST_RE = 300.0  # keeps the turbulent law defined at rest, where it has no weight


def friction_varies(day: Day) -> bool:
    """Whether any pipe's friction follows its flow in this day's model. The conic method cannot translate that."""
    gas = day.case.gas
    return day.settings.method == "smooth" and any(map(gas.follows_reynolds, gas.pipes))


def constant_friction(day: Day) -> Floats:
    """Darcy's factor, a row for each pipe. One that should follow the flow is that of turbulent flow at peak demand."""
    gas = day.case.gas
    friction = np.array([darcy_friction(pipe) for pipe in gas.pipes])
    if rows := [row for row, pipe in enumerate(gas.pipes) if gas.follows_reynolds(pipe)]:
        reynolds = np.maximum(reynolds_numbers(gas, peak_flows_kg_s(day.case)), TURBULENT_RE)
        friction[rows] = [friction_at(reynolds[row], gas.pipes[row].relative_roughness) for row in rows]
    return friction[:, None]


def friction_term(network: GasPath, friction: Floats, mean_bar: Expression, z: Any) -> Expression:
    """q |q| f / f₀ in (mol/s)², where f₀ is the `constant_friction`. Where friction varies,

        f = s f_turbulent + (1 - s) 64 / Re,     s = (1 + tanh((Re - 2650) / 500)) / 2,     Re = 4 M |q| / (π D μ)

    f_turbulent is Swamee and Jain's estimate, put once through Colebrook's law. μ is the plant's viscosity.
    """
    flow_mol_s = network.flow_mol_s
    rounding_mol_s = FLOW_ROUNDING * network.pipe_mol_s
    square = signed_square(flow_mol_s, rounding_mol_s)
    if not friction_varies(network.day):
        return square
    pipes, blend = network.gas.pipes, network.pipe_blend
    kg_mol = blend.mean("kg_mol")
    density_kg_m3 = kg_mol * mean_bar * (PA_PER_BAR / network.rt_j_mol) / z
    pa_s = viscosity_pa_s(
        blend.mean("root_mass"), blend.mean("thin_viscosity"), blend.mean("thickening"), density_kg_m3
    )
    reynolds_s_mol = kg_mol / pa_s * (4e3 / (pi * column(pipes, "diameter_mm")))
    reynolds = reynolds_s_mol * magnitude(flow_mol_s, rounding_mol_s)
    turbulent = _turbulent_friction(magnitude(reynolds, _LEAST_RE), column(pipes, "relative_roughness"))
    share = (1 + ((reynolds - (LAMINAR_RE + TURBULENT_RE) / 2) / _TRANSITION_WIDTH_RE).apply(casadi.tanh)) / 2
    varying = share * turbulent * square + (1 - share) * 64 * flow_mol_s / reynolds_s_mol
    follows = np.array([network.gas.follows_reynolds(pipe) for pipe in pipes])[:, None]
    return varying * (follows / friction) + square * ~follows


def _turbulent_friction(reynolds: Expression, relative_roughness: Floats) -> Expression:
    def root(smooth: Expression) -> Expression:
        """1 / √f, given the term for a smooth wall."""
        return (smooth + relative_roughness / 3.7).apply(casadi.log) * (-2 / log(10))

    return root(2.51 * root(5.74 * reynolds**-0.9) / reynolds) ** -2
