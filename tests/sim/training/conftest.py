import pytest

from sim.engine.simulation import Simulation
from sim.runs.loop import Loop
from sim.runs.new_run import new_records
from sim.training import find_exercise

# The town takes 2.5 times its gas, and its pressure falls below the limit unless the supply's is raised.
DRILL = """
format = 1
title = "A cold morning"
briefing = "Keep the town supplied."
goals = ["Keep the pressure up"]
case = "pipeline.toml"
start_s = 600
end_s = 6000
trends = ["node/town/pressure_bar"]

[[events]]
kind = "load_surge"
target = "load/demand"
start_s = 1200
factor = 2.5

[[solution]]
setpoint = "source/supply/pressure_bar"
value = 55
start_s = 1500
"""


@pytest.fixture
def drill_file(pipeline):
    text = pipeline.read_text().replace("p_min_bar = 30", "p_min_bar = 48")
    pipeline.write_text(text.replace("pressure_bar = 50", "pressure_bar = 50, price_per_mwh = 20"))
    (path := pipeline.with_name("drill.toml")).write_text(DRILL)
    return path


@pytest.fixture
def drill(drill_file):
    return find_exercise(drill_file)


@pytest.fixture
def record(tmp_path):
    """Runs an exercise without a plan, under a controller, and returns its folder."""

    def recorded(exercise, controller=None, until_s=None, seed=None):
        folder, seed = tmp_path / "run", exercise.seed if seed is None else seed
        simulation = Simulation(exercise.case, deviation=exercise.deviation, seed=seed)
        with new_records(folder, True, simulation, {"deviation": exercise.deviation, "seed": seed, "days": 1}) as kept:
            Loop(simulation, controller=controller, **kept).run(until_step=(until_s or exercise.end_s) // 60)
        return folder

    return recorded
