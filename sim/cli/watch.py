"""`hcng-sim watch`."""

import os
import sys
from pathlib import Path
from typing import Annotated

import typer


def watch(
    address: Annotated[str, typer.Argument(help="The run's --publish address.")] = "tcp://127.0.0.1:5556",
    as_json: Annotated[bool, typer.Option("--json", help="Print every message, as one JSON object a line.")] = False,
    channel: Annotated[
        list[str] | None,
        typer.Option(metavar="PATTERN", help="Channels to show, such as 'node/*/hvf'. May be repeated."),
    ] = None,
    events_only: Annotated[bool, typer.Option("--events-only", help="Leave out the frames.")] = False,
    timeout: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Give up after this long without a word from the publisher.")
    ] = None,
    keys: Annotated[Path | None, typer.Option(metavar="DIR", help="A client's folder from `hcng-sim keys`.")] = None,
    insecure: Annotated[
        bool, typer.Option("--insecure", help="Allow an address beyond loopback without keys.")
    ] = False,
) -> None:
    """Follow a run's feed until the run ends. Start it before or during the run."""
    from hcng_base.errors import InputError
    from monitoring.feed.subscriber import Subscriber
    from monitoring.feed.watching import json_lines, readable_lines

    if channel and events_only:
        raise InputError("--channel picks from the frames, which --events-only leaves out; give only one of them")
    with Subscriber(address, frames=not events_only, timeout_s=timeout, keys=keys, insecure=insecure) as feed:
        try:
            for line in (json_lines if as_json else readable_lines)(feed, channel or []):
                print(line, flush=True)
        except BrokenPipeError:  # the reader, such as `head`, has had enough, which Typer would call a failure
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    if feed.missed_frames:
        typer.echo(f"{feed.missed_frames} frames were too old to fetch; the run's folder has them all", err=True)
