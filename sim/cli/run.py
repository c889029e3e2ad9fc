"""`hcng-sim run` and `hcng-sim report`."""

import json
import logging
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from scenarios.faults import InputError, suggest
from sim.cli.options import CaseName, Folder, Json, Overwrite, PlanFile, PlanOptions, RealDayOptions, Seed, grouped

if TYPE_CHECKING:
    from monitoring.frames import Observer

log = logging.getLogger(__name__)
_CONTROLLERS = ("affine", "none")


@grouped
def run(
    case: CaseName,
    planning: PlanOptions,
    history: RealDayOptions,
    out: Folder = None,
    overwrite: Overwrite = False,
    plan_file: PlanFile = None,
    controller: Annotated[str, Option(metavar="affine|none", help="`none` follows the values in the case.")] = "affine",
    deviation: Annotated[
        str | None, Option(metavar="model|zero|high|low", help="Random errors (the default), none, or a band's edge.")
    ] = None,
    seed: Seed = 0,
    days: Annotated[int, Option(min=1, max=3660, help="Repeat the day, and carry the state over.")] = 1,
    speed: Annotated[float | None, Option(metavar="X", help="Simulated seconds per second; else unpaced.")] = None,
    publish: Annotated[str | None, Option(metavar="tcp://HOST:PORT", help="Send frames and events by ZeroMQ.")] = None,
    metrics: Annotated[str | None, Option(metavar="HOST:PORT", help="Serve Prometheus metrics.")] = None,
    insecure: Annotated[bool, Option("--insecure", help="Allow ZeroMQ beyond loopback, unencrypted.")] = False,
    max_violation_rate: Annotated[float | None, Option(metavar="X", help="Exit with status 1 above this.")] = None,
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
    from sim.weather import DEVIATIONS

    if controller not in _CONTROLLERS:
        raise InputError(f"there is no controller {controller!r}; {suggest(controller, _CONTROLLERS)}")
    if deviation is not None and deviation not in DEVIATIONS:
        raise InputError(f"there is no deviation {deviation!r}; {suggest(deviation, DEVIATIONS)}")
    if max_violation_rate is not None and not 0 <= max_violation_rate <= 1:
        raise InputError(f"--max-violation-rate is {max_violation_rate:g}; expected 0 to 1 (write 5 % as 0.05)")
    if plan_file and controller == "none":
        raise InputError("--controller none follows the case's values, not a plan; leave out either it or --plan")
    if plan_file or controller == "none":
        planning.refuse("--plan gives one already" if plan_file else "--controller none follows no plan")
    planning.check()
    loaded, real_day = load_case(case), history.real_day()
    if speed is not None:
        Pacer(speed, loaded.time.step_s)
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
        observers = _open_links(links, publish, metrics, insecure)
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
            observers=[Progress(out), *observers],
        )
        print(json.dumps(summary) if as_json else "\n".join(run_lines(out)), flush=True)
    if max_violation_rate is not None and summary["violation_rate"] > max_violation_rate:
        log.error("The violation rate, %.4g, is above --max-violation-rate", summary["violation_rate"])
        raise Exit(1)


def _open_links(links: ExitStack, publish: str | None, metrics: str | None, insecure: bool) -> list["Observer"]:
    from monitoring.feed import Publisher
    from monitoring.metrics import Metrics

    opened: list[Observer] = []
    if publish is not None:
        opened.append(links.enter_context(Publisher(publish, insecure=insecure)))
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
