"""The guard on one pipe, where the right answer is known, and on a gas-free grid."""

import gc
import math
import types

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hcng_sim import (
    Decision,
    Frame,
    Guard,
    GuardNote,
    InputError,
    Observer,
    Simulation,
    build_case,
    change_case,
    replay,
    resume,
    run,
)
from scenarios.checks.targets import Targets
from sim.guard import search
from sim.guard.guarding import Guarding

SUPPLY = "source/supply/pressure_bar"
TOWN = "node/town/pressure_bar"
SURGE = {"kind": "load_surge", "target": "load/demand", "start_s": 1800, "factor": 1.5}


def pipeline(*events, hours=4, **more):
    gas = {
        "relative_density": 0.6,
        "hhv_mj_kg": 52.0,
        "nodes": [{"name": "entry", "p_min_bar": 40, "p_max_bar": 70}, {"name": "town", "p_min_bar": 42}],
        "pipes": [
            {"name": "main", "from": "entry", "to": "town", "length_km": 60, "diameter_mm": 400, "friction": 0.01}
        ],
        "sources": [{"name": "supply", "node": "entry", "pressure_bar": 50}],
        "loads": [{"name": "demand", "node": "town", "flow_kg_s": 20}],
    }
    return build_case({"format": 1, "name": "pipe", "time": {"hours": hours}, "gas": gas, "events": events, **more})


class Notes(Observer):
    def __init__(self):
        self.notes = []

    def note_guard(self, note):
        self.notes.append(note)


def guarded(case, guard=True, **options):
    notes = Notes()
    summary = run(case, guard=guard, observers=[notes], keep_frames=True, **options)
    assert summary["guard"]["failed_steps"] == 0, notes.notes
    return summary, summary.to_dataframe(), notes.notes


@pytest.mark.parametrize("cause", [SURGE, {"kind": "leak", "target": "node/town", "start_s": 1800, "flow_kg_s": 10}])
def test_it_raises_the_supply_as_far_as_weymouth_asks_and_no_further(cause):
    case = pipeline(cause, hours=6)
    summary, frames, _ = guarded(case)
    drop_bar2 = 50**2 - frames[TOWN].iloc[0] ** 2  # in proportion to the square of the flow
    needed_bar = math.sqrt(42**2 + 1.5**2 * drop_bar2)
    assert run(case)["plant_violation_minutes"] > 200
    assert summary["plant_violation_minutes"] == 0
    assert frames["node/entry/pressure_bar"].iloc[240] == pytest.approx(needed_bar, abs=0.4)  # its margin, and Z


def test_with_no_threat_it_changes_nothing():
    def restless(seen):
        return {SUPPLY: 52 + math.sin(seen.step)}

    summary, frames, notes = guarded(pipeline(hours=1), controller=restless)
    assert frames.equals(run(pipeline(hours=1), controller=restless, keep_frames=True).to_dataframe())
    assert (notes, summary["guard"]["interventions"]) == ([], 0)


def test_it_hands_back_at_an_even_pace():
    summary, frames, notes = guarded(pipeline(SURGE | {"end_s": 9000}))
    supply_bar = frames["source/supply/commanded_pressure_bar"].to_numpy()
    assert supply_bar[150] > 52
    assert supply_bar[-1] == 50
    assert np.diff(supply_bar[150:]).min() >= -0.04 * (70 - 40) - 1e-9
    assert (notes[-1].state, summary["guard"]["interventions"]) == ("clear", 1)


def test_advice_foretells_the_violation_and_changes_nothing():
    case = pipeline(SURGE)
    summary, frames, notes = guarded(case, Guard(advise=True))
    alone = run(case, keep_frames=True)
    assert frames.equals(alone.to_dataframe())
    first = notes[0]
    broke_s = alone.to_dataframe("violations").index[0].total_seconds()
    assert (first.time_s, first.threats[0].channel) == (1920, TOWN)
    assert 0 <= first.threats[0].breaks_s - broke_s <= 600  # a stride is up to five minutes long, and lags
    assert first.text.startswith(f"{TOWN} falls below 42 bar in ")
    assert f"; raise {SUPPLY} to " in first.text
    assert (summary["guard"]["mode"], summary["guard"]["changed_steps"]) == ("advise", 0)


