"""Planning and judging each variant of a study."""

import logging
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from dispatch.plan import Plan, load_plan
from dispatch.settings import Settings
from hcng_base.errors import InputError, NoPlanError
from monitoring.records.tables import write_csv, write_json
from monitoring.report.study_page import write_study_page
from monitoring.report.study_table import Presentation, Row, pick
from scenarios.schema.case import Case
from sim.certification.planning import make_plan
from sim.engine.simulation import require_loaded
from sim.studies import study_folder
from sim.studies.definition import Study, Variant, with_sigma
from sim.studies.measures.base import Measure, VariantRun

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
    reword: Callable[[str], str] = str,
) -> dict[str, Any]:
    """Fill the folder, going on from what it holds, and return the summary. Every variant meets the same days.

    `reword` is applied to the reason why a variant has no plan.
    """
    sigma_fraction = study.sigma_fraction if sigma_fraction is None else sigma_fraction
    _check(study, case, days, seed, sigma_fraction)
    settings = [Settings.of(**{**study.settings, **variant.settings}) for variant in study.variants]
    case = case if sigma_fraction is None else with_sigma(case, sigma_fraction)
    about = {"study": study.name, "case": case.name, "sigma_fraction": sigma_fraction}
    study_folder.prepare(out, about | {"version_of_the_case": study_folder.case_version(case)}, overwrite)
    rows = []
    for number, (variant, chosen) in enumerate(zip(study.variants, settings, strict=True), 1):
        log.info("Variant %d of %d: %s, %s", number, len(settings), variant.name, variant.about)
        folder = out / "variants" / variant.slug
        variant_run = VariantRun(variant.applied_to(case), chosen, folder, days, seed, workers)
        rows.append(_row(variant, variant_run, study.measure))
    for row in rows:
        if row["reason"]:
            row["reason"] = reword(row["reason"])
        if row["cost"] is not None and rows[0]["cost"] is not None:
            row["cost_above_deterministic"] = row["cost"] - rows[0]["cost"]
            row |= study.measure.against_first(row, rows[0])
    summary = about | {"title": study.title, "days": days, "seed": seed, "x_title": study.x_title, "rows": rows}
    _write_table(out / "study.csv", rows, study.measure.presentation)
    write_study_page(out / "report.html", summary, study.measure.presentation)
    write_json(out / "summary.json", summary)
    return summary


def _check(study: Study, case: Case, days: int, seed: int, sigma_fraction: float | None) -> None:
    require_loaded(case)
    if missing := study.measure.lacking(case):
        lack = " and no ".join(missing)
        raise InputError(f"{case.name} has no {lack}, which this study needs; try the case {study.case}")
    if sigma_fraction is not None and not 0 < sigma_fraction <= 1:
        raise InputError(f"the sigma fraction is {sigma_fraction:g}; expected above 0 and up to 1: write 3 % as 0.03")
    for name, value in (("number of days", days), ("seed", seed)):
        if not isinstance(value, int) or value < 0:
            raise InputError(f"the {name} is {value!r}; expected a whole number from 0 up")


def _plan(variant_run: VariantRun) -> Plan | str:
    """The plan, or why there is none. It is made only if the variant's folder does not hold it."""
    path, outcome = variant_run.folder / "plan.json", variant_run.folder / "outcome.json"
    if kept := study_folder.load_result(outcome, variant_run.inputs):
        with suppress(InputError):  # a plan that is lost or damaged is made again
            return kept.get("reason") or load_plan(path, variant_run.case)
    try:
        plan = make_plan(variant_run.case, **variant_run.settings.model_dump())
    except NoPlanError as error:
        study_folder.store_result(outcome, variant_run.inputs, {"reason": str(error)})
        return str(error)
    plan.save(path)
    study_folder.store_result(outcome, variant_run.inputs, {"reason": None})
    return plan


def _row(variant: Variant, variant_run: VariantRun, measure: Measure) -> Row:
    row: Row = {"variant": variant.name, "about": variant.about, "curve": variant.curve, "x": variant.x}
    row |= dict.fromkeys(path.partition(".")[0] for path in measure.presentation.exported.values())
    row |= {"cost": None, "cost_above_deterministic": None, "risk": variant_run.settings.risk}
    if isinstance(plan := _plan(variant_run), str):
        return row | {"status": "infeasible" if plan.startswith(_CONFLICT) else "solver failed", "reason": plan}
    return row | {"status": "planned", "reason": None, "cost": plan.cost} | measure.figures(variant_run, plan)


def _write_table(path: Path, rows: list[Row], presentation: Presentation) -> None:
    paths = {key: key for key in ("variant", "about", "status")} | presentation.exported
    lines = ([*(pick(row, its) for its in paths.values()), " ".join((row["reason"] or "").split())] for row in rows)
    write_csv(path, [*paths, "reason"], lines)
