"""The commands on a run's folder: `replay`, `resume` and `report`."""

import json
import logging
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Exit, Option

from hcng_base.errors import InputError
from sim.cli.controller import ControllerOptions
from sim.cli.guard import GuardOptions
from sim.cli.live import LiveOptions
from sim.cli.modbus import ModbusOptions
from sim.cli.options import Json, Overwrite, grouped
from sim.cli.output import printing_to_stderr
from sim.cli.verdicts import VerdictOptions, exit_if_failed

log = logging.getLogger(__name__)
RunFolder = Annotated[Path, Argument(metavar="DIR", help="A run's folder.", show_default=False)]


@grouped
def replay(
    folder: RunFolder,
    live: LiveOptions,
    out: Annotated[Path | None, Option("--out", "-o", metavar="DIR", help="Store the replay as a run.")] = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Simulate a recorded run again, with no controller. Exit with status 1 unless it is the same."""
    from monitoring.records.recording import Recording
    from sim.cli.compiling import compile_notice
    from sim.cli.progress import GuardLog, Progress
    from sim.runs import replaying
    from sim.runs.stored_run import Difference

    live.check()
    with compile_notice(), ExitStack() as links:
        observers = [Progress(None), GuardLog(), *live.open(links)]
        summary = replaying.replay(
            folder, out=out, overwrite=overwrite, speed=live.speed, overrun=live.overrun, observers=observers
        )
        if as_json:
            print(json.dumps(summary), flush=True)
        elif summary["identical"]:
            frames = f"{summary['steps'] + 1:,} frames{'' if summary['complete'] else ' of this unfinished run'}"
            earlier = Recording.open(folder).from_earlier_release
            how = "to 1e-9, in the channels that an earlier release recorded" if earlier else "bit for bit"
            print(f"Replay of {folder}: all {frames} are identical {how}", flush=True)
    if not summary["identical"]:
        log.error("The replay of %s first differs at %s", folder, Difference(**summary["first_difference"]))
        raise Exit(1)


@grouped
def resume(
    folder: RunFolder,
    live: LiveOptions,
    remote: ControllerOptions,
    rig: ModbusOptions,
    safety: GuardOptions,
    criteria: VerdictOptions,
    controller: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="FILE.py:NAME, which starts afresh, or tcp://HOST:PORT.",
        ),
    ] = None,
    as_json: Json = False,
) -> None:
    """Continue a run that was interrupted or killed, in its own folder."""
    from sim.cli.compiling import compile_notice
    from sim.cli.display import run_lines
    from sim.cli.progress import GuardLog, Progress
    from sim.runs import resuming
    from sim.runs.folder_lock import locked
    from sim.runs.input_files import stored_guard

    with locked(folder):  # before any address is bound, which a run that is still going may hold
        recording = resuming.open_unfinished(folder)
    info = recording.info
    guard = stored_guard(folder, recording.settings)
    safety.require_own(guard)
    own = "none" if info.risk is None else "affine"
    if controller not in (None, own) and ":" not in str(controller):
        raise InputError(
            f"--controller is {controller!r}, but the run's is {own!r}; give FILE.py:NAME, tcp://HOST:PORT, or nothing"
        )
    linked = "://" in str(controller) or bool(rig.modbus or (recording.controller_name and controller in (None, own)))
    verdict = criteria.verdict(info.case, paced=live.speed is not None, linked=linked)

    live.check()
    with compile_notice(), ExitStack() as links:
        logs = [GuardLog((recording.count_frames() - 1) * info.step_s)] if guard else []
        observers = [Progress(folder), *logs, verdict, *live.open(links)]
        link = remote.open(links, controller or own, live, info.step_s)
        link = rig.open(links, link, live.insecure)
        with printing_to_stderr():
            summary = resuming.resume(
                folder, speed=live.speed, overrun=live.overrun, controller=link, observers=observers
            )
        print(json.dumps(summary) if as_json else "\n".join(run_lines(folder)), flush=True)
    exit_if_failed(verdict)


def report(
    context: Context,
    source: Annotated[
        Path, Argument(metavar="DIR|PLAN", help="A run's or a campaign's folder, or a plan's file.", show_default=False)
    ],
    out: Annotated[
        Path | None, Option("--out", "-o", metavar="DIR", help="For a plan; by default a new folder under runs/.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Write a folder's report.html again, from what was recorded; or a page and tables of a plan."""
    from monitoring.records.recording import Recording
    from monitoring.report import write_report
    from sim.campaigns.results import is_campaign_folder, rebuild_results

    if source.is_file():
        _report_plan(source, out, as_json)
        return
    if out and source.is_dir():
        raise InputError(f"{source}: is a folder, and a run's report is written into it; leave out -o")
    if is_campaign_folder(source):
        summary = rebuild_results(source, context.obj.translate)
        print(json.dumps(summary) if as_json else source / "report.html")
        return
    path = write_report(source)
    print(json.dumps(Recording.open(source).summary) if as_json else path)


def _report_plan(plan_file: Path, out: Path | None, as_json: bool) -> None:
    from dispatch.plan import load_plan
    from hcng_base.plan_tables import NO_INSIGHT
    from monitoring.report.plan_page import write_plan_report
    from sim.runs import folders

    plan = load_plan(plan_file)
    plan.require_whole(plan_file)
    out = out or folders.fresh_path(f"{plan.case}-plan", "")
    if (out / "report.html").exists() and not (out / "binding.csv").exists():
        raise InputError(f"{out}: holds another kind of report; give -o a new folder")
    data = plan.model_dump(mode="json")
    caveat = ""
    if plan.edited or not plan.insight:
        data["insight"] = None
        caveat = NO_INSIGHT
        log.warning("Warning: flows.csv, prices.csv and binding.csv hold no figures: %s; plan again", caveat)
    path = write_plan_report(out, data, certified=plan.certified, caveat=caveat)
    print(json.dumps(plan.summary) if as_json else path)
