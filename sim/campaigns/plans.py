"""A campaign's plans. Each is made once, for all scenarios and controllers, and kept in a journal of its own."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from dispatch.plan import Plan
from dispatch.settings import Settings
from hcng_base.errors import InputError, NoPlanError
from scenarios.forecast.history import RealDay
from scenarios.schema.case import Case
from sim.campaigns.loading import Campaign
from sim.certification.planning import make_plan
from sim.engine.simulation import Simulation
from sim.many_days.backtest import without_progress_logs
from sim.many_days.day_journal import JOURNAL, REMEDY, Record, case_inputs, digest, open_journal
from sim.many_days.workers import ProgressCallback, Workers

PLANS_FOLDER = "campaign-plans"
_PLANS_WORTH_A_WORKER = 2
Plans = dict[str, Plan | str]  # by a day's `forecast_digest`: its plan, or why it has none


@dataclass(frozen=True)
class _PlanJob:
    case: Case
    settings: dict[str, Any]
    real_days: dict[str, RealDay | None]

    def __call__(self, key: str) -> Record:
        try:
            with without_progress_logs():
                plan = make_plan(self.case, real_day=self.real_days[key], **self.settings)
        except NoPlanError as error:
            if self.real_days[key] is None:  # no random day could be run
                raise
            return {"day": key, "status": "no_plan", "reason": str(error)}
        return {"day": key, "status": "planned", "plan": plan.model_dump(mode="json")}


def plans_of(
    campaign: Campaign, folder: Path | None, workers: Workers | None, progress: ProgressCallback | None = None
) -> Plans:
    """The plans that the folder holds, and those that it lacks if there are `workers` to make them."""
    case = campaign.case.unscripted()
    planning = campaign.file.planning
    days = {day.forecast_digest: day for scenario in campaign.scenarios for day in scenario.days if not day.lacking}
    given: Plans = {"": campaign.plan} if campaign.plan else {}
    made_from = [case_inputs("plan", case), Settings.of(**planning).model_dump(mode="json", exclude_defaults=True)]
    keys = {forecast: digest([*made_from, forecast]) for forecast in days if forecast not in given}
    if not keys:
        return given
    folder = folder and folder / PLANS_FOLDER
    with open_journal(folder, {"command": "campaign's plans"}) as journal:
        missing = [key for key in keys.values() if key not in journal.records]
        if workers and missing:
            Simulation(case, deviation="zero").step()  # compiles the plant's kernels, before any worker needs them
            job = _PlanJob(case, planning, {key: days[forecast].real for forecast, key in keys.items()})
            workers.fill(journal, job, missing, progress, _PLANS_WORTH_A_WORKER, work="Plans to make")
        records = {forecast: journal.records[key] for forecast, key in keys.items() if key in journal.records}
    try:
        return given | {key: it.get("reason") or Plan.model_validate(it.get("plan")) for key, it in records.items()}
    except ValidationError:
        raise InputError(f"{Path(folder or '') / JOURNAL}: holds a damaged plan; delete it, or {REMEDY}") from None
