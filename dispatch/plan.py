"""A day-ahead plan, and its file."""

import hashlib
import json
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from dispatch.settings import Settings
from hcng_base.arrays import Stored
from hcng_base.errors import InputError
from hcng_base.files import read_versioned, write_text
from hcng_base.notebook import Overview, Readable
from hcng_base.plan_tables import PLAN_TABLES, plan_dataframe
from plant_models.gas.properties import carried_gas, gas_names
from plant_models.inputs import setpoint_layout
from scenarios.checks.explaining import explain
from scenarios.forecast.outlook import Outlook
from scenarios.loading import require_checked
from scenarios.schema.case import Case

if TYPE_CHECKING:
    from pandas import DataFrame

log = logging.getLogger(__name__)
PLAN_FORMAT = 1
COSTS = ("units", "gas", "curtailment", "reserves")  # every plan has these, and its model may add others
FOLLOWED_PARTS = {"outlook", "band", "start", "setpoints", "load_following"}  # what the plant's course depends on


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Ball(_Part):
    """The Wasserstein ball at each knot: its radius, and the moments of the past errors, each cut off at the band."""

    radius_mw: Stored
    mean_mw: Stored
    mean_square_mw2: Stored


class Band(_Part):
    """The range of the total forecast error that the plan covers at each knot, and how fast the error may move."""

    low_mw: Stored
    high_mw: Stored
    slew_mw_min: Stored
    sigmas: float | None  # the half-width in standard deviations before clipping, where the set has one
    ball: Ball | None = None


class AffineRule(_Part):
    """One actuator at each knot: its schedule, and what is added with the error at the top or bottom of the band."""

    schedule: Stored
    response_high: Stored
    response_low: Stored


class LoadFollowing(_Part):
    """How far the load lies off the straight line between knots, and each set-point's share of that in each period."""

    time_s: Stored
    load_mw: Stored
    shares: dict[str, Stored]


class Start(_Part):
    """The gas network at time 0. Compositions are mole fractions, a row per node or per equal part of a pipe."""

    pressure_bar: Stored
    node_mix: Stored
    pipe_mix: list[Stored]


class Margin(_Part):
    """How far inside one limit the planner had to stay, at each knot, for the plant to keep it."""

    channel: str
    side: Literal[1, -1]
    margin: Stored


class Certificate(_Part):
    """What running the plan on the plant showed, and what it was shown for. Older plans lack the last four."""

    rounds: int
    paths: int
    time_s: float
    uncertified_cost: float
    margins: list[Margin]
    still_broken: list[str]
    content_digest: str | None = None
    step_s: int | None = None
    tolerances: dict[str, float] | None = None  # those that the case gave
    days: int = 1  # on end, on the forecast


class Binding(_Part):
    """A limit that binds, and what widening it by one of its own units would save at each knot."""

    channel: str
    side: Literal[1, -1]
    saving: Stored


class Envelope(_Part):
    """The least and the most of a channel across the band, at each knot."""

    low: Stored
    high: Stored


class Insight(_Part):
    """What the smooth model's solution says beyond the set-points. No run depends on it."""

    prices: dict[str, list[float | None]]
    binding: list[Binding]
    envelopes: dict[str, Envelope]
    flows: dict[str, Stored] = {}  # into each branch and pipe, on the forecast


class WorstCase(_Part):
    """What column-and-constraint generation found in the box of errors. No course in it needs load to be shed."""

    box_fraction: float
    scenarios: int
    mismatch_mwh: float  # power lacking, plus output curtailed where that has a price, on the worst course found
    mismatch_bound_mwh: float | None  # no course in the box needs more


class Search(_Part):
    """How the units' states were decided. Cost and bound are those of the linear model."""

    solver: str
    cost: float
    bound: float | None
    time_s: float
    worst_case: WorstCase | None = None


class Misocp(_Part):
    """How Liu's method ended, and its solution before the true laws were restored."""

    ending: str
    rounds: int
    rounds_cut_short: int  # by their share of the time limit, before the gap was reached
    conic_cost: float
    conic_pipe_law_residual_bar: float
    pipe_law_residual_bar: float  # of the plan itself


