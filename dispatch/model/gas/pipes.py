"""Line pack and pressure drop in each pipe on one path."""

from dispatch.model.core.algebra import Expression
from dispatch.model.core.program import column
from dispatch.model.gas.friction import constant_friction, friction_term
from dispatch.model.gas.path import GasPath
from plant_models.gas.properties import GRAVITY_M_S2, PA_PER_BAR

_LAG = 0.4  # of a period: 0.5 would be the trapezoid rule, which rings


def add_pipe_laws(network: GasPath, earlier_mol: Expression) -> None:
    """The gas law, the balance of moles, and the pressure drop: Liu's (4b) to (4e) and (4m).

        (n - λ (n - n_earlier)) Z R T = A L p_mean
        n - n_earlier = Δt (q_in - q_out)
        p_from² - p_to² = f L M Z R T q |q| / (D A²) + M g Δh (p_from + p_to)² / (2 Z R T)

    n is the line pack in mol, and q the mean of the flows q_in and q_out in mol/s. The pipe has length L, diameter D
    and rise Δh in m, area A in m², and Darcy friction factor f. Its blend has molar mass M in kg/mol and
    compressibility Z. Pressures are in Pa here and in bar in the code, T is in K, and the period Δt in s.

    Along a real pipe p² is linear, so p_mean = ⅔ (p_from + p_to - p_from p_to / (p_from + p_to)). Knot values stand
    for the period before them, which runs line pack half a period ahead of its set-points; the lag λ nearly undoes
    that. Without `real_gas`, p_mean is the plain mean of Liu's (4c), and λ is zero.
    """
    program = network.program
    day = network.day
    pipes = network.gas.pipes
    from_bar = network.pressure_bar[network.starts[: len(pipes)]]
    to_bar = network.pressure_bar[network.ends[: len(pipes)]]
    if day.settings.real_gas:
        mean_bar = 2 / 3 * (from_bar + to_bar - from_bar * to_bar / (from_bar + to_bar))
        lag = _LAG
    else:
        mean_bar = (from_bar + to_bar) / 2
        lag = 0.0
    z = network.pipe_blend.z(mean_bar)

    lagged_mol = network.linepack_mol - lag * (network.linepack_mol - earlier_mol)
    program.require_zero(lagged_mol * z - mean_bar * network.mol_per_bar, scale=network.usual_mol)

    packing_mol_s = (network.linepack_mol - earlier_mol) / day.period_s
    scale = network.pipe_mol_s + network.usual_mol / day.period_s
    program.require_zero(network.inflow_mol_s - network.outflow_mol_s - packing_mol_s, scale=scale)

    kg_mol = network.pipe_blend.mean("kg_mol")
    friction = constant_friction(day)
    fl_over_d = friction * 1e6 * column(pipes, "length_km") / column(pipes, "diameter_mm")
    resistance = fl_over_d / network.area_m2**2 * network.rt_j_mol / PA_PER_BAR**2
    loss_bar2 = resistance * kg_mol * z * friction_term(network, friction, mean_bar, z)
    elevation_m = column(network.gas.nodes, "elevation_m")
    rise_m = (elevation_m[network.ends] - elevation_m[network.starts])[: len(pipes)]
    if rise_m.any():
        lift = kg_mol * (GRAVITY_M_S2 * rise_m / (2 * network.rt_j_mol)) / z
        loss_bar2 += lift * (from_bar + to_bar) ** 2
    program.require_zero(from_bar**2 - to_bar**2 - loss_bar2, scale=0.1 * network.gases.usual_bar**2)
