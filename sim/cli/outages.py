"""`hcng-sim outages`."""

import json
import shlex
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Context, Option

from hcng_base.errors import InputError
from hcng_base.wording import distinct_reasons
from sim.cli.controller import ContenderOptions, ControllerOptions
from sim.cli.ensemble import folder_plan
from sim.cli.guard import GuardOptions
from sim.cli.many_days import WorkerOptions, showing_progress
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
from sim.cli.verdicts import EachRunVerdictOptions

_LISTED = 10
_FIGURES = {
    "Unserved cost": "unserved_cost",
    "Minutes": "plant_violation_minutes",
    "Gas MWh": "unserved_gas_mwh",
    "Power MWh": "unserved_power_mwh",
    "Cost": "cost",
}


@grouped
def outages(
    context: Context,
    case: CaseName,
    where: WorkerOptions,
    who: ContenderOptions,
    remote: ControllerOptions,
    rig: ModbusOptions,
    safety: GuardOptions,
    criteria: EachRunVerdictOptions,
    planning: PlanOptions,
    plan_file: PlanFile = None,
    at_s: Annotated[
        list[float] | None, Option(metavar="T", help="When each outage begins (halfway through the day). Repeatable.")
    ] = None,
    for_s: Annotated[float, Option(metavar="D", help="How long each outage lasts.")] = 14_400,
    elements: Annotated[
        list[str] | None, Option("--element", metavar="PATTERN", help="Try only these, as 'unit/*'. Repeatable.")
    ] = None,
    events: EventsFile = None,
    deviation: Annotated[
        str, Option(metavar="zero|model|high|low", help="No forecast errors, random ones, or a band's edge.")
    ] = "zero",
    seed: Seed = 0,
    out: Folder = None,
    overwrite: Overwrite = False,
    retry_failed: RetryFailed = False,
    as_json: Json = False,
) -> None:
    """Try each single outage in turn, and rank them by harm. Run it again to continue, or to add some."""
    from dispatch.plan import load_plan
    from scenarios.loading import load_case
    from sim.engine.weather import require_deviation
    from sim.many_days.outages import MODEL_FILE, PLAN_FILE, chosen_outages, outages_inputs, require_folder, run_outages
    from sim.runs import folders

    with criteria.judging(case, linked=who.linked(rig)) as judge, ExitStack() as links:
        if plan_file:
            planning.refuse("--plan gives one already")
        planning.check()
        require_deviation(deviation)
        loaded = load_case(case, events)
        chosen_outages(loaded, at_s or None, for_s, elements or None)  # refuses a fault before the time is spent
        contender = who.open(links, remote, rig, loaded.time.step_s).with_guard(safety.chosen(loaded), loaded)
        where.check(contender)
        if out:
            _require_inputs_elsewhere(out, Path(case), events, safety.guard_model)
        name = f"{loaded.name}-outages"
        inputs = outages_inputs(loaded, for_s, deviation, seed, contender)
        require_folder(out or folders.fresh_path(name), inputs, overwrite)
        earlier_plan = out / PLAN_FILE if out and not overwrite else None
        plan = load_plan(plan_file, loaded) if plan_file else folder_plan(loaded, planning, earlier_plan)
        out = out or folders.fresh_path(name)
        if safety.guard_model:
            safety = replace(safety, guard_model=str(out.absolute() / MODEL_FILE))
        options = ["--deviation", deviation, "--seed", str(seed)]
        options += _controller_options(context, who, remote, rig, safety)
        with showing_progress(out) as progress:
            summary = run_outages(
                loaded,
                plan,
                at_s=at_s or None,
                for_s=for_s,
                elements=elements or None,
                deviation=deviation,
                seed=seed,
                out=out,
                overwrite=overwrite,
                retry_failed=retry_failed,
                progress=progress,
                controller=contender,
                rerun=partial(_run_command, out.absolute(), options),
                **vars(where),
            )
        days = {f"{row['element']} at {row['at_s']} s": row for row in summary["outages"]}
        judge({"no outage": summary["baseline"], **days})
        print(json.dumps(summary) if as_json else "\n".join(_lines(summary, out)), flush=True)


