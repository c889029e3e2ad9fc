"""Turning what people ask for into each step's `Decision`, and telling them what came of it."""

from collections.abc import Container
from functools import cached_property
from typing import Any, NamedTuple

from pydantic import ValidationError

from hcng_base.errors import InputError, suggest
from monitoring.frames import Frame
from monitoring.limits.alarms import Alarm, Alarms
from scenarios.checks.explaining import explain
from scenarios.checks.targets import Targets
from scenarios.schema.script import Event
from sim.console.state import HeldSetpoint, LogEntry
from sim.control.actuators import Actuators
from sim.control.link import Decision
from sim.engine.simulation import Simulation

LOG_LENGTH = 200
_MOST_INJECTED = 200


class OperatorState(NamedTuple):
    """A copy of `OperatorActions`, which a saved point keeps for a rewind."""

    alarms: tuple[Alarm, ...]
    overrides: tuple[HeldSetpoint, ...]
    injected: tuple[Event, ...]
    events_applied: int
    log: tuple[LogEntry, ...]


class OperatorActions:
    """The overrides, injected events and alarm acknowledgements of a session, and the log of who made them.

    Used between steps, by the thread that takes them.
    """

    def __init__(self, simulation: Simulation, end_s: int) -> None:
        self._simulation = simulation
        self._end_s = end_s
        self._actuators = Actuators(simulation)
        self._alarms = Alarms(simulation.info)
        self._overrides: dict[str, HeldSetpoint] = {}
        self._injected: tuple[Event, ...] = ()
        self._events_applied = 0  # how many of the injected events the simulation has
        self._log: tuple[LogEntry, ...] = ()

    @property
    def state(self) -> OperatorState:
        overrides = tuple(self._overrides.values())
        return OperatorState(self._alarms.listed, overrides, self._injected, self._events_applied, self._log)

    def restore(self, state: OperatorState) -> None:
        self._alarms.restore(state.alarms)
        self._overrides = {override.name: override for override in state.overrides}
        self._injected = state.injected
        self._events_applied = state.events_applied
        self._log = state.log

    def decide(self) -> Decision:
        events = self._injected[self._events_applied :]
        self._events_applied = len(self._injected)
        return Decision(self._asked() or None, events=events)

    def _asked(self) -> dict[str, float]:
        return {name: held.asked for name, held in self._overrides.items()}

    def applied(self, frame: Frame, measured: Frame, guarded: Container[str] = ()) -> None:
        self._alarms.observe(measured)
        if asked := self._asked():
            outcomes = self._actuators.outcomes(asked, frame, guarded)
            self._overrides = {name: HeldSetpoint(name, **outcome) for name, outcome in outcomes.items()}

    def begin_shift(self) -> None:
        """A shift begins with the standing alarms acknowledged, and none from before it."""
        self._alarms.acknowledge()

    def acknowledge(self, alarm_id: int | None, role: str) -> None:
        """Of an alarm that has gone meanwhile, or that another browser acknowledged, it does nothing."""
        if alarms := self._alarms.acknowledge(alarm_id):
            what = self._alarms.limits[alarms[0].row].channel.name if len(alarms) == 1 else f"{len(alarms)} alarms"
            self._note(role, "acknowledge", f"{what} acknowledged")

    def override(self, name: str, value: float, role: str) -> None:
        self._require_setpoint(name)
        self._overrides[name] = HeldSetpoint(name, float(value))
        self._note(role, "override", f"{name} set to {value:g}")

    def release(self, name: str | None, role: str) -> None:
        if name is not None:
            self._require_setpoint(name)
        for held in [held for held in self._overrides if name in (None, held)]:
            del self._overrides[held]
            self._note(role, "release", f"{held} returned to automatic")

    def inject(self, table: dict[str, Any], role: str) -> None:
        if len(self._injected) >= _MOST_INJECTED:
            raise InputError(f"{_MOST_INJECTED} events are injected already; rewind, or script them in an events file")
        event = self._read_event(table)
        self._injected += (event,)
        self._note(role, "inject", f"{event.kind} injected" + (f" at {event.target}" if event.target else ""))

    def _read_event(self, table: dict[str, Any]) -> Event:
        now_s = self._simulation.frame.time_s
        row = {"start_s": now_s} | {key: value for key, value in table.items() if value is not None}
        if (duration_s := row.pop("duration_s", None)) is not None:
            if "end_s" in row or type(duration_s) not in (int, float) or not 0 < duration_s <= 1e9:
                raise InputError(f"duration_s is {duration_s!r:.60}; expected seconds, above 0, and no end_s with it")
            if type(row["start_s"]) in (int, float) and abs(row["start_s"]) <= 1e9:
                row["end_s"] = row["start_s"] + duration_s
        try:
            event = Event.model_validate(row)
        except ValidationError as error:
            raise InputError.listing("the event", list(explain(error, row, Event))) from None
        if faults := [fault.partition("]")[2].lstrip(".: ") for fault in self._targets.faults({"events": [row]})]:
            raise InputError.listing("the event", faults)
        if not now_s <= event.start_s < self._end_s:
            raise InputError(
                f"start_s is {event.start_s:.10g}; expected from now ({now_s}) until the end ({self._end_s}), "
                "or leave it out"
            )
        return event

    @cached_property
    def _targets(self) -> Targets:
        return Targets.of_case(self._simulation.case)

    def _require_setpoint(self, name: str) -> None:
        if name not in (known := self._simulation.setpoint_names):
            raise InputError(f"no set-point is named {name!r:.80}; {suggest(name[:80], known)}")

    def _note(self, role: str, do: str, text: str) -> None:
        self._log = (*self._log[1 - LOG_LENGTH :], LogEntry(self._simulation.frame.time_s, role, do, text))
