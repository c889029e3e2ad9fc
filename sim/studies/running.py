"""Planning and judging each variant of a study."""

import logging
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from dispatch.plan import Plan, load_plan
from dispatch.settings import Settings
from monitoring.report.study_page import write_study_page
from monitoring.tables import write_json
from scenarios.faults import InputError, NoPlanError
from scenarios.schema.case import Case
from sim.many_days.ensemble import run_ensemble
from sim.planning import make_plan
from sim.simulation import require_loaded
from sim.studies import shelf
from sim.studies.model_rates import model_violation_rates
from sim.studies.tables import write_study_csv
from sim.studies.variants import Study, Variant, with_sigma

log = logging.getLogger(__name__)
_CONFLICT = "No plan keeps every limit"  # how the planner begins unless its solver failed


def run_study(
    study: Study,
    case: Case,
    out: Path,
    *,
    days: int,
    seed: int = 0,
    sigma_fraction: float | None = None,
    workers: int | None = None,
    overwrite: bool = False,
) -> dict[str, Any]:
    """Fill the folder, going on from what it holds, and return the summary. Every variant meets the same days."""
    sigma_fraction = study.sigma_fraction if sigma_fraction is None else sigma_fraction
    _check(case, days, seed, sigma_fraction)
    settings = [Settings.of(**{**study.settings, **variant.settings}) for variant in study.variants]
    case = case if sigma_fraction is None else with_sigma(case, sigma_fraction)
    about = {"study": study.name, "case": case.name, "sigma_fraction": sigma_fraction}
    shelf.claim(out, about | {"version_of_the_case": shelf.case_version(case)}, overwrite)
    rows = []
    for number, (variant, chosen) in enumerate(zip(study.variants, settings, strict=True), 1):
        log.info("Variant %d of %d: %s, %s", number, len(settings), variant.name, variant.about)
        trial = _Trial(variant.change(case), chosen, out / "variants" / variant.slug)
        rows.append(_row(variant, trial, days, seed, workers))
    for row in rows:
        if row["cost"] is not None and rows[0]["cost"] is not None:
            row["cost_above_deterministic"] = row["cost"] - rows[0]["cost"]
    summary = about | {"title": study.title, "days": days, "seed": seed, "x_title": study.x_title, "rows": rows}
    write_study_csv(out / "study.csv", summary)
    write_study_page(out / "report.html", summary)
    write_json(out / "summary.json", summary)
    return summary


def _check(case: Case, days: int, seed: int, sigma_fraction: float | None) -> None:
    require_loaded(case)
    if missing := [key for key in ("renewables", "stations") if not getattr(case, key)]:
        raise InputError(f"{case.name} has no {' and no '.join(missing)}, which a study needs; try the case demo")
    if sigma_fraction is not None and not 0 < sigma_fraction <= 1:
        raise InputError(f"the sigma fraction is {sigma_fraction:g}; expected above 0 and up to 1: write 3 % as 0.03")
    for name, value in (("number of days", days), ("seed", seed)):
        if not isinstance(value, int) or value < 0:
            raise InputError(f"the {name} is {value!r}; expected a whole number from 0 up")


class _Trial:
    """One variant's steps. Each is done only if the variant's folder does not hold its result."""

    def __init__(self, case: Case, settings: Settings, folder: Path) -> None:
        self.case, self.settings, self.folder = case, settings, folder
        self._inputs = {"case": shelf.case_version(case), "settings": settings.model_dump(mode="json")}

    def plan(self) -> Plan | str:
        """The plan, or why there is none."""
        path, outcome = self.folder / "plan.json", self.folder / "outcome.json"
        if kept := shelf.recall(outcome, self._inputs):
            with suppress(InputError):  # a plan that is lost or damaged is made again
                return kept.get("reason") or load_plan(path, self.case)
        try:
            plan = make_plan(self.case, **self.settings.model_dump())
        except NoPlanError as error:
            shelf.keep(outcome, self._inputs, {"reason": str(error)})
            return str(error)
        plan.save(path)
        shelf.keep(outcome, self._inputs, {"reason": None})
        return plan

    def on_plant(self, plan: Plan, days: int, seed: int, workers: int | None) -> dict[str, Any]:
        path, inputs = self.folder / "plant.json", self._inputs | {"cost": plan.cost, "days": days, "seed": seed}
        return shelf.recall(path, inputs) or shelf.keep(
            path, inputs, run_ensemble(self.case, plan, days=days, seed=seed, workers=workers)
        )


def _row(variant: Variant, trial: _Trial, days: int, seed: int, workers: int | None) -> dict[str, Any]:
    row: dict[str, Any] = {"variant": variant.name, "about": variant.about, "curve": variant.curve, "x": variant.x}
    row |= {"status": "planned", "reason": None, "risk": trial.settings.risk}
    row |= dict.fromkeys(("band_sigmas", "cost", "cost_above_deterministic", "reserve_cost"))
    row |= dict.fromkeys(("model_violation_rate", "model_worst_period_violation_rate", "plant"))
    if isinstance(plan := trial.plan(), str):
        return row | {"status": "infeasible" if plan.startswith(_CONFLICT) else "solver failed", "reason": plan}
    rates = model_violation_rates(plan, seed)
    return row | {
        "band_sigmas": 0.0 if trial.settings.participants == "nobody" else plan.band.sigmas,
        "cost": plan.cost,
        "reserve_cost": plan.costs["reserves"],
        "model_violation_rate": float(np.mean((rates[1:] + rates[:-1]) / 2)),
        "model_worst_period_violation_rate": float(rates.max()),
        "plant": trial.on_plant(plan, days, seed, workers) if days else None,
    }
