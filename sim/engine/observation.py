"""What a controller knows when it chooses the set-points for a step."""

from typing import Any, NamedTuple, Protocol, Self

from hcng_base.errors import InputError
from monitoring.frames import Frame, Values
from sim.engine.forecasts import Ahead


class Observed(Protocol):
    """What an observation asks of the simulation that gave it."""

    def _ahead_of(self, step: int, hours: float, every_s: float | None) -> Ahead: ...

    def _fork_before(self, step: int, error_mw: float | None) -> Any: ...


class _Readings(NamedTuple):
    step: int
    time_s: int  # at the end of the step
    error_mw: float  # the renewables' available output less their forecast, at that time
    frame: Frame  # the last one
    setpoints: Values  # what the plan, or else the case, would command


class Observation(_Readings):
    """A tuple of `step`, `time_s`, `error_mw`, `frame` and `setpoints`. Sensor faults act on all five."""

    _stepper: Observed | None = None

    def ahead(self, hours: float = 4.0, every_s: float | None = None) -> Ahead:
        """The forecasts and the plan from `time_s` on, for each step or at the spacing given."""
        return self._simulation()._ahead_of(self.step, hours, every_s)

    def fork(self) -> Any:
        """A `Fork` of the plant before this step, in which the error is the one observed here."""
        return self._simulation()._fork_before(self.step, self.error_mw)

    def _simulation(self) -> Observed:
        if self._stepper is None:
            raise InputError("this observation is not from a simulation, so it cannot look ahead; use `observe`")
        return self._stepper

    def _replace(self, **changes: Any) -> Self:
        changed = super()._replace(**changes)
        changed._stepper = self._stepper
        return changed

    def __getstate__(self) -> None:
        """A copy holds the five readings, and nothing of the simulation."""
