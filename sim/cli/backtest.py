"""`hcng-sim backtest`."""

import datetime as dt
import json
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Annotated, Any

from typer import Context, Option

from hcng_base.errors import InputError
from hcng_base.wording import first_few
from sim.cli.controller import ContenderOptions, ControllerOptions
from sim.cli.guard import GuardOptions
from sim.cli.many_days import WorkerOptions, rate_lines, rate_row, showing_progress
from sim.cli.modbus import ModbusOptions
from sim.cli.options import (
    CaseName,
    EventsFile,
    Folder,
    HistoryOptions,
    Json,
    Overwrite,
    PlanOptions,
    RetryFailed,
    grouped,
    parse_date,
)
from sim.cli.verdicts import DaysVerdictOptions

_LISTED = 5


@grouped
def backtest(
    context: Context,
    case: CaseName,
    history: HistoryOptions,
    where: WorkerOptions,
    who: ContenderOptions,
    remote: ControllerOptions,
    rig: ModbusOptions,
    safety: GuardOptions,
    criteria: DaysVerdictOptions,
    planning: PlanOptions,
    first: Annotated[str | None, Option("--from", metavar="DATE", help="The first day, as 2025-10-01.")] = None,
    last: Annotated[str | None, Option("--to", metavar="DATE", help="The last day, which is included.")] = None,
    every: Annotated[int, Option(min=1, metavar="N", help="Take every Nth day.")] = 1,
    events: EventsFile = None,
    out: Folder = None,
    overwrite: Overwrite = False,
    retry_failed: RetryFailed = False,
    as_json: Json = False,
) -> None:
    """Plan each real day from the days before it, and simulate what came. Run it again to continue."""
    from scenarios.loading import load_case
    from sim.cli.display import row
    from sim.many_days.backtest import run_backtest
    from sim.many_days.day_journal import REPORT
    from sim.runs import folders

    with criteria.judging(case, linked=who.linked(rig)) as judge, ExitStack() as links:
        days = _days(history, first, last, every)
        planning.check()
        loaded = load_case(case, events)
        contender = who.open(links, remote, rig, loaded.time.step_s).with_guard(safety.chosen(loaded), loaded)
        where.check(contender)
        forecast = history.read(str(history.forecast))
        actual = history.read(str(history.actual))
        out = out or folders.fresh_path(f"{loaded.name}-backtest")
        options = {"capacity_mw": history.capacity_mw, "kind": history.sites, **vars(where), **planning.given}
        with showing_progress(out) as progress:
            summary = run_backtest(
                loaded,
                forecast,
                actual,
                days,
                out=out,
                overwrite=overwrite,
                retry_failed=retry_failed,
                progress=progress,
                controller=contender,
                reword=context.obj.translate,
                **options,
            )
        judge(summary)
        title = f"Backtest of {loaded.name} at a risk of {summary['risk']:g}: days {len(days):,}, with 95% intervals"
        as_planned = contender.controller is None and not loaded.script
        lines = [title, *_lines(summary, as_planned), row("Report", str(out / REPORT))]
        print(json.dumps(summary) if as_json else "\n".join(lines), flush=True)


def _days(history: HistoryOptions, first: str | None, last: str | None, every: int) -> list[dt.date]:
    if not (history.forecast and history.actual and first and last):
        needed = {"--forecast": history.forecast, "--actual": history.actual, "--from": first, "--to": last}
        raise InputError(f"a backtest also needs {' and '.join(flag for flag, value in needed.items() if not value)}")
    history.check()
    start = parse_date("--from", first)
    end = parse_date("--to", last)
    if end < start:
        raise InputError(f"--to is {end}, which is before --from, {start}; swap them")
    return [start + dt.timedelta(days=later) for later in range(0, (end - start).days + 1, every)]


def _lines(summary: dict[str, Any], as_planned: bool) -> Iterator[str]:
    from sim.cli.display import row

    yield row("Plans", f"{summary['days_simulated']:,}, of which {summary['days_certified']:,} certified")
    for status, label, treatment in (
        ("no_plan", "No plan", "counted as violating in every step"),
        ("no_data", "No data", "in no rate"),
    ):
        if days := [day["day"] for day in summary["days_not_simulated"] if day["status"] == status]:
            yield row(label, f"{first_few(days, _LISTED)}: {treatment}")
    daylight = rate_row("Daylight", summary, "daylight_violation_rate", "daylight steps violate")
    yield from rate_lines(summary, daylight, as_planned=as_planned)
