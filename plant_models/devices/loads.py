"""Gas loads. The network serves each demand as far as its node's pressure allows."""

from plant_models.devices.base import DeviceModel, PlantParts
from plant_models.gas.mesh import draw_rows
from scenarios.schema.case import Case
from scenarios.schema.devices.loads import LOAD


class Loads(DeviceModel):
    """A demand is in kg/s or in MW, whichever the case gives."""

    kind = LOAD

    def __init__(self, case: Case, plant: PlantParts) -> None:
        super().__init__(case, plant)
        self._demand = plant.inputs["demand"]
        self._draws = plant.gas.mesh.draws["setting"][draw_rows(case, LOAD)]

    def set_gas(self, step_s: float) -> None:
        self._draws[:] = self._demand


MODELS = (Loads,)