def test_a_controller_that_would_break_a_limit_is_held_at_it():
    summary, frames, notes = guarded(pipeline(), controller=lambda seen: {SUPPLY: 41.0})
    assert summary["plant_violation_minutes"] == 0
    assert frames[TOWN].iloc[150] == pytest.approx(42, abs=0.3)
    assert {move.asked for note in notes for move in note.moves} == {41.0}


def test_a_limit_that_nothing_can_hold_is_left_alone_and_said_so():
    case = pipeline({"kind": "supply_loss", "target": "source/supply", "start_s": 600}, hours=2)
    summary, _, notes = guarded(case)
    assert summary["plant_violation_minutes"] == run(case)["plant_violation_minutes"] > 0
    assert (summary["guard"]["changed_steps"], TOWN in summary["guard"]["threatened"]) == (0, True)
    assert notes[-1].text.endswith("no move is found that helps")


@settings(max_examples=6, deadline=None, derandomize=True)
@given(factor=st.floats(0.2, 3), start_min=st.integers(0, 60), minutes=st.integers(5, 90))
def test_it_is_never_worse_than_doing_nothing(factor, start_min, minutes):
    case = pipeline(SURGE | {"factor": factor, "start_s": 60 * start_min, "end_s": 60 * (start_min + minutes)}, hours=2)
    alone, (summary, *_) = run(case), guarded(case)
    assert all(summary[key] <= alone[key] for key in ("plant_violation_minutes", "unserved_gas_mwh"))


def decisions(case, steps, show=lambda frame: frame):
    simulation = Simulation(case)
    guarding = Guarding(Guard(), simulation)
    made = []
    for _ in range(steps):
        seen = simulation.observe()
        made.append(guarding.decide(seen._replace(frame=show(seen.frame)), simulation.in_service(), Decision()))
        simulation.step(made[-1].setpoints)
    return made


def test_it_reads_only_what_is_measured_and_nothing_that_is_to_come():
    case = pipeline(SURGE)
    measured = Targets.of_case(case).find("stuck_sensor", "*")

    def blinded(frame):
        vector = np.where(np.isin(frame.channels.names, measured), frame.vector, -7.0)
        return Frame(frame.channels, vector, frame.step, frame.time_s, 0, ())

    expected = decisions(case, 90)
    assert any(decision.setpoints for decision in expected)
    assert decisions(case, 90, blinded) == expected
    later = pipeline(SURGE | {"end_s": 5400}, {"kind": "supply_loss", "target": "source/supply", "start_s": 5400})
    assert decisions(later, 90) == expected


def test_it_holds_no_reference_to_the_plant_or_its_script():
    simulation = Simulation(pipeline(SURGE))
    reached, waiting = set(), [Guarding(Guard(), simulation)]
    while waiting:
        found = waiting.pop()
        if id(found) not in reached and not isinstance(found, type | types.ModuleType | types.FunctionType):
            reached.add(id(found))
            waiting += gc.get_referents(found)
    assert len(reached) > 500
    assert not reached & set(
        map(id, [simulation, simulation._parts.plant, simulation._script, *simulation.case.events])
    )


def test_a_wrong_model_and_poor_sensors_are_made_up_for():
    sensors = [{"target": "*_bar", "noise_sigma": 0.02, "delay_s": 120, "dropout_fraction": 0.1}]
    case = pipeline(SURGE, sensors=sensors)
    summary, *_ = guarded(case, Guard(model=change_case(case, {"gas.pipes.main.friction": 0.009})))
    assert summary["plant_violation_minutes"] <= 0.3 * run(case)["plant_violation_minutes"]


def test_a_model_of_another_network_is_refused():
    other = change_case(pipeline(), {"gas.loads.more": {"node": "town", "flow_kg_s": 1}})
    with pytest.raises(InputError, match="differs from the case in load/more/flow_kg_s"):
        run(pipeline(), guard=Guard(model=other))


def test_when_it_fails_or_is_late_the_controller_stands(monkeypatch):
    case = pipeline(SURGE, hours=1)
    alone = run(case, keep_frames=True).to_dataframe()
    late = run(case, guard=Guard(deadline_ms=1e-6), keep_frames=True)
    monkeypatch.setattr(search, "least_change", lambda *given: 1 / 0)
    failing = run(case, guard=True, keep_frames=True)
    assert late.to_dataframe().equals(alone)
    assert failing.to_dataframe().equals(alone)
    assert (late["guard"]["late_steps"], failing["guard"]["failed_steps"]) == (60, 29)


