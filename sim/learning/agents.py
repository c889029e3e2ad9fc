"""What stands between an agent and a run, in the environment and outside it. Nothing here needs Gymnasium."""

from collections.abc import Callable, Iterable, Sequence
from numbers import Integral
from typing import Any

from numpy.typing import ArrayLike

from dispatch.plan import Plan
from hcng_base.arrays import Floats
from hcng_base.errors import InputError, suggest
from scenarios.forecast.outlook import Outlook
from scenarios.schema.case import Case
from sim.control.ranges import case_ranges
from sim.engine.observation import Observation
from sim.engine.simulation import require_loaded
from sim.learning.actions import Departures
from sim.learning.choices import Choice
from sim.learning.observations import ObservationScaler, Scaled

_MOST_FORECAST_HOURS = 48
AGENT_OPTIONS = ("actions", "readings", "forecast_hours", "hold_steps")
ENVIRONMENT_OPTIONS = ("case", "plan", "events", "deviation", "violation_cost_per_min", "guard")


class AgentInterface:
    """What an agent sees, what it moves, and how often. docs/gymnasium.md describes the options."""

    def __init__(
        self,
        case: Case,
        plan: Plan | None,
        *,
        actions: Choice | None = None,
        readings: Choice | None = None,
        forecast_hours: int = 4,
        hold_steps: int = 1,
    ) -> None:
        require_loaded(case, plan)
        outlook = plan.outlook if plan else Outlook.of_case(case)
        self.day_steps = outlook.horizon_s // case.time.step_s
        self.hold_steps = _whole_number("hold_steps", hold_steps, 1, self.day_steps)
        forecast_hours = _whole_number("forecast_hours", forecast_hours, 0, _MOST_FORECAST_HOURS)
        ranges = case_ranges(case)
        self.departures = Departures(case, ranges, actions)
        self.scale = ObservationScaler(case, outlook, ranges, self.departures, readings, forecast_hours)


class AgentController:
    """An agent as an ordinary controller. With the environment's options, a run has the environment's frames.

    `agent` is a function from the environment's observation to its action. The `options` are those of the environment
    that it learnt with: `actions`, `readings`, `forecast_hours` and `hold_steps`.
    """

    def __init__(self, case: Case, plan: Plan | None, agent: Callable[[Scaled], ArrayLike], **options: Any) -> None:
        if not callable(agent):
            raise InputError(f"`agent` is {agent!r:.60}; expected a function from an observation to an action")
        require_options(options, AGENT_OPTIONS)
        self._agent = agent
        self._interface = AgentInterface(case, plan, **options)
        self._action: Floats | None = None

    def __call__(self, seen: Observation) -> dict[str, float]:
        interface = self._interface
        departures = interface.departures
        steps_today = (seen.step - 1) % interface.day_steps
        if self._action is None or steps_today % interface.hold_steps == 0:
            self._action = departures.checked(self._agent(interface.scale(seen)))
        setpoints = seen.setpoints.vector.copy()
        departures.apply(self._action, setpoints)
        return dict(zip(departures.names, setpoints[departures.places].tolist(), strict=True))


def require_options(given: Iterable[str], known: Sequence[str]) -> None:
    """Raise `InputError` for an option that is not among those `known`."""
    for name in given:
        if name in known:
            continue
        if name in ENVIRONMENT_OPTIONS:
            raise InputError(f"{name!r} is an option of the environment alone; give only {', '.join(known)}")
        raise InputError(f"there is no option {name!r}; {suggest(name, known)}")


def _whole_number(parameter: str, value: object, least: int, most: int) -> int:
    if not (isinstance(value, Integral) and least <= int(value) <= most):
        raise InputError(f"`{parameter}` is {value!r:.60}; expected a whole number from {least} to {most}")
    return int(value)
