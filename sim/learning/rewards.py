"""What a stretch of steps cost. It is read off the totals of the run's summary, so the two cannot differ."""

from typing import Any

from dispatch.plan import Plan
from monitoring.frames import Frame
from monitoring.limits.judge import Judge


def hourly_cost(plan: Plan | None, start: Frame) -> float:
    """The size of an hour's cost: the plan's mean, or without a plan the rate at the start. It is at least 1."""
    cost_per_h = plan.cost * 3600 / plan.outlook.horizon_s if plan else start["system/plant/cost_per_h"]
    return abs(cost_per_h) if abs(cost_per_h) > 1 else 1.0


class CostMeter:
    """Each `read` gives what has been added to a run's totals since the one before."""

    def __init__(self, judge: Judge) -> None:
        state = judge.state()
        figures = state["figures"].tolist()
        self._cost_place = figures.index("cost")
        self._unserved_place = figures.index("unserved_cost")
        self._totals = state["totals"].data  # a memoryview gives plain floats, and does so faster than an array
        self._unknown_steps = state["unknown_steps"].data
        self._violation_steps = state["plant_violation_steps"].data
        self._step_min = judge.info.step_s / 60
        self._before = (0.0, 0.0, 0.0, 0.0)

    def read(self) -> dict[str, Any]:
        """`cost` is in minutes beyond the plant's limits: that is its name in safe reinforcement learning."""
        operating = self._totals[self._cost_place]
        unserved = self._totals[self._unserved_place]
        violations = self._violation_steps[0]
        unknown = self._unknown_steps[self._cost_place] + self._unknown_steps[self._unserved_place]
        operating_before, unserved_before, violations_before, unknown_before = self._before
        self._before = (operating, unserved, violations, unknown)
        return {
            "cost": (violations - violations_before) * self._step_min,
            "operating_cost": operating - operating_before,
            "unserved_cost": unserved - unserved_before,
            "costs_known": unknown == unknown_before,
        }
