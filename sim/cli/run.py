"""`hcng-sim run` and `hcng-sim report`."""

import json
import logging
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from scenarios.faults import InputError, suggest
from sim.cli.controller import ControllerOptions, Keys
from sim.cli.modbus import ModbusOptions
from sim.cli.options import (
    CONTROLLERS,
    CaseName,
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
from sim.cli.verdicts import VerdictOptions, exit_if_failed

if TYPE_CHECKING:
    from monitoring.frames import Observer

log = logging.getLogger(__name__)


@grouped
def run(
    case: CaseName,
    planning: PlanOptions,
    history: RealDayOptions,
    rig: ModbusOptions,
    criteria: VerdictOptions,
    remote: ControllerOptions,
    out: Folder = None,
    overwrite: Overwrite = False,
    plan_file: PlanFile = None,
    events: EventsFile = None,
    controller: Annotated[
        str, Option(metavar="affine|none|tcp://HOST:PORT", help="`none` follows the case; an address awaits a program.")
    ] = "affine",
    deviation: Annotated[
        str | None, Option(metavar="model|zero|high|low", help="Random errors (the default), none, or a band's edge.")
    ] = None,
    seed: Seed = 0,
    days: Annotated[int, Option(min=1, max=3660, help="Repeat the day, and carry the state over.")] = 1,
    speed: Annotated[float | None, Option(metavar="X", help="Simulated seconds per second; else unpaced.")] = None,
    overrun: Annotated[str, Option(metavar="catch-up|slip|stop", help="After a late paced step.")] = "catch-up",
    publish: Annotated[str | None, Option(metavar="tcp://HOST:PORT", help="Send frames and events by ZeroMQ.")] = None,
    metrics: Annotated[str | None, Option(metavar="HOST:PORT", help="Serve Prometheus metrics.")] = None,
    keys: Keys = None,
    insecure: Annotated[bool, Option("--insecure", help="Allow links beyond loopback, unencrypted.")] = False,
    as_json: Json = False,
) -> None:
    """Simulate a day. Plans it first, unless given --plan or --controller none."""
    from dispatch.plan import load_plan
    from scenarios.loading import load_case
    from sim import folders, running
    from sim.cli.compiling import compile_notice
    from sim.cli.display import Progress, plan_lines, run_lines
    from sim.pacing import Pacer
    from sim.planning import make_plan
    from sim.weather import require_deviation

    verdict = criteria.verdict(case, paced=speed is not None, linked="://" in controller or bool(rig.modbus))
    if controller not in CONTROLLERS and "://" not in controller:
        raise InputError(
            f"there is no controller {controller!r}; {suggest(controller, CONTROLLERS)} (or give tcp://HOST:PORT)"
        )
    if deviation is not None:
        require_deviation(deviation)
    if plan_file and controller == "none":
        raise InputError("--controller none follows the case's values, not a plan; leave out either it or --plan")
    if plan_file or controller == "none":
        planning.refuse("--plan gives one already" if plan_file else "--controller none follows no plan")
    planning.check()
    loaded, real_day = load_case(case, events), history.real_day()
    if speed is not None:
        Pacer(speed, loaded.time.step_s, overrun)
    elif overrun != "catch-up":
        raise InputError("--overrun applies to a paced run; add --speed, or leave it out")
    plan = load_plan(plan_file, loaded) if plan_file else None
    if real_day and deviation and (plan or controller == "none"):
        raise InputError("--deviation replaces the real day's errors, and no plan is made for that day; drop one")
    if real_day and not deviation:
        real_day.actual.require(*real_day.actual.day_bounds_s(real_day.day))  # planning reads only the days before
    if real_day:
        log.info(
            "Real day %s, with the series scaled from %.6g MW to each site's rating",
            real_day.day,
            real_day.used_capacity_mw(),
        )
    folders.require_free(out or folders.fresh_path(loaded.name), running.RUN_FILES, overwrite)

    with compile_notice(), ExitStack() as links:
        observers = open_links(links, publish, metrics, insecure, keys)
        link = remote.open(links, controller, speed and loaded.time.step_s / speed, keys, insecure)
        link = rig.open(links, link, insecure)
        if not plan and controller != "none":
            plan = make_plan(loaded, real_day=real_day, **planning.given)
            log.info("\n".join(plan_lines(plan)))
        out = out or folders.fresh_path(loaded.name)  # only now: another run may have begun while this one planned
        errors = deviation or real_day or "model"
        summary = running.run(
            loaded,
            plan,
            out=out,
            overwrite=overwrite,
            deviation=errors,
            seed=seed,
            days=days,
            speed=speed,
            overrun=overrun,
            controller=link,
            observers=[Progress(out), verdict, *observers],
        )
        print(json.dumps(summary) if as_json else "\n".join(run_lines(out)), flush=True)
    exit_if_failed(verdict)


def open_links(
    links: ExitStack, publish: str | None, metrics: str | None, insecure: bool, keys: Path | None = None
) -> list["Observer"]:
    from monitoring.feed import Publisher
    from monitoring.metrics import Metrics

    opened: list[Observer] = []
    if publish is not None:
        opened.append(links.enter_context(Publisher(publish, keys=keys, insecure=insecure)))
    if metrics is not None:
        opened.append(links.enter_context(Metrics(metrics)))
    return opened


def report(
    folder: Annotated[Path, Argument(metavar="DIR", help="A run's folder.", show_default=False)], as_json: Json = False
) -> None:
    """Write a run's report.html again, from what was recorded."""
    from monitoring.recording import Recording
    from monitoring.report import write_report

    path = write_report(folder)
    print(json.dumps(Recording.open(folder).summary) if as_json else path)