def _require_inputs_elsewhere(out: Path, *inputs: str | Path | None) -> None:
    """An outage's own file of events is a natural start for a second outage, but must outlive it."""
    from sim.many_days.outages import CASE_FILE, EVENTS_FOLDER, MODEL_FILE

    for path in map(Path, filter(None, inputs)):
        if any(
            path.resolve().is_relative_to((out / name).resolve()) for name in (CASE_FILE, MODEL_FILE, EVENTS_FOLDER)
        ):
            raise InputError(f"{path}: would be replaced by the results in {out}; give -o another folder")


def _controller_options(
    context: Context, who: ContenderOptions, remote: ControllerOptions, rig: ModbusOptions, safety: GuardOptions
) -> list[str]:
    """Those that were given, as `run` takes them from any folder."""
    file, colon, name = who.controller.rpartition(":")
    if file.endswith(".py"):
        who = replace(who, controller=f"{Path(file).expanduser().absolute()}{colon}{name}")
    flags = {option.name: option.opts[0] for option in context.command.params}
    words = []
    for group in (who, remote, rig, safety):
        for field in fields(group):
            value = getattr(group, field.name)
            if value != field.default:
                words.append(flags[field.name])
                words += [] if value is True else [str(value.absolute() if isinstance(value, Path) else value)]
    return words


def _run_command(folder: Path, options: list[str], events_file: Path | None) -> str:
    from sim.many_days.outages import CASE_FILE, PLAN_FILE

    events = ["--events", str(events_file)] if events_file else []
    return shlex.join(
        ["hcng-sim", "run", str(folder / CASE_FILE), "--plan", str(folder / PLAN_FILE), *events, *options]
    )


def _lines(summary: dict[str, Any], folder: Path) -> Iterator[str]:
    from monitoring.guard_counts import guard_text
    from monitoring.report.outages_page import ORDER, harms_text, not_tried_text, times_text
    from sim.cli.display import row
    from sim.many_days.day_journal import REPORT

    days = [summary["baseline"], *summary["outages"]]
    yield f"Single outages of {summary['case']}: {summary['totals']['outages']:,}, {times_text(summary)}"
    if summary["controller"] != "affine":
        yield row("Controller", summary["controller"])
    yield row("Harm", harms_text(summary["totals"]))
    if counts := guard_text(summary["totals"]):
        yield row("Guard", f"{counts}, over all outages")
    failures = [(day.get("element", "the day without an outage"), day["reason"]) for day in days if day["reason"]]
    yield from (row("Failed", reason) for reason in distinct_reasons(failures))
    if steps := sum(day["fallback_steps"] or 0 for day in days):
        yield row("Fallback", f"{steps:,} steps had no usable answer from the controller")
    if unknown := sum(day.get("unknown_setpoints", 0) for day in days):
        yield row("Warning", f"{unknown:,} set-points named no actuator, and did nothing")
    if not_tried := not_tried_text(summary):
        yield row("Not tried", f"kinds that have no outage: {not_tried}")
    yield row("Order", ORDER)
    yield ""
    yield from _table(summary)
    yield ""
    yield row("The worst", summary["outages"][0]["rerun"])
    yield row("Report", str(folder / REPORT))


def _table(summary: dict[str, Any]) -> Iterator[str]:
    """The worst outages, above the day without one."""
    from hcng_base.wording import clock
    from monitoring.report.outages_page import figure_text, first_limit_time

    def figures(day: dict[str, Any]) -> list[str]:
        return [figure_text(day, key) for key in _FIGURES.values()]

    rows = [["Element", "From", *_FIGURES, "After", "First limit"]]
    for day in summary["outages"][:_LISTED]:
        rows.append(
            [day["element"], clock(day["at_s"]), *figures(day), first_limit_time(day), day["first_limit"] or ""]
        )
    rows.append(["no outage", "", *figures(summary["baseline"]), "", ""])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for element, *numbers, limit in rows:
        cells = [element.ljust(widths[0]), *map(str.rjust, numbers, widths[1:]), limit]
        yield f"  {'  '.join(cells)}".rstrip()
