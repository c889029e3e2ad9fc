"""`hcng-sim run`."""

import json
import logging
from contextlib import ExitStack
from typing import Annotated, Any

from typer import Option

from hcng_base.errors import InputError
from sim.cli.controller import ControllerOptions, require_controller_form
from sim.cli.guard import GuardOptions
from sim.cli.helics import HelicsOptions
from sim.cli.live import LiveOptions
from sim.cli.modbus import ModbusOptions
from sim.cli.options import (
    CONTROLLERS,
    CaseName,
    Deviation,
    EventsFile,
    Folder,
    Json,
    Overwrite,
    PlanFile,
    PlanOptions,
    RealDayOptions,
    Seed,
    grouped,
)
from sim.cli.output import printing_to_stderr
from sim.cli.verdicts import VerdictOptions, exit_if_failed

log = logging.getLogger(__name__)

_USUAL_MOST_REPEATS = 7  # days that a new plan is tried for, unless more are asked


@grouped
def run(
    case: CaseName,
    planning: PlanOptions,
    history: RealDayOptions,
    live: LiveOptions,
    rig: ModbusOptions,
    federate: HelicsOptions,
    criteria: VerdictOptions,
    remote: ControllerOptions,
    safety: GuardOptions,
    out: Folder = None,
    overwrite: Overwrite = False,
    plan_file: PlanFile = None,
    events: EventsFile = None,
    controller: Annotated[
        str,
        Option(
            metavar="NAME",
            help="affine, none (follow the case), FILE.py:NAME, MODULE:NAME or tcp://HOST:PORT.",
        ),
    ] = "affine",
    deviation: Deviation = None,
    seed: Seed = 0,
    days: Annotated[int, Option(min=1, max=3660, help="Repeat the day, and carry the state over.")] = 1,
    as_json: Json = False,
) -> None:
    """Simulate a day. Plans it first, unless given --plan or --controller none."""
    from dispatch.plan import load_plan
    from scenarios.loading import load_case
    from sim.certification.planning import make_plan
    from sim.cli.compiling import compile_notice
    from sim.cli.display import plan_lines, run_lines
    from sim.cli.progress import GuardLog, Progress
    from sim.engine.weather import require_deviation
    from sim.runs import folders, new_run

    linked = "://" in controller or bool(rig.modbus or federate.helics)
    verdict = criteria.verdict(case, paced=live.speed is not None, linked=linked)
    require_controller_form(controller, *CONTROLLERS)
    if deviation is not None:
        require_deviation(deviation)
    if plan_file and controller == "none":
        raise InputError("--controller none follows the case's values, not a plan; leave out either it or --plan")
    if plan_file or controller == "none":
        planning.refuse("--plan gives one already" if plan_file else "--controller none follows no plan")
    planning.check()
    loaded = load_case(case, events)
    guard = safety.chosen(loaded)
    real_day = history.real_day()
    live.check()
    plan = load_plan(plan_file, loaded) if plan_file else None
    if real_day and deviation and (plan or controller == "none"):
        raise InputError("--deviation replaces the real day's errors, and no plan is made for that day; drop one")
    if real_day and not deviation:
        real_day.require_actual()  # planning reads only the days before
    if real_day:
        log.info(
            "Real day %s, with the series scaled from %.6g MW to each site's rating",
            real_day.day,
            real_day.used_capacity_mw(),
        )
    folders.require_free(out or folders.fresh_path(loaded.name), new_run.RUN_FILES, overwrite)

    with compile_notice(), ExitStack() as links:
        observers = live.open(links)
        link = remote.open(links, controller, live, loaded.time.step_s)
        link = rig.open(links, link, live.insecure)
        link = federate.open(links, link, loaded, plan, will_plan=controller != "none", speed=live.speed)
        if not plan and controller != "none":
            settings: dict[str, Any] = {"repeat_days": min(days, _USUAL_MOST_REPEATS)} | planning.given
            plan = make_plan(loaded, real_day=real_day, **settings)
            log.info("\n".join(plan_lines(plan)))
        out = out or folders.fresh_path(loaded.name)  # only now: another run may have begun while this one planned
        errors = deviation or real_day or "model"
        with printing_to_stderr():
            summary = new_run.run(
                loaded,
                plan,
                out=out,
                overwrite=overwrite,
                deviation=errors,
                seed=seed,
                days=days,
                speed=live.speed,
                overrun=live.overrun,
                controller=link,
                guard=guard or False,
                observers=[Progress(out), GuardLog(), verdict, *observers],
            )
        print(json.dumps(summary) if as_json else "\n".join(run_lines(out)), flush=True)
    exit_if_failed(verdict)
