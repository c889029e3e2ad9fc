"""The settings of compressors, regulators and valves. Their laws are solved with the network's, in `gas.hydraulics`."""

from plant_models.devices.base import DeviceModel, PlantParts
from scenarios.schema.case import Case
from scenarios.schema.devices.links import COMPRESSOR


class Links(DeviceModel):
    """The three kinds share one group of set-points, in the order of the mesh's links."""

    kind = COMPRESSOR

    def __init__(self, case: Case, plant: PlantParts) -> None:
        super().__init__(case, plant)
        self._asked = plant.inputs["link_setting"]
        self._settings = plant.gas.mesh.links["setting"][: len(self._asked)]

    @classmethod
    def is_in(cls, case: Case) -> bool:
        return bool(case.gas.links)

    def set_gas(self, step_s: float) -> None:
        self._settings[:] = self._asked


MODELS = (Links,)
