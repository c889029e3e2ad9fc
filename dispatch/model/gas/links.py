"""Compressors, regulators, valves and resistors on one path."""

import numpy as np

from dispatch.model.core.algebra import Expression, magnitude, positive_part, stack
from dispatch.model.core.program import channels, column
from dispatch.model.gas.path import GasPath
from hcng_base.arrays import Flags, Floats
from plant_models.gas.mesh import OUTLET_BAR, RATIO, link_constants
from plant_models.gas.properties import PA_PER_BAR, compression_work
from scenarios.schema.gas import Gas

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
    """
    gas = network.gas
    flow_mol_s = network.link_mol_s
    inlets = network.starts[len(gas.pipes) :]
    inlet_bar = network.pressure_bar[inlets]
    outlet_bar = network.pressure_bar[network.ends[len(gas.pipes) :]]
    blend = network.node_blend[inlets]
    zrt_j_mol = blend.z(inlet_bar) * network.rt_j_mol

    aim_bar = _aim_bar(network, inlet_bar)
    if gas.resistors:
        aim_bar -= _losses_bar(network, inlet_bar, outlet_bar, blend.mean("kg_mol") * zrt_j_mol)
    is_open = _is_open(network)
    pressure_gap = (outlet_bar - aim_bar) / network.gases.usual_bar * is_open
    gap = pressure_gap + flow_mol_s / network.usual_mol_s * np.where(is_open, 1 / _STIFFNESS, 1)
    network.program.require_zero(_with_check_valves(network, gap), scale=0.1)

    work = compression_work(outlet_bar / inlet_bar)  # type: ignore[arg-type]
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
    """drag M Z R T q |q| / (2 p_upstream) + loss q / |q|, for a drag in 1/m⁴, a fixed loss in Pa, and M in kg/mol."""
    gas = network.gas
    flow_mol_s = network.link_mol_s
    size_mol_s = magnitude(flow_mol_s, _ROUNDING * network.usual_mol_s)
    upstream_bar = inlet_bar + positive_part(outlet_bar - inlet_bar, _ROUNDING * network.gases.usual_bar)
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


def _with_check_valves(network: GasPath, gap: Expression) -> Expression:
    """A regulator, or a compressor that the planner does not set, shuts while its outlet is above its aim.

    Of gap ≥ 0 and flow ≥ 0, one is zero: Fischer and Burmeister's a + b - √(a² + b²) = 0, with its corner rounded.
    """
    gas = network.gas
    shuts = [c.ratio_max is None for c in gas.compressors] + [True] * len(gas.regulators)
    rows = np.flatnonzero(shuts)
    flow = network.link_mol_s[rows] / network.usual_mol_s + _SEEP
    either = gap[rows] + flow - (gap[rows] ** 2 + flow**2 + _SEEP**2) ** 0.5
    return stack([either, gap[np.setdiff1d(np.arange(len(gap)), rows)]])


def _keep_outlets_in_reach(network: GasPath, ratio: Expression, by_outlet: np.ndarray) -> None:
    """An outlet pressure that the planner chooses must lie within the compressor's range of ratios."""
    compressors = network.gas.compressors
    chosen = by_outlet[: len(compressors)] & np.isfinite(column(compressors, "ratio_max"))
    low, high = (np.where(chosen, column(compressors, key), np.nan) for key in ("ratio_min", "ratio_max"))
    network.limit(channels("compressor", compressors, "ratio"), ratio[: len(compressors)], low=low, high=high, scale=1)
