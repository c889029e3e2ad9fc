"""The combustion potential at each node, and how much its composition has changed in the last hour."""

import numpy as np

from hcng_base.arrays import records
from plant_models.channels import Block, names
from plant_models.devices.base import Equipment, Works
from scenarios.schema.case import Case
from scenarios.schema.gas import CHANGE_WINDOW_S


class QualityMeters(Equipment):
    def __init__(self, case: Case, works: Works) -> None:
        super().__init__(case, works)
        self._out = out = records(len(case.gas.nodes), "combustion_potential composition_change_per_h")
        self._past = np.zeros((round(CHANGE_WINDOW_S / case.time.step_s), *works.gas.mesh.node_mix.shape))  # a ring
        self._oldest = np.zeros(1, np.int64)
        self.blocks, self.state = [Block("node", names(case.gas.nodes), out)], [out, self._past, self._oldest]

    @staticmethod
    def is_in(case: Case) -> bool:
        return case.gas.manages_quality

    def book(self, step_s: float) -> None:
        """Zhao's (4) for a gas without oxygen, and the largest of the changes in his (20)."""
        gas, oldest = self.works.gas, self._oldest[0]
        mix = gas.mesh.node_mix
        if not step_s:
            self._past[:] = mix
        self._out["combustion_potential"] = mix @ gas.mesh.gases["flame"] / np.sqrt(gas.out.nodes["relative_density"])
        self._out["composition_change_per_h"] = np.abs(mix - self._past[oldest]).max(axis=1)
        self._past[oldest], self._oldest[0] = mix, (oldest + 1) % len(self._past)