class Stop(Observer):
    def observe(self, frame):
        if frame.step == 100:
            raise KeyboardInterrupt


@pytest.mark.parametrize("controller", [None, lambda seen: {SUPPLY: 49 + seen.step % 3}])
def test_a_guarded_run_resumes_and_replays_exactly(tmp_path, controller, caplog):
    case = pipeline(SURGE, hours=3, sensors=[{"target": "*_bar", "noise_sigma": 0.02}])
    guard = Guard(model=change_case(case, {"gas.pipes.main.friction": 0.0095}))
    whole, frames, notes = guarded(case, guard, controller=controller)
    with pytest.raises(KeyboardInterrupt):
        run(case, guard=guard, controller=controller, out=tmp_path, observers=[Stop()])
    after = Notes()
    resumed = resume(tmp_path, controller=controller, observers=[after])
    assert resumed.to_dataframe().equals(frames)
    assert (after.notes, resumed["guard"]) == (notes, whole["guard"])
    assert "Warning" not in caplog.text
    again = replay(tmp_path)
    assert (again["identical"], again["guard"]) == (True, whole["guard"])
    assert all(GuardNote.from_dict(note.to_dict()) == note for note in notes)


def grid(*events):
    """Case5's 1,000 MW of load. `cheap` and `dear` can each make up what the balancing unit cannot."""
    common = {"p_min_mw": 0, "q_min_mvar": -500, "q_max_mvar": 500}
    units = [
        {"name": "slack", "bus": 3, "p_max_mw": 700, "balancing": True, "cost_per_mwh": 10, **common},
        {"name": "cheap", "bus": 2, "p_max_mw": 400, "power_mw": 200, "cost_per_mwh": 20, **common},
        {"name": "dear", "bus": 1, "p_max_mw": 400, "power_mw": 200, "cost_per_mwh": 30, **common},
    ]
    tables = {"time": {"hours": 1}, "grid": {"network": "case5", "generators": "replace"}, "units": units}
    return build_case({"format": 1, "name": "grid", **tables, "events": events})


POWER_SURGE = {"kind": "load_surge", "target": "system/grid", "start_s": 600, "factor": 1.2}


def test_of_two_units_it_calls_the_cheaper():
    summary, frames, _ = guarded(grid(POWER_SURGE))
    last = frames.iloc[-10]
    assert summary["plant_violation_minutes"] <= 6  # two limits, for three steps: shed load is on no meter
    assert last["unit/dear/power_mw"] == 200
    assert last["unit/cheap/power_mw"] == pytest.approx(1200 + last["system/grid/losses_mw"] - 700 - 200, abs=5)


@pytest.mark.parametrize(("fault", "dear_is_called"), [("stuck_actuator", True), ("stuck_sensor", False)])
def test_it_tells_a_stuck_unit_from_a_stuck_sensor(fault, dear_is_called):
    case = grid(POWER_SURGE, {"kind": fault, "target": "unit/cheap/power_mw", "start_s": 0})
    case = change_case(case, {"grid.load_scale": {"time_s": [0, 3600], "value": [1, 1.01]}})
    _, frames, _ = guarded(case)
    last = frames.iloc[-10]
    assert (last["unit/dear/power_mw"] > 250, last["system/plant/shortfall_mw"]) == (dear_is_called, 0)


def test_a_pressure_with_no_limits_stays_near_the_cases_own():
    case = change_case(pipeline(SURGE, hours=2), {"gas.nodes.entry": {}})
    _, frames, _ = guarded(case)
    assert 50 < frames["node/entry/pressure_bar"].max() <= 55 + 1e-6


def test_a_line_is_relieved_although_the_balancing_unit_must_then_give_all_that_it_has():
    changes = {"units.dear.bus": 4, "units.dear.power_mw": 400, "units.cheap.power_mw": 0, "units.dear.cost_per_mwh": 5}
    summary, frames, _ = guarded(change_case(grid({"kind": "trip", "target": "branch/0-4", "start_s": 600}), changes))
    assert (summary["plant_violation_minutes"], summary["unserved_power_mwh"]) == (1, 0)
    assert frames["unit/slack/power_mw"].iloc[-10] == pytest.approx(700, abs=8)
