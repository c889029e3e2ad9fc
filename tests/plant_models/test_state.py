"""The plant's named state: that it is complete, that it says what the frames say, and that it can be stored."""

import io
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hcng_sim import InputError, PlantState, Simulation, load_case
from plant_models.plant import Plant
from scenarios.schema.registry import KINDS

EVERYTHING = Path(__file__).parents[1] / "released/9eff8ad/everything/case.toml"


@pytest.fixture(scope="module")
def case():
    return load_case(EVERYTHING)


@pytest.fixture(scope="module")
def day(case):
    """The snapshot and the frame after each step, through trips, leaks and shortages."""
    simulation = Simulation(case)
    records = [(simulation.snapshot(), simulation.frame)]
    while not simulation.done:
        frame = simulation.step()
        records.append((simulation.snapshot(), frame))
    return records


def state_at(day, step):
    return PlantState.from_arrays(day[step][0], "plant/")


@settings(max_examples=8)
@given(st.integers(0, 33))
def test_the_declared_state_is_all_that_a_step_starts_from(case, day, step):
    """Every reading is spoilt first, so one that a step reads but no kind declares would show."""
    simulation = Simulation(case)
    for part in simulation._parts.plant.parts:
        part[:] = 12345.0
    simulation.restore(day[step][0])
    for later in range(step + 1, step + 4):
        assert simulation.step().vector.tobytes() == day[later][1].vector.tobytes()


def test_every_declared_quantity_is_in_the_state_under_its_elements_name(case, day):
    declared = {f"{k.name}/{e.name}/{quantity}" for k in KINDS for e in k.elements(case) for quantity in k.state}
    assert len(declared) > 30
    assert declared <= set(state_at(day, 0).names)


def test_the_state_agrees_with_the_frame(case, day):
    state, frame = state_at(day, 17), day[17][1]
    shared = [name for name in state.names if name in frame]
    assert {name.rpartition("/")[2] for name in shared} >= {"store_kg", "level_mwh", "power_mw", "position", "wait_h"}
    assert [state[name] for name in shared] == [frame[name] for name in shared]
    for node in case.gas.nodes:
        assert state[f"node/{node.name}/pressure_pa"] == pytest.approx(1e5 * frame[f"node/{node.name}/pressure_bar"])
        assert state[f"node/{node.name}/mole_fractions"][0] == frame[f"node/{node.name}/hvf"]


def test_it_tells_what_was_out_in_the_last_step_and_not_in_the_next(tmp_path):
    (events := tmp_path / "trip.toml").write_text(
        'format = 1\nevents = [{ kind = "trip", target = "station/electrolyser", start_s = 60 }]'
    )
    simulation = Simulation(load_case("demo", events))
    simulation.step()
    simulation.observe()
    assert simulation.plant_state["station/electrolyser/in_service"] == 1
    simulation.step()
    assert simulation.plant_state["station/electrolyser/in_service"] == 0


def test_another_plant_can_start_from_its_pressures_and_blends(drive, build):
    raw = build.coupled(hours=3.0)
    first = drive(raw, {"station/h2/inject_kg_s": lambda t: 0.5 * (t > 9000)})
    second = drive(raw, {"station/h2/inject_kg_s": 0.5}, gas_state=first.plant.snapshot().gas)
    assert first["pipe/hub-town/hvf"][-1] > 0.01
    assert second.every("pipe", "hvf")[0] == pytest.approx(first.every("pipe", "hvf")[-1], abs=2e-3)
    assert second.every("node", "pressure_bar")[0] == pytest.approx(first.every("node", "pressure_bar")[-1], abs=0.05)


def test_it_is_stored_without_pickle_and_refuses_what_does_not_fit(day):
    state = state_at(day, 5)
    np.savez(file := io.BytesIO(), **state.to_arrays())
    file.seek(0)
    stored = dict(np.load(file, allow_pickle=False))
    again = PlantState.from_arrays(stored)
    assert (again.format, again.names) == (2, state.names)
    assert all(np.array_equal(again.arrays[name], array) for name, array in state.arrays.items())

    with pytest.raises(InputError, match="another case"):
        Plant(load_case("demo")).restore(again)
    with pytest.raises(InputError, match="did you mean"):
        again[state.names[0] + "x"]
    later = json.loads(stored["about"].item()) | {"format": 99}
    with pytest.raises(InputError, match="upgrade"):
        PlantState.from_arrays(stored | {"about": np.array(json.dumps(later))})
    with pytest.raises(InputError, match="not a plant's state"):
        PlantState.from_arrays({})
