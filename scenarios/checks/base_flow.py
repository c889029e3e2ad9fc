"""Whether a grid is sound as its file has it, before anything is coupled to it or planned."""

import copy
import warnings
from collections.abc import Iterator

import numpy as np

from scenarios.schema.case import Case
from scenarios.schema.grid import voltage_limits_pu

_BEYOND_SETPOINTS_PU = 0.05  # a plan can usually mend a smaller breach, by moving the units' voltages


def base_flow_cautions(case: Case) -> Iterator[str]:
    """From pandapower's flow with the file's own generators, which are scaled with the loads to the day's peak."""
    import pandapower

    if not case.grid or case.grid.generators != "keep":
        return
    net = copy.deepcopy(case.network.net)
    peak = max(case.grid.load_scale.value)
    net.load["scaling"] *= peak
    net.gen["scaling"] *= peak
    base = f"grid.network: the base grid, with only its own generators and a load_scale of {peak:g},"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            pandapower.runpp(net, init="dc", max_iteration=30, numba=False, lightsim2grid=False)
    except pandapower.LoadflowNotConverged:
        yield f"{base} has no power flow; check its data, or lower grid.load_scale"
        return
    except UserWarning:  # it has no reference of its own, so the case's units decide
        return
    vm_pu = net.res_bus.vm_pu.reindex(net.bus.index).to_numpy()
    low_pu, high_pu = voltage_limits_pu(case)
    beyond_pu = np.nan_to_num(np.fmax(low_pu - vm_pu, vm_pu - high_pu))
    worst = int(np.argmax(beyond_pu))
    if beyond_pu[worst] > _BEYOND_SETPOINTS_PU:
        limit_pu = low_pu[worst] if vm_pu[worst] < low_pu[worst] else high_pu[worst]
        yield (
            f"{base} breaks its voltage limits at {(beyond_pu > 0).sum()} of its buses: bus "
            f"{list(case.network.buses)[worst]!r} is at {vm_pu[worst]:.2f} pu against {limit_pu:g}, so there may be no "
            "plan; check its taps and shunts, or set grid.vm_min_pu and vm_max_pu"
        )
