"""A PLC or a test rig as the controller, over Modbus TCP."""

import logging
import struct
import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from math import inf, isfinite
from typing import Any, Self

from hcng_base.errors import InputError
from monitoring.addresses import read_address
from monitoring.frames import Frame
from sim.control.link import ControllerError, Decision, Link
from sim.engine.observation import Observation
from sim.engine.simulation import Simulation
from sim.links.modbus_map import STATE_ADDRESS, RegisterMap, State
from sim.links.modbus_server import Code, RefusedError, Server
from sim.links.series import DaysInTurn

log = logging.getLogger(__name__)
_LINGER_S = 0.25  # after the end, for a client that polls until the run has returned
_LONGEST_WAIT_S = 0.25  # a signal that lands on another thread does not end a wait
_FAREWELL_S = 1.0
_LOGGED_REFUSALS = 5


class ModbusLink(Link):
    """Serves one run, or many days in turn. Written set-points take effect together when the heartbeat changes.

    A paced run takes the latest set-points while the heartbeat is younger than `watchdog_ms`. An unpaced run waits that
    long at each step for the heartbeat to equal the step's number. Otherwise the step follows the plan. The run begins
    at the first heartbeat, or after `wait_s`. Among many days, that long without one loses the day.
    """

    def __init__(
        self, address: str, *, watchdog_ms: float = 1000.0, wait_s: float = 30.0, insecure: bool = False
    ) -> None:
        place = read_address(address, "`address`", "127.0.0.1:5020")
        if not (place.loopback or insecure):
            raise InputError(
                f"`address` {address} is beyond loopback, and Modbus has no authentication or encryption: whoever "
                f"reaches the port drives the plant; use 127.0.0.1:{place.port}, or pass `insecure=True` "
                "on a network that you trust"
            )
        if not 0 < watchdog_ms < inf:
            raise InputError(f"`watchdog_ms` is {watchdog_ms:g}; expected milliseconds, above 0")
        if not wait_s >= 0:
            raise InputError(f"`wait_s` is {wait_s:g}; expected seconds, 0 or more")
        self._watchdog_s = watchdog_ms / 1000
        self._wait_s = wait_s
        self._changed = threading.Condition()  # guards all that the server's thread touches
        self._inputs = self._holding = b""
        self._series = DaysInTurn(wait_s)
        self._runs = 0
        self._has_driven = False  # whether any set-point was ever given to the client
        self._ended = self._end_read = False
        self._forget()
        self._server = Server(place, self._access)
        self.address = str(self._server.address)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self._server.close()

    def _forget(self) -> None:
        self._heartbeat: int | None = None
        self._beat_s = -inf
        self._setpoints = dict[str, float]()
        self._state = State.WAITING
        self._last_step_driven = False
        self._guard_changes = 0
        self._fallback_steps = self._trips = self._refused = 0

    def series(self) -> AbstractContextManager[object]:
        """The server stays from day to day, and shows that the run has ended only after the last."""
        return self._series.block(self._end_series)

    def start(self, simulation: Simulation, paced: bool) -> None:
        """Show the first step, and wait for a heartbeat."""
        if self._ended:
            raise InputError("this Modbus link has served a run already; open another")
        self._simulation = simulation
        self._paced = paced
        if simulation.done:
            return
        self._series.begin_day()
        seen = simulation.observe()
        with self._changed:
            self._begin(seen)
            if self._runs == 1:
                log.info("Serving Modbus on %s; waiting up to %g s for a heartbeat", self.address, self._wait_s)
            if not self._await(self._has_joined, self._wait_s) and self._series.under_way:
                raise ControllerError(f"no Modbus client answered at {self.address} within {self._wait_s:g} s")

    def _begin(self, seen: Observation) -> None:
        """The holding registers keep what the client wrote on earlier days, but for the heartbeat."""
        self._map = RegisterMap(seen)
        before = self._seen if self._runs else seen
        if list(seen.frame) != list(before.frame):
            log.warning("Warning: some registers have moved since the last day, as a leak's channel makes them do")
        kept = self._holding[4:] if list(seen.setpoints) == list(before.setpoints) else b""
        self._seen: Observation = seen
        self._forget()
        self._runs += 1
        self._holding = (bytes(4) + kept).ljust(2 * self._map.holding_count, b"\0")
        self._publish()

    def _has_joined(self) -> bool:
        if self._series.under_way and not self._paced:  # any other heartbeat may be left over from the day before
            return self._heartbeat == self._seen.step
        return self._heartbeat is not None

    def decide(self, observation: Observation) -> Decision:
        """The client's set-points, if its heartbeat is in time."""
        asked_s = time.monotonic()
        with self._changed:
            if self._paced:
                alive = time.monotonic() - self._beat_s <= self._watchdog_s
            else:
                alive = self._await(lambda: self._heartbeat == observation.step % 2**32, self._watchdog_s)
            setpoints = self._setpoints
        self._last_step_driven = alive
        self._guard_changes = 0
        self._series.note(observation.step, asked_s, answered=alive)
        before = self._state
        self._state = State.DRIVEN if alive else State.FALLBACK
        if alive:
            if before is State.FALLBACK:
                log.info("Step %d: the Modbus client is in control", observation.step)
            self._has_driven |= bool(setpoints)
            return Decision(setpoints or None)
        missing = "did not change" if self._paced else "was not set to the step's number"
        reason = f"the Modbus heartbeat {missing} within {1000 * self._watchdog_s:g} ms"
        self._fallback_steps += 1
        if before is not State.FALLBACK:
            self._trips += 1
            log.warning("Step %d: %s; falling back", observation.step, reason)
        return Decision(fallback=reason)

    def guarded(self, decision: Decision) -> None:
        """Count the guard's changes, for the registers that show this step."""
        self._guard_changes = len(decision.guard_moves)

    def applied(self, frame: Frame) -> None:
        """Show the coming step at once, so that a paced client has the whole interval to answer."""
        if not self._simulation.done:
            self._seen = self._simulation.observe()
            self._publish()
        elif not self._series.under_way:
            # `frame` is the truth, which a client must not see past faulty sensors, so the last readings stand.
            self._show_end()

    def finish(self) -> dict[str, Any]:
        """The link's counts."""
        if not self._series.under_way:
            self._stop_serving()
        elif self._runs and not self._ended:
            self._state = State.BETWEEN_DAYS
            self._publish()
        return {"watchdog_trips": self._trips, "refused_requests": self._refused}

    def _end_series(self) -> None:
        if self._runs:
            self._show_end()
            self._stop_serving()

    def _show_end(self) -> None:
        with self._changed:
            self._state = State.ENDED
            self._publish()
            self._await(lambda: self._end_read or not self._last_step_driven, _FAREWELL_S)

    def _stop_serving(self) -> None:
        if any(self._holding[4:]) and not self._has_driven and not self._ended:
            log.warning(
                "Warning: the Modbus client wrote set-points, but none took effect; "
                "set each one's drive/ register to 1, and then write the heartbeat"
            )
        self._ended = True
        self._server.close_after(_LINGER_S)

    def _publish(self) -> None:
        self._inputs = self._map.inputs(self._seen, self._state, self._fallback_steps, self._runs, self._guard_changes)

    def _await(self, condition: Callable[[], bool], limit_s: float) -> bool:
        end_s = time.monotonic() + limit_s
        while not condition() and (left_s := end_s - time.monotonic()) > 0:
            self._changed.wait(min(left_s, _LONGEST_WAIT_S))
        return condition()

    def _access(self, holding: bool, address: int, count: int, written: list[int] | None) -> tuple[int, ...]:
        """On the server's thread. One request sees the registers of one step."""
        with self._changed:
            table = self._holding if holding else self._inputs
            if not table:
                raise RefusedError(Code.BUSY, "the run has not begun")
            if address + count > len(table) // 2:
                raise self._refusal(Code.ILLEGAL_ADDRESS, f"register {address + count - 1} is beyond the map")
            if written:
                table = table[: 2 * address] + struct.pack(f">{count}H", *written) + table[2 * (address + count) :]
                if address < 2:
                    self._beat(table)
                self._holding = table
            elif not holding and self._state is State.ENDED and address <= STATE_ADDRESS + 1 < address + count:
                self._end_read = True
                self._changed.notify()
            return struct.unpack_from(f">{count}H", table, 2 * address)

    def _beat(self, holding: bytes) -> None:
        heartbeat, setpoints = self._map.command(holding)
        if heartbeat == (self._heartbeat or 0):  # a PLC's scanner goes on writing after its program has stopped
            return
        for name, value in setpoints.items():
            if not isfinite(value):
                raise self._refusal(Code.ILLEGAL_VALUE, f"set-point {name} is {value}; expected a finite number")
        self._heartbeat = heartbeat
        self._setpoints = setpoints
        self._beat_s = time.monotonic()
        self._changed.notify()

    def _refusal(self, code: Code, reason: str) -> RefusedError:
        self._refused += 1
        if self._refused <= _LOGGED_REFUSALS:
            more = "; later ones are only counted" if self._refused == _LOGGED_REFUSALS else ""
            log.warning("Refused a Modbus request: %s%s", reason, more)
        return RefusedError(code, reason)
