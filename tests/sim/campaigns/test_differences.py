"""Comparisons of invented days, whose answers can be worked out by hand."""

import pytest

from monitoring.report.campaign_wording import FIGURES, mean_text, passing_text
from sim.campaigns.differences import compare_controllers


def days(costs):
    """None is a day that failed."""
    failed = dict.fromkeys(FIGURES) | {"status": "failed", "violation_rate": 1.0}
    fine = dict.fromkeys(FIGURES, 0.0) | {"status": "simulated"}
    return [{"day": day, **(failed if cost is None else fine | {"cost": cost})} for day, cost in enumerate(costs)]


def compared(old, new):
    return compare_controllers("old", "new", {"old": days(old), "new": days(new)}, same=False)


def test_days_are_paired_so_a_small_steady_gain_shows_through_the_weather():
    weather = [1000.0 * day for day in range(20)]
    comparison = compared(weather, [cost - 1 for cost in weather[:18]] + [weather[18] + 1, weather[19] + 1e-9])
    cost = comparison["differences"]["cost"]
    assert (cost["won"], cost["lost"], cost["tied"], cost["better"]) == (18, 1, 1, "new")
    assert cost["change"] == pytest.approx(-17 / 20)
    assert comparison["sentence"].startswith("new is better than old in cost. No day differed in plant violation")


def test_three_days_cannot_tell():
    comparison = compared([5, 5, 5], [4, 4, 4, 4])
    assert comparison["sentence"].endswith("These 3 days cannot tell new from old in cost.")


def test_a_controller_gains_nothing_by_failing_on_its_dear_days():
    comparison = compared([5] * 30, [4] * 29 + [None])
    cost = comparison["differences"]["cost"]
    assert cost["change_ci95"][1] < 0
    assert (cost["better"], cost["days"], cost["won"], cost["lost"]) == (None, 29, 29, 1)
    assert comparison["differences"]["violation_rate"]["change"] == pytest.approx(1 / 30)
    assert comparison["failed_days"] == {"old": [], "new": [29]}
    assert comparison["sentence"].startswith("new failed on 1 of 30 days.")
    assert compared([3] * 30, [4] * 29 + [None])["differences"]["cost"]["better"] == "old"


def test_the_interval_of_a_rate_stays_within_what_is_possible():
    low, high = compared([5, 5], [5, None])["differences"]["violation_rate"]["change_ci95"]
    assert -1 <= low < 0.5 < high <= 1


def test_a_day_that_both_failed_is_unknown():
    cost = compared([None], [None])["differences"]["cost"]
    assert (cost["change"], cost["change_ci95"], cost["tied"], cost["unknown"]) == (None, None, 0, 1)


@pytest.mark.parametrize(("drained", "reversible"), [(2.0, ["cost"]), (0.01, []), (-2.0, [])])
def test_a_saving_that_was_taken_from_stock_is_owned_up_to(drained, reversible):
    old = [day | {"stock_mwh": 10.0, "stock_worth": 100.0} for day in days([5] * 30)]
    new = [day | {"stock_mwh": 10 - drained / 10, "stock_worth": 100 - drained} for day in days([4] * 30)]
    comparison = compare_controllers("old", "new", {"old": old, "new": new}, same=False)
    assert comparison["stock"]["change_mwh"] == pytest.approx(-drained / 10)
    assert comparison["stock"]["could_reverse"] == reversible
    assert ("could reverse the finding in cost" in comparison["sentence"]) == bool(reversible)


def test_a_figure_says_how_many_days_it_rests_on():
    assert "The 2 days known for both cannot tell" in compared([5] * 5, [4, 4, None, None, None])["sentence"]
    assert "in cost, on the 29 days known for both" in compared([3] * 30, [4] * 29 + [None])["sentence"]
    means = {"cost": 4.0, "violation_rate": 0.6}
    controller = {"daily_means": means, "days": 5, "days_failed": 3, "days_not_simulated": [{}] * 3, "checks": [{}]}
    assert mean_text(controller, "cost") == "4 (2 of 5 days)"
    assert "days" not in mean_text(controller, "violation_rate")
    assert passing_text(controller) == "no criteria"
