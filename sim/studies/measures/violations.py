"""Liu's measure of a plan: how often it breaks a limit, in the planner's own model and on the plant."""

from typing import Any

import numpy as np

from dispatch.plan import Plan
from monitoring.frames import KINDS
from monitoring.report.study_table import NONE, Column, Presentation, Row, headed
from monitoring.report.wording import number
from scenarios.schema.case import Case
from sim.many_days.ensemble import run_ensemble
from sim.studies.measures.base import Measure, VariantRun
from sim.studies.measures.model_rates import model_violation_rates

_RATES = ("violation_rate", "worst_period_violation_rate", "day_violation_rate")
_KINDS_SHOWN = 3


def random_days(variant_run: VariantRun, plan: Plan) -> dict[str, Any] | None:
    def ensemble() -> dict[str, Any]:
        return run_ensemble(
            variant_run.case, plan, days=variant_run.days, seed=variant_run.seed, workers=variant_run.workers
        )

    return variant_run.cached("plant", plan, ensemble) if variant_run.days else None


def _figures(variant_run: VariantRun, plan: Plan) -> Row:
    rates = model_violation_rates(plan, variant_run.seed)
    return {
        "band_sigmas": 0.0 if variant_run.settings.participants == "nobody" else plan.band.sigmas,
        "reserve_cost": plan.costs["reserves"],
        "model_violation_rate": float(np.mean((rates[1:] + rates[:-1]) / 2)),
        "model_worst_period_violation_rate": float(rates.max()),
        "plant": random_days(variant_run, plan),
    }


def _lacking(case: Case) -> list[str]:
    return [key for key in ("renewables", "stations") if not getattr(case, key)]


def commonest_kinds(by_kind: dict[str, dict[str, Any]]) -> str:
    rates = sorted(((kind, its["violation_rate"]) for kind, its in by_kind.items()), key=lambda item: -item[1])
    return ", ".join(f"{kind} {number(100 * rate, digits=3)}" for kind, rate in rates[:_KINDS_SHOWN] if rate) or NONE


def _rate(path: str, where: str, heading: str, chart: str) -> Column:
    return Column(path, heading, "%", 2, where, chart, of_days=where == "Plant")


_COLUMNS = (
    Column("cost", "Cost"),
    Column("cost_above_deterministic", "Above deterministic", chart="Cost above the deterministic plan"),
    _rate("model_worst_period_violation_rate", "Model", "worst period", "Violations in the model's worst period"),
    _rate("plant.worst_period_violation_rate", "Plant", "worst period", "Violations in the plant's worst period"),
    _rate("plant.violation_rate", "Plant", "all steps", "Violations in all the plant's steps"),
    Column("plant.by_kind", "commonest kinds (%)", where="Plant", of_days=True, words=commonest_kinds),
)
_ENDS = {"": "", "_ci95_low": "_ci95.0", "_ci95_high": "_ci95.1"}
_CSV = (
    headed("risk", "band_sigmas", "cost", "cost_above_deterministic", "reserve_cost")
    | headed("model_violation_rate", "model_worst_period_violation_rate")
    | {f"plant_{rate}{end}": f"plant.{rate}{place}" for rate in _RATES for end, place in _ENDS.items()}
    | headed("plant.cost", "plant.max_hvf", "plant.physical_violation_rate")
    | {f"plant_{kind}_violation_rate": f"plant.by_kind.{kind}.violation_rate" for kind in KINDS}
)
_NOTE = (
    "The model's rate is how often a normal error with mean √γ1 σ and variance γ2 σ² exceeds its reserves. "
    "The plant's rates count every limit, minute by minute, under the case's own errors."
)
VIOLATIONS = Measure(_figures, Presentation({"": _COLUMNS}, _NOTE, chart_first=False, csv=_CSV), _lacking)
