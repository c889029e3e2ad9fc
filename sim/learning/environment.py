"""The Gymnasium environment `hcng_sim:Redispatch-v0`. Only this module needs Gymnasium."""

from collections.abc import Mapping, Sequence
from math import inf
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from dispatch.plan import Plan, load_plan
from hcng_base.errors import InputError
from monitoring.frames import Values
from monitoring.guard_notes import ACTING, GuardNote, GuardTally
from scenarios.changing import change_case
from scenarios.forecast.history import RealDay
from scenarios.loading import checked_case, load_case
from scenarios.python_values import case_tables
from scenarios.schema.case import Case
from scenarios.schema.script import Event
from sim.control.link import Decision
from sim.engine.observation import Observation
from sim.engine.simulation import Simulation
from sim.engine.weather import require_deviation, require_seed
from sim.guard.guarding import Guarding
from sim.guard.settings import Guard
from sim.learning.agents import AGENT_OPTIONS, ENVIRONMENT_OPTIONS, AgentInterface, require_options
from sim.learning.choices import Choice
from sim.learning.observations import Scaled
from sim.learning.rewards import CostMeter, hourly_cost

Events = str | Path | Sequence[Event | Mapping[str, Any]]
_SEEDS = 2**53  # JSON keeps any number below this exactly


class RedispatchEnv(gymnasium.Env[Scaled, ArrayLike], gymnasium.utils.EzPickle):
    """An episode is a day of a case, in which the agent departs from the plan. docs/gymnasium.md has the options.

    reward = -(operating cost + unserved cost + `violation_cost_per_min` × minutes beyond limits) / `reward_scale`
    """

    def __init__(
        self,
        case: Case | str | Path,
        plan: Plan | str | Path | None = None,
        *,
        events: Events | None = None,
        deviation: str | RealDay = "model",
        violation_cost_per_min: float | None = None,
        guard: Guard | bool = False,
        render_mode: None = None,
        **options: Choice | int | None,
    ) -> None:
        require_options(options, (*AGENT_OPTIONS, *ENVIRONMENT_OPTIONS))
        if render_mode is not None:
            raise InputError(
                f"`render_mode` is {render_mode!r}; nothing is drawn here, so `run` the agent for a report"
            )
        self.case = _with_events(case if isinstance(case, Case) else load_case(case), events)
        self.plan = load_plan(plan, self.case) if isinstance(plan, str | PathLike) else plan
        _require_weather(deviation, self.plan)
        self._deviation = deviation
        self.simulation = Simulation(self.case, self.plan, deviation="zero")  # `reset` replaces it
        self._coming: Observation | None = None
        self._guard = Guard.of(guard)
        if self._guard:
            self._guard.model_of(self.case)

        self._interface = AgentInterface(self.case, self.plan, **options)  # type: ignore[arg-type]
        self.action_names = self._interface.departures.names
        self.observation_names = self._interface.scale.names
        self.action_space = gymnasium.spaces.Box(-1, 1, (len(self.action_names),), np.float32)
        self.observation_space = gymnasium.spaces.Box(-1, 1, (len(self.observation_names),), np.float32)

        self.reward_scale = hourly_cost(self.plan, self.simulation.frame)
        self.violation_cost_per_min = _violation_price(violation_cost_per_min, self.reward_scale)
        gymnasium.utils.EzPickle.__init__(
            self,
            self.case,
            self.plan,
            deviation=deviation,
            violation_cost_per_min=violation_cost_per_min,
            guard=guard,
            **options,
        )

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Scaled, dict[str, Any]]:
        """Begin the day that `run` has with this seed. Without one, the day's seed is drawn from the last one given.

        `options={"events": ...}` adds events to this day alone.
        """
        options = options or {}
        if unknown := [key for key in options if key != "events"]:
            raise InputError(f"`options` has the key {unknown[0]!r}; it takes only 'events'")
        case = _with_events(self.case, options.get("events"))
        if seed is None:
            seed = int(self.np_random.integers(_SEEDS))
        else:
            require_seed(seed)
            seed = int(seed)
            super().reset(seed=seed)
        self.simulation = Simulation(case, self.plan, deviation=self._deviation, seed=seed)
        self._guarding = Guarding(self._guard, self.simulation) if self._guard else None
        self._guard_tally = GuardTally()
        self._meter = CostMeter(self.simulation.judge)
        self._coming = self.simulation.observe()
        return self._interface.scale(self._coming), {"seed": seed}

    def step(self, action: ArrayLike) -> tuple[Scaled, float, bool, bool, dict[str, Any]]:
        """Hold the action for `hold_steps` steps. The day's end truncates the episode, and nothing terminates it."""
        seen = self._coming
        if seen is None:
            raise gymnasium.error.ResetNeeded("no day is under way; call `reset`")
        simulation = self.simulation
        interface = self._interface
        action = interface.departures.checked(action)
        guarding = self._guarding
        notes: list[GuardNote] = []
        for _ in range(interface.hold_steps):
            planned = seen.setpoints
            moved = Values(planned.channels, planned.vector.copy())
            interface.departures.apply(action, moved.vector)
            if guarding:
                decision = guarding.decide(seen, simulation.in_service(), Decision(moved))
                notes += [decision.guard] if decision.guard else []
                simulation.step(decision.setpoints)
            else:
                simulation.step(moved)
            if truncated := seen.step == interface.day_steps:
                break
            seen = simulation.observe()

        info = self._meter.read()
        total = info["operating_cost"] + info["unserved_cost"] + self.violation_cost_per_min * info["cost"]
        self._coming = None if truncated else seen
        if truncated:  # no step is to come, so the time, the error and the plan stay those of the last one
            seen = seen._replace(frame=simulation.measured)
            info["summary"] = simulation.summary()
        if guarding:
            self._add_guard(info, guarding.mode, notes)
        return interface.scale(seen), -total / self.reward_scale, False, truncated, info

    def _add_guard(self, info: dict[str, Any], mode: str, notes: list[GuardNote]) -> None:
        """`notes` are those of the steps for which one action was held."""
        for note in notes:
            self._guard_tally.add(note)
        info["guard"] = notes[-1] if notes else None
        info["guard_changed_steps"] = sum(note.state == ACTING for note in notes)
        if "summary" in info:
            info["summary"]["guard"] = {"mode": mode, **self._guard_tally.summary()}


def _with_events(case: Case, events: Events | None) -> Case:
    if events is None:
        return case
    if isinstance(events, str | PathLike):
        return checked_case(case_tables(case), f"the case {case.name!r}", Path(), Path(events))
    if not isinstance(events, Sequence):
        raise InputError(f"`events` is {events!r:.60}; expected a file of events, or a list of them")
    return change_case(case, {"events": [*case.events, *events]})


def _require_weather(deviation: object, plan: object) -> None:
    if not isinstance(deviation, RealDay):
        require_deviation(deviation)
    elif plan is None:
        raise InputError("the agent sees the plan's forecast, so a real day needs a `plan`; make one with `real_day`")


def _violation_price(given: object, cost_per_h: float) -> float:
    """By default, a minute beyond a limit costs as much again as a minute's operation."""
    if given is None:
        return cost_per_h / 60
    if not (isinstance(given, Real) and 0 <= float(given) < inf):
        raise InputError(f"`violation_cost_per_min` is {given!r:.60}; expected a number from 0 up")
    return float(given)
