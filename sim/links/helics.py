"""The simulator as a value federate in a HELICS co-simulation."""

import logging
import time
from collections import Counter
from importlib.util import find_spec
from math import inf, isfinite
from pathlib import Path
from typing import Any, Self

from dispatch.plan import Plan
from hcng_base.errors import InputError, suggest
from plant_models.channels import Channel
from plant_models.inputs import setpoint_layout
from scenarios.schema.case import Case
from sim.control.link import Decision, Link
from sim.engine.observation import Observation
from sim.engine.simulation import Simulation
from sim.links.helics_config import FederateConfig, FederateWiring, helics_unit
from sim.links.helics_process import FederateProcess, FederationError

log = logging.getLogger(__name__)
DEADLINE_MS = 10_000.0
WAIT_S = 30.0
# HELICS shows a federate only what was published before its own time. By running this much early, the simulator lets a
# peer at time t see the frame of time t, and answer for the step that starts then.
_LEAD_S = 1e-6
_UNSET_BELOW = -1e30  # HELICS's "no value" is -1e49, which a change of unit may have scaled
_PLANNED = "planned/"
_RUN_UNITS = {"step": "1", "time_s": "s", "error_mw": "MW", "done": "1"}
_LOGGED = 5  # lines for each reason
_WHY = {
    "late": "the federation missed its deadline",
    "lost": "the federation has stopped advancing, so steps no longer wait for it",
    "failed": "the federation has failed",
    "absent": "an input's publisher has left, or never joined",
    "silent": "no set-point has been published yet",
    "stale": "an input was not updated within its hold_s",
    "not_finite": "an input is not a finite number",
    "out_of_range": "a condition is impossible, such as a negative demand or a fraction above 1",
}


