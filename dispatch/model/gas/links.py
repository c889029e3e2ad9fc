"""Compressors, regulators, valves and resistors on one path."""

import numpy as np

from dispatch.model.core.algebra import Expression, magnitude, positive_part, stack
from dispatch.model.core.day import NOMINAL
from dispatch.model.core.program import channels, column
from dispatch.model.gas.path import GasPath
from hcng_base.arrays import Flags, Floats
from plant_models.gas.mesh import OUTLET_BAR, RATIO, link_constants
from plant_models.gas.properties import PA_PER_BAR, compression_work
from scenarios.schema.gas import Gas

CHECK_VALVE = "check_valve"  # how the names of those limits end
_ROUNDING = 5e-4  # of the usual pressure, or of the usual flow
_STIFFNESS = 1e5  # a trace of resistance shares the flow among parallel links, as on the plant
_SEEP = 1e-4  # of the usual flow: what a shut check valve lets back, which keeps its law smooth


def add_links(network: GasPath) -> Expression:
    """Each link aims at an outlet pressure, within its ratios and less its losses. Returns its fuel in mol/s.

        p_out = aim - losses,   or q = 0 through a shut valve
        aim = ratio × p_in, or the set pressure clipped to [ratio_min p_in, ratio_max p_in], or else p_in
        fuel = q (fuel_fraction + Z R T w(p_out / p_in) / (η H))

    These are the plant's laws with their corners rounded. q is the flow in mol/s, w the plant's `compression_work`
    and η the compressor's efficiency. The inlet's blend has compressibility Z and heating value H in J/mol.
    A compressor whose electric drive is on a dark bus aims at p_in.
    """
    gas = network.gas
    flow_mol_s = network.link_mol_s
    inlets = network.starts[len(gas.pipes) :]
    inlet_bar = network.pressure_bar[inlets]
    outlet_bar = network.pressure_bar[network.ends[len(gas.pipes) :]]
    blend = network.node_blend[inlets]
    zrt_j_mol = blend.z(inlet_bar) * network.rt_j_mol

    aim_bar = _aim_bar(network, inlet_bar)
    if drives := network.controls.drives:
        dark = np.zeros(aim_bar.shape, bool)
        dark[drives.rows] = ~drives.live[:, network.path.knots]
        aim_bar = aim_bar * ~dark + inlet_bar * dark
    if gas.resistors:
        aim_bar -= _losses_bar(network, inlet_bar, outlet_bar, blend.mean("kg_mol") * zrt_j_mol)
    is_open = _is_open(network)
    pressure_gap = (outlet_bar - aim_bar) / network.gases.usual_bar * is_open
    gap = pressure_gap + flow_mol_s / network.usual_mol_s * np.where(is_open, 1 / _STIFFNESS, 1)
    work = compression_work(outlet_bar / inlet_bar)
    if any(compressor.has_shaft for compressor in gas.compressors):
        work_mw = (flow_mol_s * zrt_j_mol * work / 1e6)[: len(gas.compressors)]
        shaft_mw = work_mw / column(gas.compressors, "work_per_shaft")
        gap = _with_power_limits(network, gap, shaft_mw)
        _load_drives(network, shaft_mw)
    network.program.require_zero(_with_check_valves(network, gap), scale=0.1)

    burnt_share = zrt_j_mol * work * (1 / _constant(gas, "efficiency")) / blend.mean("j_mol")
    return flow_mol_s * (_constant(gas, "fuel_fraction") + burnt_share)


def _constant(gas: Gas, key: str) -> Floats:
    """One of the plant's `link_constants`, with a row for each link."""
    return np.array([link_constants(link).get(key, 0.0) for link in gas.links]).reshape(-1, 1)


def _aim_bar(network: GasPath, inlet_bar: Expression) -> Expression:
    gas = network.gas
    setting = stack([network.link_setting, np.ones((len(gas.resistors), len(network.path.knots)))])
    by_ratio = _constant(gas, "mode") == RATIO
    by_outlet = _constant(gas, "mode") == OUTLET_BAR
    passive = ~(by_ratio | by_outlet)
    aim_bar = inlet_bar * (setting * by_ratio + passive)
    if by_outlet.any():
        rounding_bar = _ROUNDING * network.gases.usual_bar
        raised = positive_part(inlet_bar * _constant(gas, "ratio_min") - setting, rounding_bar)
        lowered = positive_part(setting - inlet_bar * _constant(gas, "ratio_max"), rounding_bar)
        aim_bar += (setting + raised - lowered) * by_outlet
        _keep_outlets_in_reach(network, setting / inlet_bar, by_outlet)
    return aim_bar


