"""`hcng-sim ensemble`."""

import json
import logging
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from sim.cli.controller import ContenderOptions, ControllerOptions
from sim.cli.guard import GuardOptions
from sim.cli.many_days import WorkerOptions, rate_lines, showing_progress
from sim.cli.modbus import ModbusOptions
from sim.cli.options import (
    CaseName,
    EventsFile,
    Folder,
    Json,
    Overwrite,
    PlanFile,
    PlanOptions,
    RetryFailed,
    Seed,
    grouped,
)
from sim.cli.verdicts import DaysVerdictOptions

if TYPE_CHECKING:
    from dispatch.plan import Plan
    from scenarios.schema.case import Case

log = logging.getLogger(__name__)


@grouped
def ensemble(
    case: CaseName,
    where: WorkerOptions,
    who: ContenderOptions,
    remote: ControllerOptions,
    rig: ModbusOptions,
    safety: GuardOptions,
    criteria: DaysVerdictOptions,
    planning: PlanOptions,
    plan_file: PlanFile = None,
    events: EventsFile = None,
    days: Annotated[int, Option(min=1, max=1_000_000, metavar="N", help="How many random days.")] = 100,
    seed: Seed = 0,
    out: Folder = None,
    overwrite: Overwrite = False,
    retry_failed: RetryFailed = False,
    as_json: Json = False,
) -> None:
    """Measure a plan and a controller on many random days. Run it again to continue, or to add days."""
    from dispatch.plan import load_plan
    from scenarios.loading import load_case
    from sim.cli.display import row
    from sim.many_days.day_journal import REPORT, case_inputs, require_usable
    from sim.many_days.ensemble import PLAN_FILE, run_ensemble
    from sim.runs import folders

    with criteria.judging(case, linked=who.linked(rig)) as judge, ExitStack() as links:
        if plan_file:
            planning.refuse("--plan gives one already")
        planning.check()
        loaded = load_case(case, events)
        contender = who.open(links, remote, rig, loaded.time.step_s).with_guard(safety.chosen(loaded), loaded)
        where.check(contender)
        name = f"{loaded.name}-ensemble"
        inputs = case_inputs("ensemble", loaded) | {"seed": seed, "controller": contender.identity}
        require_usable(out or folders.fresh_path(name), inputs, overwrite)
        earlier_plan = out / PLAN_FILE if out and not overwrite else None
        plan = load_plan(plan_file, loaded) if plan_file else folder_plan(loaded, planning, earlier_plan)
        out = out or folders.fresh_path(name)
        with showing_progress(out) as progress:
            summary = run_ensemble(
                loaded,
                plan,
                days=days,
                seed=seed,
                out=out,
                overwrite=overwrite,
                retry_failed=retry_failed,
                progress=progress,
                controller=contender,
                **vars(where),
            )
        judge(summary)
        title = f"Ensemble of {loaded.name} at a risk of {summary['risk']:g}: days {days:,}, with 95% intervals"
        as_planned = contender.controller is None and not loaded.script
        lines = [title, *rate_lines(summary, as_planned=as_planned), row("Report", str(out / REPORT))]
        print(json.dumps(summary) if as_json else "\n".join(lines), flush=True)


def folder_plan(case: "Case", planning: PlanOptions, stored: Path | None) -> "Plan":
    """The plan that a folder's days followed, which is `stored` in it, or a new one if it has none."""
    from dispatch.bands import sized
    from dispatch.plan import load_plan
    from dispatch.settings import Settings
    from hcng_base.errors import InputError
    from sim.certification.planning import make_plan
    from sim.cli.compiling import compile_notice
    from sim.cli.display import plan_lines
    from sim.many_days.day_journal import JOURNAL, REMEDY

    if stored and stored.is_file() and stored.with_name(JOURNAL).is_file():
        plan = load_plan(stored, case)
        asked = sized(plan.outlook, Settings.of(**planning.given).for_case(case))
        if other := [key for key, value in asked if value != getattr(plan.settings, key)]:
            raise InputError(f"{stored.parent}: holds days of a plan with a different {' and '.join(other)}; {REMEDY}")
        log.info("Following the plan in %s", stored)
        return plan
    with compile_notice():
        plan = make_plan(case, **planning.given)
    log.info("\n".join(plan_lines(plan)))
    return plan