class HelicsLink(Link):
    """Joins the federation that the JSON file `config` describes when the run starts, and leaves it at the end.

    The others have `wait_s` to join. A step waits up to `deadline_ms` for them, and otherwise follows the plan. Once
    they have been silent for `wait_s`, steps stop waiting.
    """

    def __init__(self, config: str | Path, *, deadline_ms: float = DEADLINE_MS, wait_s: float = WAIT_S) -> None:
        if not 0 < deadline_ms < inf:
            raise InputError(f"`deadline_ms` is {deadline_ms:g}; expected milliseconds, above 0")
        if not 0 < wait_s < inf:
            raise InputError(f"`wait_s` is {wait_s:g}; expected seconds, above 0")
        if find_spec("helics") is None:
            raise InputError("HELICS is not installed; install it with: pip install 'hcng-sim[helics]'")
        self._config = FederateConfig(config)
        self._deadline_s = deadline_ms / 1000
        self._wait_s = wait_s
        self._process: FederateProcess | None = None
        self._forget()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self._leave()

    def _forget(self) -> None:
        self._shown_step = 0  # of the last observation that was published
        self._asked_s: float | None = None  # the wall time of a request that is still open
        self._held = Decision()
        self._held_until_s = 0
        self._error: str | None = None
        self._failing: str | None = None
        self._never_set: list[str] = []
        self._fallbacks = Counter[str]()
        self._logged = Counter[str | None]()

    def check(self, case: Case, plan: Plan | None = None, *, will_plan: bool = False) -> None:
        """Raise `InputError` if the file does not suit a case. Nothing is joined, so this can come before planning."""
        simulation = Simulation(case, plan)
        channels = list(simulation.info.channels)
        self._wire(simulation, channels + _possible_plan_channels(case, channels) if will_plan else channels)

    def start(self, simulation: Simulation, paced: bool) -> None:
        self._forget()
        self._simulation = simulation
        self._wiring = self._wire(simulation, list(simulation.info.channels))
        self._setpoint_names = set(simulation.setpoint_names)
        self._never_set = [binding.name for binding in self._wiring.inputs]
        if simulation.done:
            return
        try:
            self._join(simulation.observe())
        except FederationError as error:
            raise InputError(
                f"{self._config.path}: HELICS could not start the co-simulation: {error}. "
                "Check that the broker runs, and that this file and the other federates' agree with it"
            ) from None

    def decide(self, observation: Observation) -> Decision:
        if observation.time_s > self._held_until_s:
            period_s = self._wiring.period_s
            self._held_until_s = -(-observation.time_s // period_s) * period_s
            self._held = self._exchange(observation)
        self._note(observation.step, self._held.fallback)
        return self._held

    def finish(self) -> dict[str, Any]:
        if self._process and self._simulation.done:
            frame = self._simulation.measured
            self._process.send({"values": [frame.get(binding.name) for binding in self._wiring.publications]})
        self._leave()
        if self._never_set and self._held_until_s:
            log.warning("Warning: no federate ever set %s", ", ".join(self._never_set))
        counts = {"fallback_steps_by_reason": dict(self._fallbacks), "never_set": self._never_set, "error": self._error}
        return {"controller": counts}

    def _wire(self, simulation: Simulation, channels: list[Channel]) -> FederateWiring:
        case = simulation.case
        setpoints = {channel.name: helics_unit(channel) for channel in setpoint_layout(case).channels}
        conditions = {channel.name: helics_unit(channel) for channel in simulation.conditions.channels}
        readings = {channel.name: helics_unit(channel) for channel in channels}
        planned = {_PLANNED + name: unit for name, unit in setpoints.items()}
        return self._config.wiring(readings | planned | _RUN_UNITS, setpoints | conditions, case.time.step_s)

    def _join(self, observation: Observation) -> None:
        wiring = self._wiring
        log.info("Joining the HELICS federation as %r; waiting up to %g s", self._config.name, self._wait_s)
        until_s = time.monotonic() + self._wait_s
        self._process = process = FederateProcess()
        done = [index for index, binding in enumerate(wiring.publications) if binding.name == "done"]
        process.send({"options": wiring.options, "values": self._news(observation), "done": done})
        if not process.receive(until_s):
            raise InputError(
                f"`wait_s` is {self._wait_s:g} s, and no HELICS broker answered in that time; start one, or check the "
                f"core type and the broker's address in {self._config.path}"
            )
        if not (joined := process.receive(until_s)):
            raise InputError(
                f"`wait_s` is {self._wait_s:g} s, and the other HELICS federates did not all join in that time; "
                "start them, check how many the broker expects, or wait longer"
            )
        for binding in (wiring.inputs[index] for index in joined["unconnected"]):
            target = next(iter(binding.options["targets"]), binding.name)
            remedy = suggest(target, joined["offered"])
            log.warning("Warning: no federate publishes %r, so %s is left alone; %s", target, binding.name, remedy)

    def _news(self, observation: Observation) -> list[float]:
        """The value of each publication, unless this observation has been published already."""
        if observation.step == self._shown_step:
            return []
        self._shown_step = observation.step
        run = {"step": observation.step, "time_s": observation.time_s, "error_mw": observation.error_mw, "done": 0}

        def value(name: str) -> float:
            if name.startswith(_PLANNED):
                return observation.setpoints[name.removeprefix(_PLANNED)]
            return float(run[name]) if name in run else observation.frame[name]

        return [value(binding.name) for binding in self._wiring.publications]

    def _exchange(self, observation: Observation) -> Decision:
        """Publish, let the federation's time reach the end of the period, and read the inputs."""
        if self._error is not None:
            return Decision(fallback="failed")
        assert self._process
        due_s = time.monotonic() + self._deadline_s
        try:
            if self._asked_s is not None:  # an earlier step's time must be granted before another is requested
                lost_s = self._asked_s + self._wait_s
                if not self._process.receive(min(due_s, lost_s)):
                    return Decision(fallback="late" if due_s < lost_s else "lost")
            self._asked_s = time.monotonic()
            self._process.send({"values": self._news(observation), "until_s": self._held_until_s - _LEAD_S})
            reply = self._process.receive(due_s)
        except FederationError as error:
            self._error = str(error)
            log.warning("Step %d: HELICS reports: %s", observation.step, error)
            return Decision(fallback="failed")
        if not reply:
            return Decision(fallback="late")
        self._asked_s = None
        return self._decision(reply)

    def _decision(self, reply: dict[str, Any]) -> Decision:
        """An input that cannot be used follows the plan, or the case. The others still apply."""
        given: dict[str, float] = {}
        faults = []
        heard = []  # for each set-point, whether it has had a value
        for index, binding in enumerate(self._wiring.inputs):
            value, age_s = reply["values"][index], reply["ages_s"][index]
            unset = -inf < value < _UNSET_BELOW
            if binding.name in self._setpoint_names:
                heard.append(age_s is not None or not unset)
            if index in reply["absent"]:
                faults.append("absent")
            elif age_s is not None and round(age_s) >= binding.hold_s:
                faults.append("stale")
            elif not isfinite(value):
                faults.append("not_finite")
            elif unset:
                continue
            elif binding.name in self._setpoint_names or self._is_possible(binding.name, value):
                given[binding.name] = value
            else:
                faults.append("out_of_range")
        if heard and not any(heard):
            faults.append("silent")
        self._never_set = [name for name in self._never_set if name not in given]
        setpoints = {name: value for name, value in given.items() if name in self._setpoint_names}
        conditions = {name: value for name, value in given.items() if name not in setpoints}
        return Decision(setpoints or None, next(iter(faults), None), conditions=conditions or None)

    def _is_possible(self, condition: str, value: float) -> bool:
        try:
            self._simulation.require_conditions({condition: value})
        except InputError:
            return False
        return True

    def _note(self, step: int, reason: str | None) -> None:
        """Every fallback is counted, and the first few changes of reason are logged."""
        if reason:
            self._fallbacks[reason] += 1
        if reason == self._failing:
            return
        self._failing = reason
        self._logged[reason] += 1
        if self._logged[reason] > _LOGGED:
            return
        if reason:
            log.warning("Step %d: %s (%s); falling back to the plan", step, _WHY[reason], reason)
        else:
            log.info("Step %d: the federation is in control again", step)

    def _leave(self) -> None:
        process, self._process = self._process, None
        if process:
            process.close()


def _possible_plan_channels(case: Case, channels: list[Channel]) -> list[Channel]:
    """All that a plan might add to a frame. Which of them it does add is checked when the run starts."""
    added = [Channel("system", "plan", quantity) for quantity in ("band_low_mw", "band_high_mw", "reserve_cost_per_h")]
    added += [channel._replace(quantity=f"planned_{channel.quantity}") for channel in channels]
    for entry in setpoint_layout(case).inputs:
        if reserve := entry.declared.reserve:
            added += [entry.channel._replace(quantity=name) for name in (reserve.up, reserve.down, reserve.response)]
    return added
