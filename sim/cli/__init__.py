"""The `hcng-sim` command. Commands import what they need when they run, so that `--help` answers at once."""

import atexit
import gc
import io
import signal
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from importlib import metadata
from typing import Annotated

import typer

from hcng_base.errors import InputError, NoPlanError
from sim.cli.backtest import backtest
from sim.cli.campaign import campaign, open_day
from sim.cli.certify import certify
from sim.cli.compare import compare
from sim.cli.dashboards import dashboards
from sim.cli.ensemble import ensemble
from sim.cli.exercises import exercises
from sim.cli.files import cases, check, init, series
from sim.cli.flags import FlagTranslator
from sim.cli.importing import import_networks, schema
from sim.cli.keys import keys
from sim.cli.logs import logging_to_stderr
from sim.cli.modbus import registers
from sim.cli.outages import outages
from sim.cli.output import foreign_output_to_stderr
from sim.cli.plan import plan
from sim.cli.records import replay, report, resume
from sim.cli.run import run
from sim.cli.serve import serve
from sim.cli.study import study
from sim.cli.watch import watch
from sim.runs.pacing import OverrunError

_ALLOCATIONS_PER_COLLECTION = 200_000
app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (
    cases,
    init,
    import_networks,
    check,
    plan,
    certify,
    run,
    replay,
    resume,
    serve,
    exercises,
    ensemble,
    backtest,
    campaign,
    open_day,
    outages,
    study,
    report,
    compare,
    registers,
    watch,
    dashboards,
    keys,
    series,
    schema,
):
    app.command("import" if command is import_networks else None)(command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"hcng-sim {metadata.version('hcng-sim')}")
        raise typer.Exit


@app.callback()
def _about(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Plan and simulate a power grid coupled to pipelines that carry hydrogen-enriched natural gas."""
    commands = context.command.commands  # type: ignore[attr-defined]
    flags = context.ensure_object(FlagTranslator)
    flags.learn(commands["run"])  # other commands' advice may be about a run, as in "run both with the same seed"
    flags.learn(commands[context.invoked_subcommand])


def main(arguments: Sequence[str] | None = None) -> None:
    """Exit status: 0 done, 1 a threshold was missed, 2 bad input, 3 no plan, 130 interrupted."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    if arguments is None:  # the process is ours, and the libraries' objects would be scanned again and again
        gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
        atexit.register(gc.freeze)
    given = sys.argv[1:] if arguments is None else arguments
    flags = FlagTranslator(given)
    on_sigterm = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with logging_to_stderr(flags), foreign_output_to_stderr() if "--json" in given else nullcontext():
            app(arguments, prog_name="hcng-sim", obj=flags)
    except (InputError, NoPlanError) as error:
        print(f"Error: {flags.translate(str(error))}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 3)
    except OverrunError as error:
        print(f"Failed: {flags.translate(str(error))}", file=sys.stderr)
        sys.exit(1)
    except OSError as error:
        if error.filename is None:
            raise
        print(f"Error: {error.filename}: {error.strerror}; check the path", file=sys.stderr)
        sys.exit(2)
    finally:
        signal.signal(signal.SIGTERM, on_sigterm)
