"""Time per power flow: the plant's solver and lightsim2grid's, as ratios to `pandapower.runpp` in the same run.

Run it with `python -m benchmarks.power_flow`. Each solver follows the same swing of load, from its last answer.
"""

import warnings
from collections.abc import Callable
from time import perf_counter

import numpy as np
import pandapower
import pandapower.networks
from lightsim2grid.algorithm import NRSing_KLU

from hcng_base.arrays import Floats
from plant_models.grid.network import PowerGrid, grid_model
from plant_models.grid.terminals import Terminals
from scenarios.loading import build_case
from scenarios.schema.case import Case
from scenarios.schema.profile import sample

Solve = Callable[[float], Floats]  # from a load scale to each bus's voltage, per unit
NETWORKS = ("case14", "case118", "case1354pegase")
_REPEATS, _FAST_STEPS, _PANDAPOWER_STEPS = 3, 120, 5


def with_pandapower(network: str, reactive_limits: bool) -> Solve:
    net = getattr(pandapower.networks, network)()

    def solve(load_scale: float) -> Floats:
        net.load["scaling"] = load_scale
        pandapower.runpp(net, enforce_q_lims=reactive_limits, init="results", lightsim2grid=False)
        return net.res_bus.vm_pu.to_numpy()

    pandapower.runpp(net, lightsim2grid=False)
    return solve


def with_lightsim2grid(network: str, reactive_limits: bool) -> Solve:
    """On pandapower's own matrix. Its solver knows no reactive limits, so a loop around it enforces them.

    A solver, with its symbolic factorisation and last answer, is kept for each set of limited nodes.
    """
    case = _case(network, reactive_limits)
    model = grid_model(case, *_all_on(case))
    y_bus, size = model.y_bus.tocsc(), model.size
    base_pu, q_min, q_max, vm_pu = -model.fixed_mva / model.base_mva, np.zeros(size), np.zeros(size), np.ones(size)
    for unit, node in zip(case.units, model.unit_node, strict=True):
        base_pu[node] += unit.power_mw.at(0) / model.base_mva if unit.power_mw else 0
        q_min[node] += (-1e9 if unit.q_min_mvar is None else unit.q_min_mvar) / model.base_mva
        q_max[node] += (1e9 if unit.q_max_mvar is None else unit.q_max_mvar) / model.base_mva
        vm_pu[node] = unit.vm_pu
    slack, weights = model.slack_nodes.astype(np.int32), np.isin(np.arange(size), model.slack_nodes).astype(float)
    holding, load_pu = np.setdiff1d(model.unit_node, slack).astype(np.int32), model.load_mva / model.base_mva
    start = vm_pu * np.exp(1j * model.dc_angles_rad((base_pu - load_pu).real[:, None] * model.base_mva)[:, 0])
    kept: dict[bytes, list] = {}

    def solve(load_scale: float) -> Floats:
        power_pu, pv = base_pu - load_scale * load_pu, holding
        while True:
            if (key := pv.tobytes()) not in kept:
                kept[key] = [NRSing_KLU(), np.setdiff1d(np.arange(size), [*pv, *slack]).astype(np.int32), start]
            solver, pq, v = kept[key]
            if not solver.compute_pf(y_bus, v.copy(), power_pu, slack, weights, pv, pq, 30, 1e-8):
                raise RuntimeError(f"lightsim2grid found no solution on {network}")
            v = kept[key][2] = solver.get_V().copy()
            if not reactive_limits:
                return np.abs(v[model.bus_node])
            units_q = (v * (y_bus @ v).conj() - power_pu).imag[pv]
            within_q = np.clip(units_q, q_min[pv], q_max[pv])
            if not (limited := within_q != units_q).any():
                return np.abs(v[model.bus_node])
            power_pu[pv[limited]] += 1j * within_q[limited]
            pv = pv[~limited]

    return solve


def with_plant(network: str, reactive_limits: bool) -> Solve:
    """The plant's whole grid step, which also sums the injections and works out every branch's flow."""
    case = _case(network, reactive_limits)
    terminals = Terminals(case)
    terminals.units["vm_pu"] = [unit.vm_pu for unit in case.units]
    terminals.units["low_mw"], terminals.units["high_mw"] = -np.inf, np.inf  # as for the other solvers
    terminals.units["set_mw"] = sample((unit.power_mw for unit in case.units), np.zeros(1))[:, 0]
    scale = np.ones(1)
    grid = PowerGrid(case, terminals, scale)
    grid.switch(*_all_on(case))
    vm_pu = grid.blocks[0].values["vm_pu"]

    def solve(load_scale: float) -> Floats:
        scale[0] = load_scale
        grid.step()
        if grid.cuts:
            raise RuntimeError(f"the plant found no solution on {network}")
        return vm_pu

    return solve


def _case(network: str, reactive_limits: bool) -> Case:
    return build_case({"format": 1, "name": network, "grid": {"network": network, "reactive_limits": reactive_limits}})


def _all_on(case: Case) -> tuple[np.ndarray, np.ndarray]:
    return np.ones(len(case.network.branches), bool), np.ones(len(case.units), bool)


def seconds_per_step(solve: Solve, load_scales: Floats) -> float:
    """The best of a few passes, after one step that may compile."""
    solve(load_scales[0])
    times_s = []
    for _ in range(_REPEATS):
        start = perf_counter()
        for load_scale in load_scales:
            solve(load_scale)
        times_s.append(perf_counter() - start)
    return min(times_s) / len(load_scales)


def main() -> None:
    phase = 2 * np.pi * np.arange(_FAST_STEPS) / 1440  # minutes of a day
    load_scales = 0.97 + 0.03 * np.sin(phase) + np.random.default_rng(0).normal(0, 0.002, _FAST_STEPS)
    print(f"{'network':<15}{'Q limits':<10}{'solver':<15}{'ms a step':>10}{'times runpp':>13}{'gap, pu':>9}")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # about columns that pandapower's own networks lack
        for network in NETWORKS:
            for limits in (False, True):
                reference = with_pandapower(network, limits)
                baseline_s = seconds_per_step(reference, load_scales[:_PANDAPOWER_STEPS])
                label = f"{network:<15}{'on' if limits else 'off':<10}"
                print(f"{label}{'runpp':<15}{1e3 * baseline_s:>10.3f}{1:>13}")
                for name, make in (("lightsim2grid", with_lightsim2grid), ("plant", with_plant)):
                    solve = make(network, limits)
                    step_s = seconds_per_step(solve, load_scales)
                    gap_pu = np.abs(solve(1.0) - reference(1.0)).max()
                    print(f"{label}{name:<15}{1e3 * step_s:>10.3f}{baseline_s / step_s:>13.0f}{gap_pu:>9.0e}")


if __name__ == "__main__":
    main()
