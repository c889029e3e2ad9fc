"""Yan's measure of a commitment (section 5.3): what is shed and curtailed on days drawn from the box of errors."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from dispatch.commitment.recourse import Recourse
from dispatch.plan import Plan
from hcng_base.arrays import Floats
from monitoring.report.study_table import Column, Presentation, Row, headed
from scenarios.forecast.outlook import Outlook, interpolate
from scenarios.schema.case import Case
from sim.engine.simulation import Simulation
from sim.engine.weather import Weather
from sim.many_days.day_journal import DayJournal, Record
from sim.many_days.workers import Workers
from sim.studies.measures.base import Measure, VariantRun
from sim.studies.measures.model_co2 import model_co2_t
from sim.studies.measures.violations import commonest_kinds

_NEGLIGIBLE_MWH = 0.01  # above what a solver's tolerances leave
_DAYS_WORTH_A_WORKER = 10
_PLACES = ("model", "plant", "policy")


def draw_in_box_mw(outlook: Outlook, box_fraction: float, seed: int, day: int) -> Floats:
    """Each site's output at each knot: uniform across its box, with the outlook's correlations in time and space."""
    gaussian = outlook.draw_gaussian(len(outlook.knots_s), outlook.knots_s[1], np.random.default_rng([seed, day]))
    place = 2 * special.ndtr(gaussian) - 1
    return np.minimum(outlook.forecast_mw * (1 + box_fraction * place), outlook.rating_mw[:, None])


@dataclass(frozen=True)
class _WindDay:
    case: Case
    plan: Plan
    seed: int

    @cached_property
    def _recourse(self) -> Recourse:
        return Recourse.of_plan(self.case, self.plan)

    def __call__(self, day: int) -> Record:
        case = self.case
        plan = self.plan
        outlook = self.plan.outlook
        available_mw = draw_in_box_mw(outlook, case.uncertainty.box_fraction or 0.0, self.seed, day)
        best = self._recourse.redispatch(available_mw)
        model = {"shed_mwh": best.shed_mwh, "curtailed_mwh": best.curtailed_mwh, "cost": best.plan.cost}
        # The linear model has no voltages, so the units hold those of the day-ahead plan.
        voltages = {name: point for name, point in plan.setpoints.items() if name.endswith("/vm_pu")}
        followed = best.plan.model_copy(update={"setpoints": best.plan.setpoints | voltages})
        record = {
            "day": day,
            "model": model | {"co2_t": model_co2_t(case, best.plan)},
            "plant": _on_plant(case, followed, "zero"),
        }
        if plan.settings.participants != "nobody":
            errors_mw = available_mw - outlook.forecast_mw
            record["policy"] = _on_plant(case, plan, lambda _, time_s: interpolate(time_s, outlook.knots_s, errors_mw))
        return record


def _on_plant(case: Case, plan: Plan, deviation: str | Weather) -> dict[str, Any]:
    simulation = Simulation(case, plan, deviation=deviation)
    available, delivered = (simulation.info.channels.where("renewable", key) for key in ("available_mw", "power_mw"))
    curtailed_mwh = 0.0
    while not simulation.done:
        vector = simulation.step().vector
        curtailed_mwh += float((vector[available] - vector[delivered]).sum()) * case.time.step_s / 3600
    summary = simulation.summary()
    return {
        "shed_mwh": summary["unserved_power_mwh"],
        "curtailed_mwh": curtailed_mwh,
        **{key: summary.get(key) for key in ("cost", "co2_t", "violation_rate")},
        "by_kind": {kind: steps / summary["steps"] for kind, steps in summary["violating_steps_by_kind"].items()},
    }


def _over_days(days: list[dict[str, Any]]) -> dict[str, Any]:
    """The mean of each figure, and how load shed is spread over the days."""
    shed_mwh = [day["shed_mwh"] for day in days]
    means = {key: float(np.mean([day[key] for day in days])) for key, it in days[0].items() if isinstance(it, float)}
    kinds = {kind: float(np.mean([day["by_kind"][kind] for day in days])) for kind in days[0].get("by_kind", ())}
    return {
        "days_with_shed": sum(mwh > _NEGLIGIBLE_MWH for mwh in shed_mwh),
        "worst_shed_mwh": max(shed_mwh),
        **means,
        **({"by_kind": {kind: {"violation_rate": rate} for kind, rate in kinds.items()}} if kinds else {}),
    }


def _figures(variant_run: VariantRun, plan: Plan) -> Row:
    def run_days() -> dict[str, Any]:
        journal = DayJournal()
        days = range(variant_run.days)
        Workers(variant_run.workers).fill(
            journal, _WindDay(variant_run.case, plan, variant_run.seed), days, None, _DAYS_WORTH_A_WORKER
        )
        return {"days": [journal.records[day] for day in days]}

    records = variant_run.cached("days", plan, run_days)["days"] if variant_run.days else [{}]
    states = [point.schedule for name, point in plan.setpoints.items() if name.endswith("/on")]
    return {
        "unit_hours": float(sum(np.trapezoid(on, plan.outlook.knots_s) for on in states) / 3600),
        "starts": int(sum((np.diff(on) > 0.5).sum() for on in states)),
        "co2_t": model_co2_t(variant_run.case, plan),
        "certified": plan.certified,
        **{place: _over_days([record[place] for record in records]) for place in _PLACES if place in records[0]},
    }


def _lacking(case: Case) -> list[str]:
    needs = {
        "renewables": case.renewables,
        "committable units": any(unit.committable for unit in case.units),
        "uncertainty.box_fraction": case.uncertainty.box_fraction,
    }
    return [name for name, found in needs.items() if not found]


def _columns(place: str, charted: str = "") -> list[Column]:
    def column(key: str, heading: str, unit: str = "", decimals: int = 0, chart: str = "") -> Column:
        return Column(
            f"{place}.{key}", heading, unit, decimals, chart=chart and charted and f"{chart}, {charted}", of_days=True
        )

    columns = [
        column("days_with_shed", "Days with shed"),
        column("shed_mwh", "Shed", "MWh", 1, "Load shed a day"),
        column("worst_shed_mwh", "Worst day", "MWh", 1),
        column("curtailed_mwh", "Curtailed", "MWh", 1, "Output curtailed a day"),
        column("cost", "Cost"),
        column("co2_t", "CO2", "t"),
    ]
    kinds = Column(f"{place}.by_kind", "Commonest kinds (%)", of_days=True, words=commonest_kinds)
    return columns if place == "model" else [*columns, column("violation_rate", "Violating", "%", 1), kinds]


_TABLES = {
    "The plan, on the forecast": [
        Column("cost", "Cost"),
        Column("cost_above_deterministic", "Above deterministic", chart="Cost above the deterministic plan"),
        Column("unit_hours", "Units on", "h", chart="Running hours of the committable units"),
        Column("starts", "Starts"),
        Column("co2_t", "CO2", "t"),
    ],
    "Each day re-dispatched, in the planner's model": _columns("model", "in the model"),
    "That re-dispatch, on the plant": _columns("plant", "on the plant"),
    "The plan's own affine policy, on the plant": _columns("policy"),
}
_NOTE = (
    "Figures are means a day. A re-dispatch keeps the plan's starts and stops and knows the whole day's output. "
    "Costs leave out load that is shed. On the plant, that is what the balancing unit would have to give beyond its "
    "range. Violating is the share of steps that break any limit."
)
WIND_DAYS = Measure(_figures, Presentation(_TABLES, _NOTE, "inside the box", csv=headed("certified")), _lacking)
