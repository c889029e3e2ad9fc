"""The plant's compiled power flow against `pandapower.runpp`, on networks that the tests set up apart from it."""

import copy

import numpy as np
import pandapower
import pandapower.networks
import pytest

from plant_models.grid.reference import GridModel
from scenarios.grids import GridFile
from scenarios.loading import build_case

pytestmark = pytest.mark.filterwarnings("ignore:tap_dependency_table is missing")  # from pandapower's own networks

ALWAYS = ["case14", "case118"]
FURTHER = ["case30", "case39", "case57", "case300", "case1354pegase", "case33bw", "mv_oberrhein"]
FURTHER += [f"create_cigre_network_{level}" for level in ("hv", "mv", "lv")]
SWINGS = {"case14": [1.0, 1.15, 0.8], "case118": [1.0, 1.15, 0.8]}  # wide, so that limits engage and let go
SLIGHT_SWING = [1.0, 1.01, 0.99]


@pytest.fixture
def on_fast_path(drive, build, monkeypatch):
    """Runs a step at each load scale. The plant asks pandapower once to compare, and at every step to fall back.

    `runpp` knows no range of its slack, so here the balancing units have none either.
    """
    unlimited, own_units = {"p_min_mw": -1e6, "p_max_mw": 1e6}, GridFile.units
    monkeypatch.setattr(
        GridFile, "units", lambda grid: [u.model_copy(update=unlimited) if u.balancing else u for u in own_units(grid)]
    )
    calls, ask = [], GridModel.run_pandapower
    monkeypatch.setattr(GridModel, "run_pandapower", lambda *arguments: calls.append(1) or ask(*arguments))

    def run(network, scales, reactive_limits):
        calls.clear()
        swing = {"time_s": [60 * k for k in range(len(scales))], "value": scales}
        done = drive(build.grid(network, len(scales) - 1, load_scale=swing, reactive_limits=reactive_limits))
        assert len(calls) <= 1
        return done.assert_sound()

    return run


def solved(network, load_scale, reactive_limits):
    net = copy.deepcopy(network)
    net.load["scaling"] *= load_scale
    pandapower.runpp(net, enforce_q_lims=reactive_limits, init="dc", max_iteration=30, numba=False, lightsim2grid=False)
    return net


def voltages_pu(run, k):
    return run.every("bus", "vm_pu")[k] * np.exp(1j * np.radians(run.every("bus", "va_deg")[k]))


def gap_pu(run, k, net):
    return np.abs(voltages_pu(run, k) - net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))).values.max()


def assert_same_powers(run, k, net):
    for quantity, column in (("power_mw", "p_mw"), ("reactive_mvar", "q_mvar")):
        expected = [*net.res_ext_grid[column], *net.res_gen[column]]
        assert run.every("unit", quantity)[k] == pytest.approx(expected, abs=1e-4)
    ends = np.vstack([net.res_line.iloc[:, :4], net.res_trafo.iloc[:, :4]])  # p and q at one end, then the other
    assert run.every("branch", "power_mw")[k] == pytest.approx(ends[:, 0], abs=1e-4)
    assert run.every("branch", "flow_mva")[k] == pytest.approx(np.hypot(ends[:, ::2], ends[:, 1::2]).max(1), abs=1e-4)


@pytest.mark.parametrize("network", [*ALWAYS, *(pytest.param(name, marks=pytest.mark.slow) for name in FURTHER)])
def test_voltages_agree_with_runpp(on_fast_path, published, network):
    reference, scales, gaps_pu = getattr(pandapower.networks, network)(), SWINGS.get(network, SLIGHT_SWING), []
    for reactive_limits in (False,) if network == "case300" else (False, True):
        run = on_fast_path(network, scales, reactive_limits)
        for k, load_scale in enumerate(scales):
            net = solved(reference, load_scale, reactive_limits)
            gaps_pu.append(gap_pu(run, k, net))
            assert_same_powers(run, k, net)
            if network in SWINGS:
                losses_mw = net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()
                assert run["system/grid/losses_mw"][k] == pytest.approx(losses_mw, abs=1e-4)
    published(f"`{network}`" + ", limits off" * (network == "case300"), np.max(gaps_pu), 1e-6)


@pytest.mark.slow
def test_case300_with_reactive_limits_is_flagged_where_runpp_fails(drive, build):
    with pytest.raises(pandapower.LoadflowNotConverged):
        solved(pandapower.networks.case300(), 1.0, reactive_limits=True)
    run = drive(build.grid("case300", minutes=1))
    assert run["system/plant/grid_failed"].all()
    assert (run["system/plant/shortfall_mw"] > 0).all()


@pytest.mark.parametrize(
    ("file", "network"), [("case33bw.m", "case33bw"), ("case39.m", "case39"), ("case5.m", "case5")]
)
def test_matpower_files_agree_with_pandapowers_copies(on_fast_path, published, reference_data, file, network):
    run = on_fast_path(str(reference_data / "power_cases" / file), [1.0, 1.0], False)
    gap = gap_pu(run, 1, solved(getattr(pandapower.networks, network)(), 1.0, False))
    published(f"`{file}`", gap, 1e-6)


def test_case33bw_is_converted_from_ohms_and_kilowatts(reference_data):
    grid = {"network": str(reference_data / "power_cases/case33bw.m")}
    assert build_case({"format": 1, "name": "feeder", "grid": grid}).network.net.load.p_mw.sum() == pytest.approx(3.715)
