"""The guard on the bundled cases. `make evidence` has the long studies."""

import pytest

from benchmarks.guard import Day, both_ways, swings
from hcng_sim import load_case, load_plan, run
from scenarios.loading import bundled_cases

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("guard")


@pytest.mark.parametrize("name", bundled_cases())
def test_on_the_forecast_it_has_nothing_to_say(plan_file, name):
    summary = run(load_case(name), load_plan(plan_file(name)), deviation="zero", guard=True)["guard"]
    assert (summary["changed_steps"], summary["failed_steps"], summary["threatened"]) == (0, 0, [])


@pytest.mark.parametrize(
    ("name", "share_left"),
    [("cloud-front", 0.15), ("compressor-trip", 0.15), ("hydrogen-slug", 0.15), ("supply-loss", 0.4)],
)
def test_it_averts_the_exercises_also_with_a_wrong_model_and_without_hunting(folder, name, share_left):
    for friction, share in ((None, share_left), (1.1, 0.3)):
        alone, guarded = both_ways(folder, Day(name, friction=friction)).values()
        assert guarded["minutes"] <= share * alone["minutes"]
        assert guarded["unserved_mwh"] <= alone["unserved_mwh"] + 1e-6
        assert guarded["swings"] <= 2 + guarded["changed_steps"] / 30  # a set-point turns at most twice an hour


def test_a_violation_that_cannot_be_mended_is_not_spread(folder):
    alone, guarded = both_ways(folder, Day("demo", outage="compressor/field-head", hour=8.5)).values()
    assert guarded["minutes"] <= alone["minutes"] + 5


def test_it_tames_random_set_points(folder):
    alone, guarded = both_ways(folder, Day("demo", seed=1, redrawn_steps=120)).values()
    assert guarded["minutes"] <= 0.2 * alone["minutes"]


def test_swings_are_counted_by_their_size():
    assert swings([0, 0.5, 1, 0.97, 1, 0.2, 0, 0.04, 0.5], 0.05) == 3
