"""From the days' records to the figures that ensembles and backtests share."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hcng_base.arrays import Floats
from monitoring.frames import KINDS
from monitoring.guard_counts import guard_total
from sim.many_days.day_journal import FAILED, Record
from sim.many_days.day_record import ANY_KIND, DAYLIGHT, MISHAPS, OUTSIDE_BAND, marks_of, step_periods
from sim.many_days.intervals import mean_interval, rate_interval, worst_rate_interval

PHYSICAL = ANY_KIND & ~(1 << KINDS.index("reserve"))
_MOST_LIMITS = 20


class Counts(NamedTuple):
    """Steps of some sort, and the steps that they are a share of: a row per day and a column per period."""

    hits: Floats
    steps: Floats

    def rate(self, key: str) -> dict[str, Any]:
        """The share of all steps, which is None if there are none, and its interval."""
        hits, steps = self.hits.sum(axis=1), self.steps.sum(axis=1)
        return {
            key: float(hits.sum() / steps.sum()) if steps.any() else None,
            f"{key}_ci95": rate_interval(hits, steps),
        }

    def three_rates(self) -> dict[str, Any]:
        by_period = self.hits.sum(axis=0) / np.maximum(self.steps.sum(axis=0), 1)
        whole_days = Counts(*(np.sign(table.sum(axis=1, keepdims=True)) for table in self))
        return {
            **self.rate("violation_rate"),
            "worst_period_violation_rate": float(by_period.max()) if self.steps.any() else None,
            "worst_period_violation_rate_ci95": worst_rate_interval(*self),
            "worst_period": int(by_period.argmax()) if by_period.any() else None,
            **whole_days.rate("day_violation_rate"),
        }

    def period(self, index: int) -> "Counts":
        return Counts(self.hits[:, [index]], self.steps[:, [index]])


class Days(NamedTuple):
    """Records in the order of their days, so that no sum depends on which finished first."""

    records: Sequence[Record]
    step_s: int
    knots_s: Floats

    @property
    def simulated(self) -> "Days":
        return self._replace(records=[record for record in self.records if record["status"] == "simulated"])

    def marked(self, bits: int, *, among: int = 0, unless: int = 0) -> Counts:
        """Steps marked with any of `bits`, out of those that have all the bits of `among` and none of `unless`."""
        periods = len(self.knots_s) - 1
        tables = np.zeros((2, len(self.records), periods))
        for row, record in enumerate(self.records):
            marks = marks_of(record)
            chosen = (marks & (among | unless)) == among
            period = step_periods(len(marks), self.step_s, self.knots_s)
            tables[0, row] = np.bincount(period[chosen & (marks & bits > 0)], minlength=periods)
            tables[1, row] = np.bincount(period[chosen], minlength=periods)
        return Counts(*tables)

    def values(self, key: str) -> Floats:
        return np.array([record[key] for record in self.simulated.records], float)

    def mean(self, key: str) -> float | None:
        """Over the simulated days. None if there is none, or if one of them does not know the figure."""
        values = [record.get(key) for record in self.simulated.records]
        return None if not values or None in values else float(np.array(values).mean())


def shared_summary(days: Days) -> dict[str, Any]:
    """A day that has no plan, or failed, counts against the overall rates. The others are of what the plant showed."""
    simulated = days.simulated
    violating = days.marked(ANY_KIND)
    physical = simulated.marked(PHYSICAL)
    outside = simulated.marked(OUTSIDE_BAND)
    costs, hvf = days.values("cost"), days.values("max_hvf")
    return {
        "steps": int(violating.steps.sum()),
        **violating.three_rates(),
        **physical.rate("physical_violation_rate"),
        **simulated.marked(ANY_KIND, unless=OUTSIDE_BAND).rate("in_band_violation_rate"),
        **outside.rate("outside_band_rate"),
        "cost": float(costs.mean()) if len(costs) else None,
        "cost_ci95": mean_interval(costs),
        "max_hvf": float(hvf.max()) if len(hvf) else None,
        **{key: float(days.values(key).sum()) for key in ("unserved_gas_mwh", "unserved_power_mwh")},
        **{key: days.mean(key) for key in ("plant_violation_minutes", "unserved_cost")},
        "days_failed": sum(record["status"] == FAILED for record in days.records),
        **{key: sum(record.get(key, 0) for record in days.records) for key in MISHAPS},
        **guard_total(simulated.records),
        "unknown_steps": _unknown_steps(simulated.records),
        "physical": physical.three_rates(),
        "by_kind": {kind: simulated.marked(1 << bit).three_rates() for bit, kind in enumerate(KINDS)},
        "limits_most_broken": _most_broken(simulated.records),
        "periods": [
            {"start_s": float(days.knots_s[k]), "end_s": float(days.knots_s[k + 1])}
            | violating.period(k).rate("violation_rate")
            | physical.period(k).rate("physical_violation_rate")
            | outside.period(k).rate("outside_band_rate")
            for k in range(len(days.knots_s) - 1)
        ],
    }


def not_simulated(records: Sequence[Record]) -> list[dict[str, Any]]:
    """Each such day, with its status and the reason."""
    return [{key: record[key] for key in ("day", "status", "reason")} for record in records if "reason" in record]


def _unknown_steps(records: Sequence[Record]) -> dict[str, int]:
    """For each figure, the steps of all days in which it could not be known."""
    steps = Counter[str]()
    for record in records:
        steps.update(record.get("unknown_steps", {}))
    return dict(steps)


def _most_broken(records: Sequence[Record]) -> list[dict[str, Any]]:
    steps, days = Counter[tuple[str, str]](), Counter[tuple[str, str]]()
    for record in records:
        for kind, channel, count in record["broken"]:
            steps[kind, channel] += count
            days[kind, channel] += 1
    return [
        {"kind": kind, "channel": channel, "steps": count, "days": days[kind, channel]}
        for (kind, channel), count in steps.most_common(_MOST_LIMITS)
    ]


def step_counts(record: Record, *, with_daylight: bool = False) -> dict[str, int]:
    """One day's row of counts, for a table."""
    marks = marks_of(record)
    violating, outside, lit = (marks & bits > 0 for bits in (ANY_KIND, OUTSIDE_BAND, DAYLIGHT))
    sorts = {"violating_steps": violating}
    if with_daylight:
        sorts |= {"daylight_steps": lit, "daylight_violating_steps": violating & lit}
    if record["status"] == "simulated":
        sorts |= {
            "physical_violating_steps": marks & PHYSICAL > 0,
            "in_band_violating_steps": violating & ~outside,
            "outside_band_steps": outside,
        }
    return {"steps": len(marks)} | {name: int(chosen.sum()) for name, chosen in sorts.items()}