class LowerBound(_Part):
    """No plan of `model` costs less. The gap is a share of this plan's cost, and only given if it is such a plan."""

    cost: float
    gap: float | None
    model: str
    time_s: float


class Plan(Readable, _Part):
    """Schedules, reserves and affine factors for one day of one case."""

    format: Literal[1] = 1
    case: str
    case_fingerprint: str
    cost: float
    costs: dict[str, float]
    build_time_s: float
    solve_time_s: float
    settings: Settings
    certificate: Certificate | None = None
    commitment: Search | None = None
    misocp: Misocp | None = None
    lower_bound: LowerBound | None = None
    outlook: Outlook
    band: Band
    start: Start
    setpoints: dict[str, AffineRule]
    load_following: LoadFollowing | None = None
    expected: dict[str, Stored]  # what the planner's own model expects of some channels, at each knot
    insight: Insight | None = None

    @property
    def certified(self) -> bool:
        """Whether it was tried on the plant as it now is, and left no limit broken there."""
        return self.certificate is not None and not self.certificate.still_broken and not self.edited

    @property
    def content_digest(self) -> str:
        """Identifies all that a trial on the plant takes from the plan."""
        tried = FOLLOWED_PARTS | {"case_fingerprint"}
        content = self.model_dump(include=tried, exclude_defaults=True)  # so that a new optional key alters no digest
        return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]

    @property
    def edited(self) -> bool:
        """Whether it has changed since it got its certificate."""
        tried = self.certificate.content_digest if self.certificate else None
        return tried is not None and tried != self.content_digest

    def certificate_fault(self, case: Case, days: int = 1) -> str | None:
        """Why its certificate says nothing about a run of this case, if it has one and that is so."""
        certificate = self.certificate
        if certificate is None:
            return None
        if self.edited:
            return "it was edited after it was tried on the plant"
        if certificate.step_s not in (None, case.time.step_s):
            return f"its certificate is for steps of {certificate.step_s} s, and time.step_s is {case.time.step_s}"
        if certificate.tolerances not in (None, case.tolerances.model_dump(exclude_unset=True)):
            return "its certificate is for other [tolerances]"
        if days > certificate.days:
            tried = "one day" if certificate.days == 1 else f"{certificate.days} days on end"
            return f"it was tried for {tried}, and stores and blends may drift over {days}"
        return None

    def warn_of_certificate(self, case: Case, days: int = 1) -> None:
        """Log the `certificate_fault`, if there is one."""
        if fault := self.certificate_fault(case, days):
            remedy = "`certify` tries it again" + (", and can do so for more days" if days > 1 else "")
            log.warning("Warning: the plan is not certified for this run: %s; %s", fault, remedy)

    @property
    def summary(self) -> dict[str, Any]:
        """The cost, the times and the solvers' records, as plain data."""
        return {
            "cost": self.cost,
            "band_sigmas": self.band.sigmas,
            "certified": self.certified,
            "solve_time_s": self.solve_time_s,
            "build_time_s": self.build_time_s,
            "costs": self.costs,
        } | self.model_dump(include={"commitment", "misocp", "lower_bound"}, exclude_defaults=True)

    def to_dataframe(self, table: str = "setpoints") -> "DataFrame":
        """One of `PLAN_TABLES`, such as "setpoints", "expected", "flows" or "prices", by time."""
        self.require_whole()
        data = self.model_dump(mode="json")
        return plan_dataframe(data | {"insight": None} if self.edited else data, table)

    def _overview(self) -> Overview:
        knots_s = self.outlook.knots_s
        costs = ", ".join(f"{name} {cost:,.0f}" for name, cost in self.costs.items() if round(cost))
        lines = {
            "Periods": f"{len(knots_s) - 1} of {knots_s[1]:g} s",
            "Cost": f"{self.cost:,.0f}" + (f" ({costs})" if costs else ""),
            "Risk": f"{self.settings.risk:g}, with the {self.settings.ambiguity} set",
            "Error band": f"up to {self.band.low_mw.min():+z,.1f} and {self.band.high_mw.max():+z,.1f} MW",
            "Certified": "yes" if self.certified else "no",
            "Tables": ", ".join(PLAN_TABLES),
        }
        return Overview(f"Plan for {self.case}", lines)

    def save(self, path: str | Path) -> None:
        """Write the plan as JSON, which `load_plan` reads."""
        write_text(Path(path), self.model_dump_json() + "\n")

    def require_case(self, case: Case, origin: object = "the plan") -> None:
        """Refuse a plan that was made for another case, or whose tables do not fit this one."""
        if self.case_fingerprint != case.fingerprint:
            other = "an earlier version of this case" if self.case == case.name else f"the case {self.case!r}"
            raise InputError(f"{origin}: was made for {other}, not for {case.name!r} as it is now; plan again")
        self.require_whole(origin)
        _refuse_first(self._misfits(case), origin)

    def require_whole(self, origin: object = "the plan") -> None:
        """Refuse a plan whose tables do not fit each other."""
        _refuse_first(self._damage(), origin)

    def _damage(self) -> Iterator[str]:
        """Each check relies on those before it, so only the first fault is to be read."""
        band = self.band
        knots_s = self.outlook.knots_s
        rows = [band.low_mw, band.high_mw, band.slew_mw_min, *self.expected.values()]
        rows += [row for _, row in band.ball or ()]
        if insight := self.insight:
            rows += [np.array(row, float) for row in insight.prices.values()]
            rows += [*insight.flows.values(), *(limit.saving for limit in insight.binding)]
            rows += [row for envelope in insight.envelopes.values() for _, row in envelope]
        for name, point in self.setpoints.items():
            if any(row.shape != knots_s.shape for _, row in point):
                yield f"a table of {name} does not have one value for each of the {len(knots_s)} period boundaries"
        if any(row.shape != knots_s.shape for row in rows):
            yield "a table does not have one value for each period boundary"
        if not np.allclose(np.diff(knots_s), knots_s[1]):
            yield "its periods are not equal"
        if (band.low_mw > 0).any() or (band.high_mw < 0).any():
            yield "its band does not contain zero"
        if not set(self.costs) >= set(COSTS):
            yield f"its costs are not those of {', '.join(COSTS)}"
        if (following := self.load_following) and (
            following.time_s.ndim != 1
            or following.time_s.shape != following.load_mw.shape
            or not len(following.time_s)
            or (np.diff(following.time_s) <= 0).any()
            or any(
                name not in self.setpoints or row.shape != knots_s[1:].shape for name, row in following.shares.items()
            )
        ):
            yield "its load_following does not fit its periods and set-points"

    def _misfits(self, case: Case) -> Iterator[str]:
        start = self.start
        gas = case.gas
        if set(self.setpoints) != set(setpoint_layout(case).channels.names):
            yield "its set-points are not those of the case"
        if len(self.outlook.rating_mw) != len(case.renewables):
            yield "its renewable sites are not those of the case"
        if any(name.count("/") < 2 for name in self.expected):
            yield "an expected value is not named kind/element/quantity"
        width = len(gas_names(carried_gas(case)))
        mixes = [start.node_mix, *start.pipe_mix] if gas.nodes else start.pipe_mix
        if (
            (start.pressure_bar.shape, start.node_mix.size) != ((len(gas.nodes),), len(gas.nodes) * width)
            or len(start.pipe_mix) != len(gas.pipes)
            or any(mix.shape[1:] != (width,) for mix in mixes)
        ):
            yield "its starting state does not fit the gas network"
        if (start.pressure_bar <= 0).any():
            yield "a starting pressure is not above zero"
        if any((mix < 0).any() or not np.allclose(mix.sum(axis=1), 1, atol=1e-4) for mix in mixes):
            yield "a starting composition is not made of fractions that sum to 1"


def _refuse_first(faults: Iterator[str], origin: object) -> None:
    if fault := next(faults, None):
        raise InputError(f"{origin}: is damaged, since {fault}; plan again")


def load_plan(path: str | Path, case: Case | None = None) -> Plan:
    """Read a plan's file. Given a case, check that the plan was made for it."""
    raw = read_versioned(Path(path), "a plan", PLAN_FORMAT)
    try:
        plan = Plan.model_validate(raw)
    except ValidationError as error:
        raise InputError(f"{path}: is not a whole plan ({next(explain(error, raw, Plan))}); plan again") from None
    if case is not None:
        require_checked(case)
        plan.require_case(case, path)
        plan.warn_of_certificate(case)
    return plan