def _losses_bar(network: GasPath, inlet_bar: Expression, outlet_bar: Expression, mzrt: Expression) -> Expression:
    """drag M Z R T q |q| / (2 p_upstream) + loss q / |q|, for a drag in 1/m⁴, a fixed loss in Pa, and M in kg/mol.

    A resistor whose drag is at the mean density has the mean of its two pressures in place of p_upstream, and a
    Z as a pipe would.
    """
    gas = network.gas
    flow_mol_s = network.link_mol_s
    size_mol_s = magnitude(flow_mol_s, _ROUNDING * network.usual_mol_s)
    upstream_bar = inlet_bar + positive_part(outlet_bar - inlet_bar, _ROUNDING * network.gases.usual_bar)
    if (mean := _constant(gas, "mean_density")).any():
        total_bar = inlet_bar + outlet_bar
        blend = network.node_blend[network.starts[len(gas.pipes) :]]
        z = blend.z(2 / 3 * (total_bar - inlet_bar * outlet_bar / total_bar))
        mzrt = mzrt * (1 - mean) + blend.mean("kg_mol") * z * (network.rt_j_mol * mean)
        upstream_bar = upstream_bar * (1 - mean) + total_bar * (mean / 2)
    drag = mzrt * (_constant(gas, "drag_m4") / 2 / PA_PER_BAR**2) / upstream_bar
    return flow_mol_s * (drag * size_mol_s + _constant(gas, "loss_pa") / PA_PER_BAR / size_mol_s)


def _is_open(network: GasPath) -> Flags:
    """Every link but a valve that the case shuts."""
    gas = network.gas
    opening = network.day.at_knots(valve.open for valve in gas.valves)[:, network.path.knots]
    first_valve = len(gas.compressors) + len(gas.regulators)
    is_open = np.ones(network.link_mol_s.shape, bool)
    is_open[first_valve : first_valve + len(gas.valves)] = opening >= 0.5
    return is_open


def _with_power_limits(network: GasPath, gap: Expression, shaft_mw: Expression) -> Expression:
    """shaft power = q Z R T w / η_isentropic ≤ power_max.

    For a compressor that the planner sets, that is a limit. Any other falls short of its aim, as on the plant: of
    -gap ≥ 0 and the spare power ≥ 0, one is zero.
    """
    compressors = network.gas.compressors
    most_mw = column(compressors, "power_max_mw")
    chosen = np.isfinite(column(compressors, "ratio_max"))
    names = channels("compressor", compressors, "shaft_mw")
    network.limit(names, shaft_mw, high=np.where(chosen, most_mw, np.nan), scale=np.nan_to_num(most_mw, nan=1))
    rows = np.flatnonzero(np.isfinite(most_mw) & ~chosen)
    if not len(rows):
        return gap
    spare = 1 - shaft_mw[rows] / most_mw[rows]
    return gap + (-_either_zero(-gap[rows], spare) - gap[rows]).at(rows, len(gap))


def _load_drives(network: GasPath, shaft_mw: Expression) -> None:
    """On the forecast, an electric drive takes its shaft's power and its own losses from the grid."""
    if (drives := network.controls.drives) and network.path.name == NOMINAL:
        taken_mw = (shaft_mw * column(network.gas.compressors, "drive_per_shaft"))[drives.rows]
        network.program.require_zero(drives.power_mw - taken_mw * drives.live, scale=drives.usual_mw)


def _either_zero(a: Expression, b: Expression) -> Expression:
    """Zero where a ≥ 0, b ≥ 0 and a b = 0: Fischer and Burmeister's a + b - √(a² + b²), with its corner rounded."""
    return a + b - (a**2 + b**2 + _SEEP**2) ** 0.5


def _with_check_valves(network: GasPath, gap: Expression) -> Expression:
    """A regulator, or a compressor that the planner does not set, shuts while its outlet is above its aim.

    Of gap ≥ 0 and flow ≥ 0, one is zero. A plan often comes to rest where both are, and that corner stalls the
    solver. So if the day says which valves are shut, the one is a law and the other a limit.
    """
    gas = network.gas
    shuts = [c.ratio_max is None for c in gas.compressors] + [True] * len(gas.regulators)
    rows = np.flatnonzero(shuts)
    others = gap[np.setdiff1d(np.arange(len(gap)), rows)]
    flow = network.link_mol_s[rows] / network.usual_mol_s
    network.valve_closure = gap[rows] - flow
    if network.day.shut_valves is None:
        return stack([_either_zero(gap[rows], flow + _SEEP), others])
    shut = network.day.shut_valves[network.path.name]
    names = channels("compressor", gas.compressors, CHECK_VALVE) + channels("regulator", gas.regulators, CHECK_VALVE)
    network.limit([names[row] for row in rows], gap[rows] * shut + flow * ~shut, low=-_SEEP, scale=0.1)
    return stack([gap[rows] * ~shut + flow * shut, others])


def _keep_outlets_in_reach(network: GasPath, ratio: Expression, by_outlet: np.ndarray) -> None:
    """An outlet pressure that the planner chooses must lie within the compressor's range of ratios."""
    compressors = network.gas.compressors
    chosen = by_outlet[: len(compressors)] & np.isfinite(column(compressors, "ratio_max"))
    low, high = (np.where(chosen, column(compressors, key), np.nan) for key in ("ratio_min", "ratio_max"))
    network.limit(channels("compressor", compressors, "ratio"), ratio[: len(compressors)], low=low, high=high, scale=1)
