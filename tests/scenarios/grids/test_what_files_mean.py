"""MATPOWER's own conventions, and the notes on whatever a grid file holds that is not used."""

import pandapower
import pandapower.control
import pytest

from hcng_sim import Simulation
from scenarios.checks.cautions import cautions
from scenarios.checks.grid_notes import grid_notes
from scenarios.loading import build_case

CHAIN = """mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 110 1 1.1 0.9; 2 2 60 12 0 0 1 1 0 110 1 1.1 0.9; 3 1 30 6 0 0 1 1 0 110 1 1.1 0.9];
mpc.gen = [1 90 0 200 -200 1.02 100 1 300 0; 2 0 0 200 -200 1.02 100 1 300 0];
mpc.branch = [1 2 0.01 0.08 0.02 200 0 0 0 0 1 -360 360; 2 3 0.01 0.08 0.02 200 0 0 0 0 1 -360 360];
"""
# Charged transformers whose buses are not in the order of the bus table, and differ in voltage.
LEVELS = """mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 220 1 1.1 0.9; 2 1 20 4 0 0 1 1 0 20 1 1.1 0.9; 3 1 30 6 0 0 1 1 0 110 1 1.1 0.9
           4 1 0 0 0 0 1 1 0 220 1 1.1 0.9];
mpc.gen = [1 50 0 200 -200 1.02 100 1 300 0];
mpc.branch = [1 4 0.01 0.08 0.02 200 0 0 0 0 1; 1 3 0.01 0.08 0.02 200 0 0 1 0 1; 4 2 0.01 0.08 0.02 200 0 0 1 0 1
              3 2 0.01 0.08 0.3 200 0 0 1 0 STATUS];
"""


def case_of(text, network="matpower", grid=None, **tables):
    grid = {"network": network, "network_text": text} | (grid or {})
    return build_case({"format": 1, "name": "x", "time": {"hours": 1}, "grid": grid, **tables})


def notes_of(case):
    return "\n".join(grid_notes(case.network, case.grid))


def test_a_transformers_charging_is_at_its_own_buses_voltage():
    """Bus 3 hangs on one π section, whose closed form gives 1.0128 pu."""
    assert Simulation(case_of(LEVELS.replace("STATUS", "0"))).frame["bus/3/vm_pu"] == pytest.approx(1.0128, abs=5e-5)


@pytest.mark.parametrize("on", [0, 1])
def test_a_transformers_charging_is_switched_with_it(on):
    by_file = case_of(LEVELS.replace("STATUS", str(on)))
    by_case = case_of(LEVELS.replace("STATUS", str(1 - on)), grid={"branches": [{"name": "3-2", "in_service": on}]})
    assert Simulation(by_case).frame["bus/3/vm_pu"] == pytest.approx(Simulation(by_file).frame["bus/3/vm_pu"])


@pytest.mark.parametrize("pf_mw", [20, 0, -20])
def test_a_dc_line_loses_what_matpowers_manual_says(pf_mw):
    """PT = PF - (LOSS0 + LOSS1 PF), and the to bus is held at VT."""
    case = case_of(CHAIN + f"mpc.dcline = [1 3 1 {pf_mw} 0 0 0 1 1.01 -100 100 -Inf Inf -99 99 1 0.01];")
    frame = Simulation(case).frame
    assert frame["unit/dcline1_from/power_mw"] == pytest.approx(-pf_mw)
    assert frame["unit/dcline1_to/power_mw"] == pytest.approx(pf_mw - 1 - 0.01 * pf_mw)
    assert (frame["bus/1/vm_pu"], frame["bus/3/vm_pu"]) == pytest.approx((1.02, 1.01))
    assert "dcline1_from, dcline1_to" in notes_of(case)


def test_the_first_pv_bus_stands_in_for_a_reference_without_a_generator():
    text = CHAIN.replace("1.02 100 1 300 0;", "1.02 100 0 300 0;")
    case = case_of(text)
    frame = Simulation(case).frame
    assert frame["unit/gen2/power_mw"] == pytest.approx(90 + frame["system/grid/losses_mw"])
    assert "the first PV bus, 2, becomes the reference" in notes_of(case)
    with_own = case_of(text, units=[{"name": "own", "bus": "1", "p_max_mw": 200, "balancing": True}])
    assert [unit.name for unit in with_own.units if unit.balancing] == ["own"]


@pytest.mark.parametrize(
    ("old", "new", "note"),
    [
        ("1 300 0];", "1 300 40];", "clips them: gen2 (0 to 40 MW)."),
        ("1 -360 360;", "1 -30 30;", "angle limits"),
        ("200 0 0 0 0 1 -360 360;", "200 250 0 0 0 1 -360 360;", "emergency ratings"),
        ("200 0 0 0 0 1 -360 360;", "0 0 0 0 0 1 -360 360;", "loading is not checked: 1-2."),
        ("1.1 0.9];", "Inf 0];", "lack a voltage limit, which grid.vm_min_pu and vm_max_pu would give: 3."),
        ("mpc.gen =", "mpc.reserves.req = 60;\nmpc.gen =", "mpc.reserves.req"),
        ("mpc.gen =", "mpc.gencost = [2 500 0 2 9 0; 2 0 0 2 9 0];\nmpc.gen =", "start-up"),
    ],
)
def test_a_matpower_file_gets_a_note_only_on_what_it_holds(old, new, note):
    assert notes_of(case_of(CHAIN)) == ""
    case = case_of(CHAIN.replace(old, new))
    assert note in notes_of(case)
    assert "\n" not in notes_of(case)
    assert cautions(case) == []


def test_a_pandapower_file_gets_its_notes():
    net = pandapower.create_empty_network()
    for kv in (110, 20, 20, 20):
        pandapower.create_bus(net, kv)
    pandapower.create_ext_grid(net, 0, s_sc_max_mva=1000)
    pandapower.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    pandapower.create_impedance(net, 1, 2, 0.01, 0.01, 10)
    pandapower.create_switch(net, 2, 3, "b", in_ka=0.4)
    pandapower.create_storage(net, 3, 1, 4)
    pandapower.create_load(net, 3, 1, controllable=True)
    pandapower.create_poly_cost(net, 0, "load", -5)
    pandapower.create_measurement(net, "v", "bus", 1.0, 0.01, 1)
    pandapower.control.DiscreteTapControl(net, 0, 0.99, 1.01)
    notes = notes_of(case_of(pandapower.to_json(net), "pandapower"))
    named = ["ext_grid0", "impedance 0, switch 0", "2-3", "0, 1, 2, 3", "storage 0", "load 0", "trafo 0"]
    assert [note.rpartition(": ")[2] for note in notes.splitlines()[:-1]] == [f"{name}." for name in named]
    assert "controllers, measurements, short-circuit data, costs of elements that no plan moves are not" in notes
