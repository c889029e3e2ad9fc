"""The scale of the score, and the debrief, on a single pipeline."""

import json

import pytest

from hcng_base.errors import InputError
from monitoring.records.recording import Recording
from scenarios.schema.exercise import Override
from scenarios.schema.script import Event
from sim.control.link import Decision, Link
from sim.engine.simulation import Simulation
from sim.training import debrief, find_exercise
from sim.training.playing import ExerciseOutcome, Player, in_force
from sim.training.scoring import harm_points, score

SUPPLY = "source/supply/pressure_bar"


def held(value, start_s, end_s=None):
    return Override(setpoint=SUPPLY, value=value, start_s=start_s, end_s=end_s)


def following(*overrides):
    return lambda seen: in_force(overrides, seen.frame.time_s)


@pytest.fixture
def scored(drill):
    player = Player(Simulation(drill.case), drill.start_s, drill.end_s, {})
    return lambda *actions: score(player, actions, 1200)


def test_averting_everything_at_once_scores_100(scored):
    """The gas that is packed into the pipe keeps its value, so it is no cost."""
    assert scored(held(55, 1200)).total == 100


def test_the_points_follow_the_stated_scale(scored):
    result = scored(held(55, 3000))
    averted = 1 - result.trainee.violation_s / result.left_alone.violation_s
    assert 0.3 < averted < 0.9
    assert [part.points for part in result.parts] == pytest.approx([80 * averted, 0, 0, 20 * 0.5 * averted], abs=0.05)


@pytest.mark.parametrize(
    ("alone_mwh", "yours_mwh", "points"),
    [(100, 25, (25, 22.5)), (0, 0, (40, 0)), (0, 5, (40, -15)), (1, 0, (38.5, 3))],
)
def test_unserved_energy_takes_its_weight_from_violation_time(alone_mwh, yours_mwh, points):
    """Half of the violation time is averted, and 0.1 % of the demand is 10 MWh."""
    yours, alone = (ExerciseOutcome(None, [], *figures, 10_000, 0) for figures in ((600, yours_mwh), (1200, alone_mwh)))
    assert harm_points(yours, alone) == pytest.approx(points)


def test_making_it_worse_scores_below_zero_and_no_lower_than_minus_100(scored):
    assert -100 < scored(held(45, 600)).total < 0
    assert scored(held(5, 600)).total == -100


def test_draining_the_pipe_saves_no_cost(scored):
    result = scored(held(40, 3000))
    assert result.trainee.cost == pytest.approx(result.left_alone.cost, rel=1e-3)


@pytest.mark.parametrize("idle", [held(50, 1200, 1260), held(50, 1200, 3000), held(50.01, 1200, 3000)])
def test_an_idle_click_earns_nothing_and_does_not_stop_the_clock(idle, scored):
    assert scored(idle).total == 0
    assert scored(idle, held(55, 3000)).responded_s == 3000


def test_adjusting_an_override_later_does_not_restart_the_clock(scored):
    assert scored(held(55, 1200, 1800), held(54, 1800)).responded_s == 1200


@pytest.mark.parametrize("overrides", [(), (held(55, 1500),), (held(55, 1200, 1500),)])
def test_stopping_early_scores_as_staying_to_the_end(overrides, drill, record):
    early = debrief(drill, record(drill, following(*overrides), until_s=1800))
    assert early == debrief(drill, record(drill, following(*overrides)))
    assert (early["score"] == 0) == (not overrides)


def test_the_debrief_agrees_with_the_recording(drill, record):
    folder = record(drill, following(held(55, 3000, 4800)))
    result = debrief(drill, folder)
    assert result["parts"][0]["trainee"] == Recording.open(folder).summary["violating_steps_by_kind"]["pressure"] > 0
    assert result["actions"] == [{"setpoint": SUPPLY, "value": 55, "start_s": 3000, "end_s": 4800}]
    assert json.loads((folder / "debrief.json").read_text()) == result
    page = (folder / "debrief.html").read_text(encoding="utf-8")
    assert "<td>00:50</td><td>01:20</td><td>Source supply, pressure</td>" in page
    assert "Pressure: left alone" in page


def test_an_injected_event_strikes_the_run_left_alone_too(drill, record):
    class Instructor(Link):
        def decide(self, observation):
            loss = Event(kind="supply_loss", target="source/supply", start_s=1800)
            return Decision(events=(loss,) if observation.step == 31 else ())

    result = debrief(drill, record(drill, Instructor()))
    assert result["score"] == 0
    assert result["parts"][1]["left_alone"] == result["parts"][1]["trainee"] > 0


def test_a_run_of_something_else_is_refused(drill, record):
    with pytest.raises(InputError, match="differs in its seed"):
        debrief(drill, record(drill, seed=9))
    with pytest.raises(InputError, match="at 300 s, before the exercise starts"):
        debrief(drill, record(drill, following(held(55, 300))))


def test_names_stay_text_in_the_debrief(drill_file, pipeline, record):
    for path in (drill_file, pipeline):
        path.write_text(path.read_text().replace("town", "<b>x</b>").replace("A cold", "<b>x</b>"))
    exercise = find_exercise(drill_file)
    debrief(exercise, folder := record(exercise))
    page = (folder / "debrief.html").read_text(encoding="utf-8")
    assert "<b>x</b>" not in page
    assert "Node &lt;b&gt;x&lt;/b&gt;, pressure" in page
