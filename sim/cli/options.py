"""Options that several commands share."""

import datetime as dt
import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from hcng_base.errors import InputError, suggest
from sim.cli.flags import flag_of

if TYPE_CHECKING:
    from scenarios.forecast.history import RealDay
    from scenarios.series import Series

_SITES = ("pv", "wind")

CONTROLLERS = ("affine", "none")
CaseName = Annotated[str, Argument(metavar="CASE", help="A bundled case's name, or a TOML file.", show_default=False)]
Json = Annotated[bool, Option("--json", help="Print the summary alone, as JSON.")]
Folder = Annotated[Path | None, Option("--out", "-o", metavar="DIR", help="By default a new folder under runs/.")]
RetryFailed = Annotated[bool, Option("--retry-failed", help="Run again the days on which the controller failed.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace the results that the folder holds.")]
PlanFile = Annotated[Path | None, Option("--plan", metavar="FILE", help="A stored plan to follow.")]
EventsFile = Annotated[Path | None, Option("--events", metavar="FILE", help="Events and sensor faults to add.")]
Deviation = Annotated[
    str | None, Option(metavar="model|zero|high|low", help="Random errors (the default), none, or a band's edge.")
]
Seed = Annotated[int, Option(min=0, help="Of the random forecast errors and sensor faults.")]


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command every field of its dataclass parameters as an option."""
    given = inspect.signature(command).parameters
    groups: dict[str, Any] = {name: p.annotation for name, p in given.items() if is_dataclass(p.annotation)}

    @wraps(command)
    def call(**values: Any) -> None:
        built = {name: group(**{f.name: values.pop(f.name) for f in fields(group)}) for name, group in groups.items()}
        command(**values, **built)

    flat = [p for name, p in given.items() if name not in groups]
    flat += [p for group in groups.values() for p in inspect.signature(group).parameters.values()]
    call.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in flat])  # type: ignore[attr-defined]
    call.__annotations__ = {p.name: p.annotation for p in flat}
    return call


@dataclass(frozen=True)
class SeriesOptions:
    timezone: Annotated[str | None, Option(metavar="ZONE", help="Where local times belong, as Europe/Brussels.")] = None
    date_order: Annotated[str | None, Option(metavar="dmy|mdy", help="For dates that could be either.")] = None
    decimal: Annotated[str | None, Option(metavar=".|,", help="The decimal mark, where it could be either.")] = None

    def read(self, spec: str) -> "Series":
        from scenarios.series import read_series

        return read_series(spec, timezone=self.timezone, date_order=self.date_order, decimal=self.decimal)


@dataclass(frozen=True)
class HistoryOptions(SeriesOptions):
    forecast: Annotated[str | None, Option(metavar="FILE#COLUMN", help="A real day-ahead forecast.")] = None
    actual: Annotated[str | None, Option(metavar="FILE#COLUMN", help="The output that really came.")] = None
    capacity_mw: Annotated[float | None, Option(help="Behind the series; by default its largest earlier value.")] = None
    sites: Annotated[str, Option(metavar="pv|wind", help="The kind of site that the series drives.")] = "pv"

    def check(self) -> None:
        if self.sites not in _SITES:
            raise InputError(f"there is no kind of site {self.sites!r}; {suggest(self.sites, _SITES)}")


@dataclass(frozen=True)
class RealDayOptions(HistoryOptions):
    day: Annotated[str | None, Option(metavar="DATE", help="The real day, as 2025-10-01.")] = None

    def real_day(self) -> "RealDay | None":
        needed = {"--forecast": self.forecast, "--actual": self.actual, "--day": self.day}
        self.check()
        if all(value is None for value in needed.values()) and self.capacity_mw is None and self.sites == "pv":
            return None
        if not (self.forecast and self.actual and self.day):
            raise InputError(
                f"a real day also needs {' and '.join(flag for flag, value in needed.items() if not value)}"
            )
        from scenarios.forecast.history import RealDay

        day = parse_date("--day", self.day)
        return RealDay(self.read(self.forecast), self.read(self.actual), day, self.capacity_mw, self.sites)


def parse_date(flag: str, text: str) -> dt.date:
    try:
        return dt.date.fromisoformat(text)
    except ValueError:
        raise InputError(f"{flag} is {text!r}; expected a date such as 2025-10-01") from None


@dataclass(frozen=True)
class PlanOptions:
    """Left out, each is as the preset has it."""

    preset: Annotated[str | None, Option(metavar="default|paper", help="`paper` makes Liu's modelling choices.")] = None
    risk: Annotated[float | None, Option(metavar="ε", help="Accepted chance of a violation (0.05).")] = None
    ambiguity: Annotated[str | None, Option(metavar="NAME", help="The set of error laws to cover (unimodal).")] = None
    gamma1: Annotated[float | None, Option(metavar="γ1", help="Bound on the error's squared mean, in σ² (0.1).")] = None
    gamma2: Annotated[float | None, Option(metavar="γ2", help="Bound on its second moment, in σ² (1.1).")] = None
    radius: Annotated[float | None, Option(metavar="X", help="The size of a kl, wasserstein or box set.")] = None
    cross_validate: Annotated[
        bool | None, Option("--cross-validate", help="Choose the radius, or γ1 and γ2, from the history.")
    ] = None
    participants: Annotated[
        str | None,
        Option(metavar="WHO", help="Who answers the error: everyone (default), other-units, electrolysers or nobody."),
    ] = None
    curtailment_reserve: Annotated[bool | None, Option(help="Let curtailment answer the error (on).")] = None
    hvf_model: Annotated[
        str | None, Option(metavar="nodal|network", help="An HVF for each node, or one for the network (nodal).")
    ] = None
    fixed_hvf: Annotated[float | None, Option(metavar="X", help="Hold the network-wide HVF at this fraction.")] = None
    power_flow: Annotated[str | None, Option(metavar="ac|dc", help="The planner's model of the grid (ac).")] = None
    real_gas: Annotated[bool | None, Option(help="Off, plan with Liu's constant Z and line pack (on).")] = None
    constant_z: Annotated[bool | None, Option("--constant-z", help="Plan with one Z, and change nothing else.")] = None
    certify: Annotated[bool | None, Option(help="Tighten the plan until it holds on the plant (on).")] = None
    repeat_days: Annotated[
        int | None, Option(metavar="N", help="Certify it for this many days on end (1; a run's --days, up to 7).")
    ] = None
    robust: Annotated[bool | None, Option(help="Commit units for the case's box of errors (on, if it has one).")] = None
    method: Annotated[
        str | None,
        Option(metavar="smooth|misocp", help="`misocp` is Liu's method, on his simpler model, uncertified (smooth)."),
    ] = None
    bits: Annotated[int | None, Option(metavar="K", help="Binary digits of the HVF, for misocp (3).")] = None
    lower_bound: Annotated[
        bool | None, Option("--lower-bound", help="Also bound the cost from below, by a convex relaxation.")
    ] = None
    solver: Annotated[
        str | None, Option(metavar="NAME", help="For integers and cones: auto (default), ipopt, highs, scip or gurobi.")
    ] = None
    time_limit_s: Annotated[
        float | None, Option(metavar="SECONDS", help="For each solve (none), or all of misocp (1200).")
    ] = None
    gap: Annotated[
        float | None, Option(metavar="X", help="Stop a search for integers this near its bound (0.005).")
    ] = None

    @property
    def given(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if value is not None}

    def check(self) -> None:
        from dispatch.settings import GAMMA_SETS, Settings

        try:
            ambiguity = Settings.of(**self.given).ambiguity
        except InputError as error:  # it names each setting as Python does
            keys = "|".join(self.given)
            raise InputError(re.sub(rf"\b({keys}): ", lambda key: f"{flag_of(key[1])} ", str(error))) from None
        for key in (key for key in ("gamma1", "gamma2", "radius") if key in self.given):
            if key != "radius" and ambiguity not in GAMMA_SETS:
                raise InputError(f"--{key} does not size the {ambiguity} set; leave it out, or choose another set")
            if self.cross_validate:
                raise InputError(f"--cross-validate chooses the value that --{key} gives; leave one out")

    def refuse(self, reason: str) -> None:
        for key, value in self.given.items():
            raise InputError(f"{flag_of(key, value)} shapes a new plan, but {reason}; leave one out")
