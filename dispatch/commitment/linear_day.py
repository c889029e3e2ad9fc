"""The day as a mixed-integer linear problem."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dispatch.diagnosis import explain_failure
from dispatch.linear import linearise
from dispatch.model.core.day import Day
from dispatch.model.day_ahead import DayAhead, build_day_ahead
from dispatch.model.devices.commitment import DECISIONS, ON
from dispatch.model.grid.snapshots import ANGLE
from dispatch.solvers.building import continuous, with_fixed
from dispatch.solvers.clock import Clock
from dispatch.solvers.ipopt import IpoptSolver
from dispatch.solvers.problem import Problem
from hcng_base.arrays import Flags, Floats, Ints
from hcng_base.errors import NoPlanError


class LinearDay(NamedTuple):
    """A day's model, and its first-order expansion as a mixed-integer linear problem."""

    day: Day
    model: DayAhead
    problem: Problem

    @classmethod
    def of(cls, day: Day, *, deficits: bool = False) -> "LinearDay":
        """The coarse model of the day, expanded about its optimum with units that may be partly on."""
        day = replace(day.coarse, on=None, dc_losses=day.settings.power_flow == "ac")
        model = build_day_ahead(day)
        solver = IpoptSolver(model.program, waive=True, clock=Clock(day.settings.time_limit_s))
        if not (outcome := solver.solve_once()).solved:
            raise explain_failure(solver, outcome, day)
        if deficits:
            model = build_day_ahead(replace(day, deficits=True))
        return cls(day, model, linearise(model.program, model.program.scaled(solver.point)))

    def conflict(self) -> NoPlanError | None:
        """The limits that conflict even with units partly on. Those that rarely bind were not watched so far."""
        solver = IpoptSolver(self.model.program, waive=True)
        outcome = solver.solve()
        return None if outcome.solved else explain_failure(solver, outcome, self.day)

    def places(self, name: str) -> Ints:
        """The problem's columns that hold the programme's variable of that name."""
        return self.model.program.variables[name].places

    @property
    def decisions(self) -> Ints:
        """The places of all that is decided before the day."""
        return np.concatenate([self.places(name).ravel() for name in DECISIONS])

    @property
    def networks(self) -> Flags:
        """Two rows: which variables are the gas network's, and which are voltage angles."""
        program = self.model.program
        found = np.zeros((2, len(self.problem.cost)), bool)
        found[0, self.model.first_gas_place : program.size] = True
        for name in (name for name in program.variables if name.startswith(ANGLE)):
            found[1, self.places(name)] = True
        return found

    def units_on(self, x: Floats) -> Flags:
        """Whether each unit runs at each knot, at the solution `x`."""
        on = self.day.units_on.copy()
        on[self.day.committable] = x[self.places(ON)] > 0.5
        return on

    def committed(self, on: Flags) -> Problem:
        """What is left once the units' states are given: a linear programme."""
        return continuous(with_fixed(self.problem, self.places(ON), on[self.day.committable]))
