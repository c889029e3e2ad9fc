"""A PLC or a test rig as the controller, over Modbus TCP."""

import logging
import struct
import threading
import time
from collections.abc import Callable
from math import inf, isfinite
from typing import Any, Self

from hcng_base.errors import InputError
from monitoring.addresses import read_address
from monitoring.frames import Frame
from sim.control.link import Decision, Link
from sim.engine.observation import Observation
from sim.engine.simulation import Simulation
from sim.links.modbus_map import STATE_ADDRESS, RegisterMap, State
from sim.links.modbus_server import Code, RefusedError, Server

log = logging.getLogger(__name__)
_LINGER_S = 0.25  # after the end, for a client that polls until the run has returned
_LONGEST_WAIT_S = 0.25  # a signal that lands on another thread does not end a wait
_FAREWELL_S = 1.0
_LOGGED_REFUSALS = 5


class ModbusLink(Link):
    """Serves one run. Written set-points take effect together when the heartbeat changes, so none is used half written.

    A paced run takes the latest set-points while the heartbeat is younger than `watchdog_ms`. An unpaced run waits that
    long at each step for the heartbeat to equal the step's number. Otherwise the step follows the plan. The run begins
    at the first heartbeat, or after `wait_s`.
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
        self._heartbeat: int | None = None
        self._beat_s = -inf
        self._setpoints = dict[str, float]()
        self._state = State.WAITING
        self._end_read = False
        self._fallback_steps = self._trips = self._refused = 0
        self._server = Server(place, self._access)
        self.address = str(self._server.address)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self._server.close()

    def start(self, simulation: Simulation, paced: bool) -> None:
        if self._holding:
            raise InputError("this Modbus link has served a run already; open another")
        self._simulation = simulation
        self._paced = paced
        if simulation.done:
            return
        self._seen = simulation.observe()
        self._map = RegisterMap(self._seen)
        with self._changed:
            self._holding = bytes(2 * self._map.holding_count)
            self._publish()
            log.info("Serving Modbus on %s; waiting up to %g s for a heartbeat", self.address, self._wait_s)
            self._await(lambda: self._heartbeat is not None, self._wait_s)

    def decide(self, observation: Observation) -> Decision:
        with self._changed:
            if self._paced:
                alive = time.monotonic() - self._beat_s <= self._watchdog_s
            else:
                alive = self._await(lambda: self._heartbeat == observation.step % 2**32, self._watchdog_s)
            setpoints = self._setpoints
        before = self._state
        self._state = State.DRIVEN if alive else State.FALLBACK
        if alive:
            if before is State.FALLBACK:
                log.info("Step %d: the Modbus client is in control", observation.step)
            return Decision(setpoints or None)
        missing = "did not change" if self._paced else "was not set to the step's number"
        reason = f"the Modbus heartbeat {missing} within {1000 * self._watchdog_s:g} ms"
        self._fallback_steps += 1
        if before is not State.FALLBACK:
            self._trips += 1
            log.warning("Step %d: %s; falling back", observation.step, reason)
        return Decision(fallback=reason)

    def applied(self, frame: Frame) -> None:
        """Show the coming step at once, so that a paced client has the whole interval to answer."""
        if self._simulation.done:
            # `frame` is the truth, which a client must not see past faulty sensors, so the last readings stand.
            driven = self._state is State.DRIVEN
            self._state = State.ENDED
            with self._changed:
                self._publish()
                self._await(lambda: self._end_read or not driven, _FAREWELL_S)
        else:
            self._seen = self._simulation.observe()
            self._publish()

    def finish(self) -> dict[str, Any]:
        self._server.close_after(_LINGER_S)
        return {"watchdog_trips": self._trips, "refused_requests": self._refused}

    def _publish(self) -> None:
        self._inputs = self._map.inputs(self._seen, self._state, self._fallback_steps)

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
