"""A plant with the policy that commands it and the judge that reads it."""

import uuid

import numpy as np

from dispatch.plan import Plan
from dispatch.policy import AffinePolicy
from hcng_base.arrays import joiner
from monitoring.frames import Frame, RunInfo
from monitoring.limits.judge import Judge
from monitoring.limits.of_case import case_limits
from plant_models.channels import Channel, Channels
from plant_models.gas.properties import carried_gas, gas_names
from plant_models.plant import Plant
from plant_models.state import GasState
from scenarios.schema.case import Case
from sim.engine.conditions import Conditions
from sim.engine.forecasts import Forecasts, Stretch


class PlannedPlant:
    """The parts of a simulation that are slow to build. It knows neither the time nor the weather."""

    def __init__(self, case: Case, plan: Plan | None, forecasts: Forecasts) -> None:
        self._case = case
        self._plan = plan
        self.plant = plant = Plant(case)
        self.policy = policy = AffinePolicy(plan, plant.setpoint_layout, plant.setpoints) if plan else None
        self.renewables_mw = np.zeros(2)  # the total forecast, and the total error
        self.conditions = Conditions(plant, self.renewables_mw[1:], forecasts.outlook.rating_mw)

        parts = [*plant.parts, self.renewables_mw, *([policy.readings] if policy else [])]
        self.readings = joiner(parts + [block.flat for block in plant.appended])
        own = [Channel("system", "renewables", quantity) for quantity in ("forecast_mw", "error_mw")]
        planned = policy.channels if policy else []
        appended = [channel for block in plant.appended for channel in block.channels]
        channels = Channels([*plant.channels, *own, *planned, *appended])
        self.first_appended = len(channels) - len(appended)

        risk = plan.settings.risk if plan else None
        limits = case_limits(case, channels)
        run_id = uuid.uuid4().hex[:12]
        self.info = RunInfo(run_id, case.name, forecasts.step_s, forecasts.steps, risk, channels, limits, case.unserved)
        self.judge = Judge(self.info)

    def command(self, stretch: Stretch, row: int, error_mw: float) -> None:
        """Write the plan's set-points for this error, or else the case's own."""
        if self.policy:
            self.policy.decide(stretch.time_s[row], error_mw)
        else:
            assert stretch.setpoints is not None
            self.plant.setpoints[:] = stretch.setpoints[row]

    def start_as_forecast(self, midnight: Stretch) -> None:
        """For a copy, which does not know the weather."""
        self.plant.conditions[:] = midnight.conditions[0]
        self.command(midnight, 0, error_mw=0.0)
        self.start()

    def start(self) -> None:
        """From the plan's starting state, or else from the steady state of the conditions and set-points written."""
        if not self._plan:
            self.plant.start()
            return
        start = self._plan.start
        width = len(gas_names(carried_gas(self._case)))
        self.plant.start(GasState(start.pressure_bar, start.node_mix.reshape(-1, width), start.pipe_mix))

    def read(self, step: int) -> Frame:
        """Take every reading after a step, and judge it."""
        if self.policy:
            self.policy.note_commands()
        return self.judge.frame(self.readings(), step)
