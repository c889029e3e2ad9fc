"""A plan's loads follow the voltage as the grid file says."""

import pandapower
import pytest

from scenarios.loading import build_case
from sim.certification.planning import make_plan


@pytest.mark.parametrize(
    "percentages",
    [
        {"const_z_p_percent": 100, "const_z_q_percent": 100},
        {"const_z_p_percent": 30, "const_i_p_percent": 50, "const_i_q_percent": 80},
    ],
)
def test_the_planned_infeed_is_that_of_runpp(percentages):
    """The load is split in two, of which one is of constant power: each counts by its own size."""
    net = pandapower.create_empty_network()
    pandapower.create_buses(net, 3, vn_kv=20)
    pandapower.create_ext_grid(net, 0)
    pandapower.create_line_from_parameters(net, 0, 1, 8, 0.25, 0.2, 0, max_i_ka=1)
    pandapower.create_line_from_parameters(net, 1, 2, 1e-4, 0.25, 0.2, 0, max_i_ka=1)
    pandapower.create_load(net, 1, 5, 2, **percentages)
    steady = pandapower.create_load(net, 1, 1, 0.5)
    grid = {"network": "pandapower", "network_text": pandapower.to_json(net), "load_scale": 0.8}
    case = build_case({"format": 1, "name": "loads", "time": {"hours": 1}, "grid": grid})

    plan = make_plan(case, certify=False)

    net.load.loc[steady, "bus"] = 2  # runpp would average the percentages of the loads at one bus
    net.load["scaling"] = 0.8
    pandapower.runpp(net, numba=False)
    assert plan.setpoints["unit/ext_grid0/power_mw"].schedule == pytest.approx(net.res_ext_grid.p_mw[0], abs=1e-5)
