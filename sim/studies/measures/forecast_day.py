"""A plan's day on the plant with no forecast error, kept whole so that a study can take any figure from it."""

import numpy as np

from dispatch.plan import Plan
from hcng_base.arrays import Floats
from scenarios.schema.case import Case
from sim.engine.simulation import Simulation


class ForecastDay:
    """Simulates the day when it is made, and keeps every frame."""

    def __init__(self, case: Case, plan: Plan) -> None:
        simulation = Simulation(case, plan, deviation="zero")
        rows = [simulation.frame.vector, *(simulation.step().vector for _ in range(simulation.info.steps))]
        self._table = np.array(rows)
        self._channels = simulation.info.channels
        self._step_s = case.time.step_s
        self.summary = simulation.summary()

    def every(self, kind: str, quantity: str) -> Floats:
        """A row for the start and for each step, and a column for each element."""
        return self._table[:, self._channels.where(kind, quantity)]

    def integral(self, kind: str, quantity: str) -> Floats:
        """For each element, over seconds."""
        return self.every(kind, quantity)[1:].sum(axis=0) * self._step_s

    @property
    def hydrogen_kg(self) -> float:
        return float(self.integral("station", "inject_kg_s").sum())

    @property
    def renewable_use(self) -> float | None:
        """The share of the available output that is not curtailed."""
        available, used = (self.integral("renewable", key).sum() for key in ("available_mw", "power_mw"))
        return float(used / available) if available else None
