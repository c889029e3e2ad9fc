"""`hcng-sim replay` and `hcng-sim resume`."""

import json
import logging
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from sim.cli.options import Json, Overwrite, grouped
from sim.cli.run import _open_links

log = logging.getLogger(__name__)
RunFolder = Annotated[Path, Argument(metavar="DIR", help="A run's folder.", show_default=False)]
Speed = Annotated[float | None, Option(metavar="X", help="Simulated seconds per second; else unpaced.")]
Publish = Annotated[str | None, Option(metavar="tcp://HOST:PORT", help="Send frames and events by ZeroMQ.")]
MetricsAddress = Annotated[str | None, Option(metavar="HOST:PORT", help="Serve Prometheus metrics.")]
Insecure = Annotated[bool, Option("--insecure", help="Allow ZeroMQ beyond loopback, unencrypted.")]


@grouped
def replay(
    folder: RunFolder,
    out: Annotated[Path | None, Option("--out", "-o", metavar="DIR", help="Store the replay as a run.")] = None,
    overwrite: Overwrite = False,
    speed: Speed = None,
    publish: Publish = None,
    metrics: MetricsAddress = None,
    insecure: Insecure = False,
    as_json: Json = False,
) -> None:
    """Simulate a recorded run again, with no controller. Exit with status 1 unless every bit of it is the same."""
    from sim import replaying
    from sim.cli.compiling import compile_notice
    from sim.cli.display import Progress
    from sim.records.stored import Difference

    with compile_notice(), ExitStack() as links:
        observers = [Progress(None), *_open_links(links, publish, metrics, insecure)]
        summary = replaying.replay(folder, out=out, overwrite=overwrite, speed=speed, observers=observers)
        if as_json:
            print(json.dumps(summary), flush=True)
        elif summary["identical"]:
            extent = "" if summary["complete"] else " of this unfinished run"
            print(f"Replay of {folder}: all {summary['steps'] + 1:,} frames{extent} are identical bit for bit")
    if not summary["identical"]:
        log.error("The replay of %s first differs at %s", folder, Difference(**summary["first_difference"]))
        raise Exit(1)


@grouped
def resume(
    folder: RunFolder,
    speed: Speed = None,
    publish: Publish = None,
    metrics: MetricsAddress = None,
    insecure: Insecure = False,
    as_json: Json = False,
) -> None:
    """Continue a run that was interrupted or killed, in its own folder."""
    from sim import resuming
    from sim.cli.compiling import compile_notice
    from sim.cli.display import Progress, run_lines

    with compile_notice(), ExitStack() as links:
        observers = [Progress(folder), *_open_links(links, publish, metrics, insecure)]
        summary = resuming.resume(folder, speed=speed, observers=observers)
        print(json.dumps(summary) if as_json else "\n".join(run_lines(folder)), flush=True)
