"""The score: from -100 to 100, where leaving the automatic policy alone is 0. docs/training.md states the scale."""

from collections.abc import Sequence
from math import ceil
from typing import NamedTuple

from monitoring.report.debrief_page import ScorePart
from scenarios.schema.exercise import Override
from sim.training.playing import ExerciseOutcome, Player

_HARM_POINTS = 80
_UNSERVED_POINTS = 30  # a part of those for harm
_RESPONSE_POINTS = 20
_COST_POINTS = 20
_SMALL_UNSERVED_SHARE = 0.001  # of the demand; less than this carries less weight
_DEAR_SHARE = 0.1  # so much extra cost loses all of _COST_POINTS
_EFFECTIVE_SHARE = 0.1
_SLOWEST_S = 3600
_SETTLED_S = 600
_MOST_TRIALS = 24


class Score(NamedTuple):
    total: float
    parts: list[ScorePart]
    responded_s: float | None  # when the overrides began to tell
    trainee: ExerciseOutcome
    left_alone: ExerciseOutcome


def score(player: Player, actions: Sequence[Override], onset_s: float) -> Score:
    """`onset_s` is when the trouble begins."""
    alone = player.play([])
    trainee = player.play(actions) if actions else alone
    violation_points, unserved_points = harm_points(trainee, alone)
    averted = violation_points + unserved_points
    responded_s = _responded_s(player, actions, alone, averted) if averted > 0 else None
    delay_s = None if responded_s is None else max(responded_s - onset_s, 0)
    promptness = 0 if delay_s is None else max(1 - delay_s / _SLOWEST_S, 0)
    dearer = (trainee.cost - alone.cost) / max(abs(alone.cost), 1)
    parts = [
        ScorePart("Violation time", violation_points, "min", trainee.violation_s / 60, alone.violation_s / 60),
        ScorePart("Unserved energy", unserved_points, "MWh", trainee.unserved_mwh, alone.unserved_mwh),
        ScorePart("Cost", -_COST_POINTS * min(max(dearer / _DEAR_SHARE, 0), 1), "", trainee.cost, alone.cost),
        ScorePart(
            "Time to respond",
            _RESPONSE_POINTS * promptness * averted / _HARM_POINTS,
            "min",
            None if delay_s is None else delay_s / 60,
            None,
        ),
    ]
    parts = [part._replace(points=_rounded(part.points)) for part in parts]
    return Score(_rounded(sum(part.points for part in parts)), parts, responded_s, trainee, alone)


def _rounded(points: float) -> float:
    return round(min(max(points, -100.0), 100.0), 1) + 0.0


def harm_points(outcome: ExerciseOutcome, alone: ExerciseOutcome) -> tuple[float, float]:
    """For the violation time and the unserved energy that were averted. Together they reach 80 if all was."""
    per_mwh = _UNSERVED_POINTS / max(alone.unserved_mwh, _SMALL_UNSERVED_SHARE * alone.demand_mwh, 1e-3)
    per_s = (_HARM_POINTS - per_mwh * alone.unserved_mwh) / max(alone.violation_s, 60)
    return per_s * (alone.violation_s - outcome.violation_s), per_mwh * (alone.unserved_mwh - outcome.unserved_mwh)


def _responded_s(player: Player, actions: Sequence[Override], alone: ExerciseOutcome, averted: float) -> float:
    """The first moment whose overrides, with the earlier ones, earn a tenth of the points for harm by themselves.

    So a click that changes nothing does not stop the clock.
    """
    *earlier_s, last_s = sorted({action.start_s for action in actions})
    for moment_s in earlier_s[:: ceil(len(earlier_s) / _MOST_TRIALS) or 1]:
        outcome = player.play(_made_by(moment_s, actions))
        if sum(harm_points(outcome, alone)) >= _EFFECTIVE_SHARE * averted:
            return moment_s
    return last_s


def _made_by(moment_s: float, actions: Sequence[Override]) -> list[Override]:
    """The overrides made so far. One that stood for a while, and was only adjusted later, stays until its release."""
    made = [action for action in actions if action.start_s <= moment_s]
    adjustments = {(action.setpoint, action.start_s): action for action in actions if action.start_s > moment_s}
    for k, action in enumerate(made):
        if (end_s := action.end_s) is not None and end_s - action.start_s >= _SETTLED_S:
            while end_s is not None and (adjustment := adjustments.pop((action.setpoint, end_s), None)):
                end_s = adjustment.end_s
            made[k] = action.model_copy(update={"end_s": end_s})
    return made
