"""What every constraint family shares: the day's data, the paths of the error, and the form of a decision."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dispatch.model.core.algebra import Expression
from dispatch.model.core.program import Program
from dispatch.plan import Band
from dispatch.settings import Settings
from hcng_base.arrays import Flags, Floats, Ints
from scenarios.forecast.outlook import Outlook
from scenarios.schema.case import Case
from scenarios.schema.profile import Profile, sample

NOMINAL, TOP, BOTTOM = "on the forecast", "at the top of the band", "at the bottom of the band"
_NEGLIGIBLE_MW = 1e-6


class Path(NamedTuple):
    """One course of the total forecast error, and the knots at which it is not the nominal one."""

    name: str
    error_mw: Floats
    knots: Ints


class Control(NamedTuple):
    """A kind of set-point under the affine policy: schedule + factor × total error."""

    schedule: Expression
    factor: Expression

    @classmethod
    def unresponsive(cls, schedule: Expression) -> "Control":
        """A set-point that keeps its schedule whatever the error."""
        return cls(schedule, Expression.of(np.zeros(schedule.shape)))

    def on(self, path: Path) -> Expression:
        """Its value at every knot of the day, if the error follows that path."""
        return self.schedule if path.name == NOMINAL else self.schedule + self.factor * path.error_mw


@dataclass(frozen=True)
class Day:
    """Everything that the programme of one day is built from."""

    case: Case
    outlook: Outlook
    band: Band
    settings: Settings
    pipe_cells: Ints | None = None
    pipe_flow_mol_s: Floats | None = None  # the mean size of each pipe's flow, in a first solution
    shut_valves: Mapping[str, Flags] | None = None  # by path, for each check valve and knot; None leaves it to the laws
    flushed: bool = False  # the network's gas is replaced within a period, so its composition has no memory
    surplus: Flags | bool = False  # the knots at which renewable output is expected to be curtailed
    on: Flags | None = None  # whether each unit runs at each knot; left out, the model decides for those that it can
    dc_losses: bool = False  # for a DC model that stands in for an AC one
    deficits: bool = False  # let power be lacking at the buses, to find out how much is
    free_valves: bool = False  # keep the check valves' whole law, whatever a first solution shows
    saturating: bool = False  # a unit may sit at a reactive limit and leave its voltage, as on the plant

    @property
    def coarse(self) -> "Day":
        """The same day in a cheaper model: a DC grid, and one blend for the whole gas network."""
        settings = self.settings.model_copy(update={"power_flow": "dc", "hvf_model": "network"})
        return replace(self, settings=settings, shut_valves=None)

    @property
    def committable(self) -> Ints:
        """The rows of the units that may start and stop."""
        return np.flatnonzero([unit.committable for unit in self.case.units])

    @property
    def units_on(self) -> Flags:
        """Which units may be running."""
        return np.ones((len(self.case.units), len(self.knots)), bool) if self.on is None else self.on

    @property
    def cells(self) -> Ints:
        """How many cells carry composition along each pipe."""
        return np.ones(len(self.case.gas.pipes), int) if self.pipe_cells is None else self.pipe_cells

    @property
    def knots(self) -> Ints:
        """The indices of the times at which the plan is decided, one period apart."""
        return np.arange(len(self.outlook.knots_s))

    @property
    def period_s(self) -> float:
        """The time from one knot to the next."""
        return float(self.outlook.knots_s[1])

    @cached_property
    def hours(self) -> Floats:
        """Each knot's weight in an integral over the day, by the trapezoid rule."""
        return self.period_s / 3600 * np.where((self.knots == 0) | (self.knots == self.knots[-1]), 0.5, 1.0)

    @property
    def high_mw(self) -> Floats:
        """The top of the band that the policy covers. If nobody takes part, it covers none."""
        return 0 * self.band.high_mw if self.settings.participants == "nobody" else self.band.high_mw

    @property
    def low_mw(self) -> Floats:
        """The bottom of the band that the policy covers."""
        return 0 * self.band.low_mw if self.settings.participants == "nobody" else self.band.low_mw

    @property
    def uncertain(self) -> Flags:
        """The knots at which that band has any width."""
        return self.high_mw - self.low_mw > _NEGLIGIBLE_MW

    @cached_property
    def paths(self) -> list[Path]:
        """The nominal path, then each edge of the band that differs from it."""
        paths = [Path(NOMINAL, 0 * self.high_mw, self.knots)]
        for name, error_mw in ((TOP, self.high_mw), (BOTTOM, self.low_mw)):
            knots = np.flatnonzero(abs(error_mw) > _NEGLIGIBLE_MW)
            if len(knots):
                paths.append(Path(name, error_mw, knots))
        return paths

    def at_knots(self, profiles: Iterable[Profile | None]) -> Floats:
        """A row for each profile and a column for each knot."""
        return sample(profiles, self.outlook.knots_s)

    def factors(self, program: Program, name: str, allowed: Flags, scale: Floats | float) -> Expression:
        """Affine factors from zero up, for the `allowed` rows, wherever there is an error to answer."""
        high = np.where(allowed & self.uncertain, np.inf, 0.0)
        return program.variable(f"{name} factor", high.shape, scale=scale, low=0, high=high)

    def pay_for_reserve(self, program: Program, factor_mw: Expression, up_price: Floats, down_price: Floats) -> None:
        """Liu's (11) and (13), for devices that give α = `factor_mw` less for each MW of error.

            cost = Σ h α (down_price s_high - up_price s_low)

        s_low ≤ 0 ≤ s_high are the band's edges in MW, h is the knot's weight in hours, and prices are per MWh.
        """
        program.pay("reserves", factor_mw * ((down_price * self.high_mw - up_price * self.low_mw) * self.hours))


def prefer_steady(program: Program, values: Expression, scale: Floats | float) -> None:
    """Of equally cheap plans, take the smooth one, which also ends the day where it began."""
    per_hour = max((values.shape[1] - 1) / 25, 1)  # a finer day weighs the same rate of change alike
    program.prefer_small((values[:, 1:] - values[:, :-1]) * per_hour / scale)
    program.prefer_small(3 * (values[:, -1:] - values[:, :1]) / scale)
