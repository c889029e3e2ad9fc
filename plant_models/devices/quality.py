"""The combustion potential at each node, and how much its composition has changed in the last hour."""

import numpy as np

from plant_models.devices.base import DeviceModel, PlantParts
from scenarios.schema.case import Case
from scenarios.schema.devices.quality import QUALITY_METER
from scenarios.schema.gas import CHANGE_WINDOW_S


class QualityMeters(DeviceModel):
    """Zhao's (4) for a gas without oxygen, and the largest of the changes in his (20):

    combustion potential = Σ_g w_g x_g / √(relative density),   change = max_g |x_g(t) - x_g(t - 1 h)|

    x_g is the mole fraction of gas g, and w_g its weight by Delbourg.
    """

    kind = QUALITY_METER

    def __init__(self, case: Case, plant: PlantParts) -> None:
        super().__init__(case, plant)
        steps = round(CHANGE_WINDOW_S / case.time.step_s)
        self._past = np.zeros((steps, *plant.gas.mesh.node_mix.shape))  # a ring, with a row for each step
        self._oldest = np.zeros(len(self.elements), int)  # the same row for every node
        self.memory = {"past_mole_fractions": self._past.swapaxes(0, 1), "oldest_past": self._oldest}

    def account(self, step_s: float) -> None:
        gas, oldest = self.plant.gas, self._oldest[0]
        mix = gas.mesh.node_mix
        if not step_s:
            self._past[:] = mix
        root_density = np.sqrt(gas.out.nodes["relative_density"])
        self.readings["combustion_potential"] = mix @ gas.mesh.gases["flame"] / root_density
        self.readings["composition_change_per_h"] = np.abs(mix - self._past[oldest]).max(axis=1)
        self._past[oldest] = mix
        self._oldest[:] = (oldest + 1) % len(self._past)


MODELS = (QualityMeters,)
