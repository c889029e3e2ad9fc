"""The bundled exercises, on the plan that demo gets by default."""

from functools import cache

import pytest

from dispatch.plan import load_plan
from scenarios.loading import load_case
from scenarios.schema.exercise import Override
from sim.engine.simulation import Simulation
from sim.training import bundled_exercises, find_exercise
from sim.training.playing import Player
from sim.training.scoring import score

# For each: a channel that is violated when left alone, and one that gives the first sign, with what it then reads.
STORIES = {
    "cloud-front": ("unit/steam/asked_mw", lambda f: f["system/renewables/error_mw"] < f["system/plan/band_low_mw"]),
    "compressor-trip": ("node/village/pressure_bar", lambda f: f["compressor/booster/flow_kg_s"] < 0.1),
    "hydrogen-slug": ("node/village/hvf", lambda f: f["load/town/power_mw"] < 500),
    "supply-loss": ("system/plant/unserved_gas_mw", lambda f: f["source/field/flow_kg_s"] < 0.1),
}
each_exercise = pytest.mark.parametrize("name", bundled_exercises())


@pytest.fixture(scope="module")
def staged(plan_file):
    @cache
    def stage(name):
        exercise = find_exercise(name)
        plan = load_plan(plan_file("demo"), exercise.case)
        simulation = Simulation(exercise.case, plan, deviation=exercise.deviation, seed=exercise.seed)
        return exercise, Player(simulation, exercise.start_s, exercise.end_s, {}), simulation.info.channels

    return stage


def onset_s(exercise):
    return exercise.case.events[0].start_s


@each_exercise
def test_left_alone_it_is_violated_and_scores_zero(name, staged):
    exercise, player, _ = staged(name)
    result = score(player, [], onset_s(exercise))
    violations = result.left_alone.violations
    assert sum(it.end_s - it.start_s for it in violations if it.channel == STORIES[name][0]) >= 1800
    assert min(it.start_s for it in violations) > onset_s(exercise)
    assert [result.total, *(part.points for part in result.parts)] == [0] * 5


@each_exercise
def test_a_few_overrides_after_the_first_sign_score_clearly_higher(name, staged):
    exercise, player, channels = staged(name)
    result = score(player, exercise.solution, onset_s(exercise))
    frames = (dict(zip(channels.names, row, strict=True)) for row in result.left_alone.frames)
    sign_s = exercise.start_s + 60 * next(k for k, frame in enumerate(frames) if STORIES[name][1](frame))
    assert len(exercise.solution) <= 3
    assert onset_s(exercise) < sign_s <= min(override.start_s for override in exercise.solution) - 300
    assert result.total >= 60


@each_exercise
def test_typing_in_what_the_devices_already_do_earns_nothing(name, staged):
    """That ends violations by commands beyond a device's range, and changes nothing in the plant.

    An electrolyser that the grid is cutting back is left alone, since asking less of it would spare some load.
    """
    exercise, player, channels = staged(name)
    frames = player.play([]).frames[1:]
    cut = frames[:, channels.place("system/plant/shortfall_mw")] > 0
    clicks = [
        Override(setpoint=setpoint, value=value, start_s=time_s, end_s=time_s + 60)
        for setpoint in ("station/electrolyser/power_mw", "unit/peaker/power_mw")
        for k, value in enumerate(frames[:, channels.place(setpoint)].tolist())
        if not (cut[k] and value and setpoint.startswith("station"))
        for time_s in [exercise.start_s + 60.0 * k]
    ]
    assert score(player, clicks, onset_s(exercise)).total == 0


def test_the_loss_of_supply_starves_the_ccgt_and_no_customer(staged):
    exercise, player, channels = staged("supply-loss")
    frames = player.play([]).frames
    lacking_mw = (
        frames[:, channels.place("unit/ccgt/commanded_power_mw")] - frames[:, channels.place("unit/ccgt/power_mw")]
    )
    assert lacking_mw.max() > 10
    assert not frames[:, channels.where("load", "unserved_mw")].any()
    assert player.play(exercise.solution).unserved_mwh == 0


@each_exercise
def test_it_shares_the_plan_of_demo_and_keeps_its_script_from_the_trainee(name):
    exercise = find_exercise(name)
    assert exercise.case.fingerprint == load_case("demo").fingerprint
    told = " ".join([exercise.title, exercise.briefing, *exercise.goals]).lower()
    assert not [word for word in ("cloud", "trip", "slug", "shut", "booster", "field") if word in told]


def test_the_command_solves_one_and_the_folder_replays(cli, plan_file):
    assert set(cli("exercises", "--json").summary) == set(STORIES)
    solved = cli("exercises", "cloud-front", "--solve", "out", "--plan", plan_file("demo"), "--json").summary
    assert solved["score"] >= 60
    assert solved["actions"] == [override.model_dump() for override in find_exercise("cloud-front").solution]
    assert cli("replay", "out", "--json").summary["identical"]
