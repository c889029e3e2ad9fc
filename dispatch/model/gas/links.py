"""Compressors, regulators, valves and resistors on one path."""

import numpy as np

from dispatch.model.core.algebra import Expression, magnitude, positive_part, stack
from dispatch.model.core.program import channels, column
from dispatch.model.gas.path import GasPath
from plant_models.gas.mesh import OUTLET_BAR, RATIO, link_constants
from plant_models.gas.properties import PA_PER_BAR, compression_work

_ROUNDING = 5e-4  # of the usual pressure, or of the usual flow
_STIFFNESS = 1e5  # a trace of resistance shares the flow among parallel links, as on the plant
_SEEP = 1e-4  # of the usual flow: what a shut check valve lets back, which keeps its law smooth


def add_links(network: GasPath) -> Expression:
    """Each link aims at an outlet pressure, within its ratios and less its losses. Returns its fuel in mol/s."""
    gas, pipes, flow_mol_s = network.gas, len(network.gas.pipes), network.link_mol_s
    laws = [link_constants(link) for link in gas.links]

    def law(key: str) -> np.ndarray:
        return np.array([constants.get(key, 0.0) for constants in laws]).reshape(-1, 1)

    usual_bar, usual_mol_s = network.gases.usual_bar, network.usual_mol_s
    inlet_bar, outlet_bar = network.pressure_bar[network.starts[pipes:]], network.pressure_bar[network.ends[pipes:]]
    blend = network.node_blend[network.starts[pipes:]]
    zrt_j_mol = blend.z(inlet_bar) * network.rt_j_mol
    setting = stack([network.link_setting, np.ones((len(gas.resistors), flow_mol_s.shape[1]))])
    by_ratio, by_outlet = law("mode") == RATIO, law("mode") == OUTLET_BAR
    aim_bar = inlet_bar * (setting * by_ratio + ~(by_ratio | by_outlet))
    if by_outlet.any():
        raised = positive_part(inlet_bar * law("ratio_min") - setting, _ROUNDING * usual_bar)
        lowered = positive_part(setting - inlet_bar * law("ratio_max"), _ROUNDING * usual_bar)
        aim_bar += (setting + raised - lowered) * by_outlet
        _keep_outlets_in_reach(network, setting / inlet_bar, by_outlet)
    if gas.resistors:
        size_mol_s = magnitude(flow_mol_s, _ROUNDING * usual_mol_s)
        upstream_bar = inlet_bar + positive_part(outlet_bar - inlet_bar, _ROUNDING * usual_bar)
        drag = blend.mean("kg_mol") * zrt_j_mol * (law("drag_m4") / 2 / PA_PER_BAR**2) / upstream_bar
        aim_bar -= flow_mol_s * (drag * size_mol_s + law("loss_pa") / PA_PER_BAR / size_mol_s)
    is_open = np.ones(flow_mol_s.shape, bool)
    first = len(gas.compressors) + len(gas.regulators)
    is_open[first : first + len(gas.valves)] = (
        network.day.at_knots(v.open for v in gas.valves)[:, network.path.knots] >= 0.5
    )
    gap = (outlet_bar - aim_bar) / usual_bar * is_open + flow_mol_s / usual_mol_s * np.where(is_open, 1 / _STIFFNESS, 1)
    network.program.require_zero(_with_check_valves(network, gap), scale=0.1)
    work = compression_work(outlet_bar / inlet_bar)  # type: ignore[arg-type]
    return flow_mol_s * (law("fuel_fraction") + zrt_j_mol * work * (1 / law("efficiency")) / blend.mean("j_mol"))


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
