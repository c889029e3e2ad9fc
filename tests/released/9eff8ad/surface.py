"""Describes the public names and the commands. `make.py` stored the release's, and a test compares today's."""

import contextlib
import inspect
import io
import re
from importlib import import_module

import hcng_sim
from sim.cli import main

# What the manual and the examples name outside `hcng_sim`.
SHOWN = (
    "monitoring.feed.Publisher",
    "monitoring.metrics.Metrics",
    "monitoring.recording.Recording",
    "monitoring.subscriber.Subscriber",
    "scenarios.importers.gaslib.read_gaslib",
    "scenarios.loading.build_case",
    "scenarios.series.read_series",
    "scenarios.series.weather.pv_power_mw",
    "scenarios.series.weather.wind_power_mw",
    "sim.links.zeromq_client.ControllerClient",
)
METHODS = {
    "ControllerClient": ("command", "close"),
    "Observer": ("start", "observe", "note_health", "finish"),
    "Plan": ("save",),
    "Recording": ("open",),
    "Simulation": ("observe", "step", "summary", "snapshot", "restore"),
}
# The library makes these, so their constructors are not public. `program.py` reads their attributes.
NOT_CALLED = ("Case", "Frame", "Plan", "Recording", "RunInfo")


def parameters(function):
    """Each parameter as "name KIND", with " = default" if it has one."""
    described = []
    for parameter in inspect.signature(function).parameters.values():
        default = "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
        described.append(f"{parameter.name} {parameter.kind.name}{re.sub('(Posix|Windows)Path', 'Path', default)}")
    return described


def signatures():
    found = {}
    for path in (*(f"hcng_sim.{name}" for name in hcng_sim.__all__), *SHOWN):
        module, _, name = path.rpartition(".")
        named = getattr(import_module(module), name)
        is_error = isinstance(named, type) and issubclass(named, Exception)
        found[path] = [] if is_error or name in NOT_CALLED else parameters(named)
        for method in METHODS.get(name, ()):
            found[f"{path}.{method}"] = parameters(getattr(named, method))
    return found


def help_entries(arguments, heading):
    """The entries under a heading of `--help`, each as its first column and the text beside it."""
    with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.suppress(SystemExit):
        main([*arguments, "--help"])
    section = printed.getvalue().partition(f"\n{heading}:\n")[2].partition("\n\n")[0]
    entries = (re.split(r"\s{2,}", entry.strip()) for entry in re.split(r"\n(?=  \S)", section) if entry.strip())
    return [(first, " ".join(rest)) for first, *rest in entries]


def usage(*arguments):
    """Whether each argument is required, and for each flag whether it takes a value and what default it shows."""
    flags = {}
    for first, text in help_entries(arguments, "Options"):
        words = [word.rstrip(",") for word in first.split() if word != "/"]
        names = [word for word in words if word.startswith("-")]
        about = ["value" if len(words) > len(names) else "switch", *re.findall(r"\[(default: [^;\]]*)", text)]
        flags |= dict.fromkeys(names, ", ".join([*about, *re.findall(r"(required)\]", text)]))
    given = help_entries(arguments, "Arguments")
    return {"arguments": ["required" if "required]" in text else "optional" for _, text in given], "flags": flags}


def commands():
    return {"hcng-sim": usage()} | {f"hcng-sim {name}": usage(name) for name, _ in help_entries([], "Commands")}
