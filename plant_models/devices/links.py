"""The settings of compressors, regulators and valves, and the compressors' drives.

The links' laws are solved with the network's, in `gas.hydraulics`.
"""

import numpy as np

from hcng_base.arrays import Floats, Ints, field
from plant_models.devices.base import DeviceModel, PlantParts, bus_rows
from plant_models.gas.properties import compression_work
from plant_models.grid.balance import Cuts
from scenarios.schema.case import Case
from scenarios.schema.devices.links import COMPRESSOR, COMPRESSOR_SHAFT, ELECTRIC_DRIVE

_ALL_USED = 0.999  # of a shaft's power: the rest is within the network's tolerance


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


class CompressorShafts(DeviceModel):
    """shaft power = min(q Z R T w(r) / η, what is allowed), for the ratio r that the set-point asks for.

    q is the flow in mol/s, w the `compression_work`, and η the isentropic efficiency. Where less is allowed, the
    network lowers the ratio.
    """

    kind = COMPRESSOR_SHAFT

    def __init__(self, case: Case, plant: PlantParts) -> None:
        super().__init__(case, plant)
        self._rows: Ints = np.flatnonzero([compressor.has_shaft for compressor in case.gas.compressors])
        self._work_w_per_mw = 1e6 * field(self.elements, "work_per_shaft")
        self.most_mw = field(self.elements, "power_max_mw", np.inf)
        self.allowed_mw = self.most_mw.copy()  # less while an electric drive lacks power
        self.wanted_mw = np.zeros(len(self.elements))  # in the last gas step, had the drive lacked nothing

    def set_gas(self, step_s: float) -> None:
        self.plant.gas.mesh.links["work_max_w"][self._rows] = self.allowed_mw * self._work_w_per_mw

    def account(self, step_s: float) -> None:
        mesh = self.plant.gas.mesh
        links = mesh.links[self._rows]
        ratio = np.clip(links["target_pa"] / mesh.nodes["p"][links["start"]], links["low"], links["high"])
        work_w = np.maximum(links["q"], 0) * links["zrt_j_mol"] * compression_work(ratio)
        self.wanted_mw[:] = np.minimum(work_w / self._work_w_per_mw, self.most_mw)
        self.readings["shaft_mw"] = np.minimum(self.wanted_mw, self.allowed_mw)


class ElectricDrives(DeviceModel):
    """Each loads its bus, at unity power factor, with what its shaft wanted in the last gas step.

    The grid is solved before the gas, so that load is one step late. A loss of supply acts at once.
    """

    kind = ELECTRIC_DRIVE
    adds_to_load = True
    start_rounds = 3  # to find the power, to load the grid with it, and for the fuel that this takes

    def __init__(self, case: Case, plant: PlantParts) -> None:
        super().__init__(case, plant)
        assert plant.grid
        self._grid = plant.grid
        self._shafts = plant.model(CompressorShafts)
        self._shaft_rows = np.flatnonzero([bool(compressor.bus) for compressor in self._shafts.elements])
        self._rows = np.flatnonzero([bool(compressor.bus) for compressor in case.gas.compressors])
        self._buses = bus_rows(case, [compressor.bus for compressor in self.elements])
        self._drive_per_shaft = field(self.elements, "drive_per_shaft")
        self._compressors_on = plant.inputs.of(COMPRESSOR, "in_service")
        self._wanted_mw = self.memory["wanted_mw"] = np.zeros(len(self.elements))

    def drive(self, step_s: float) -> None:
        running = self._grid.energised[self._buses] & (self._compressors_on[self._rows] >= 0.5)
        self.readings["power_mw"] = self._wanted_mw
        self._shafts.allowed_mw[:] = self._shafts.most_mw
        self._cut_back(running.astype(float))
        np.subtract.at(self.plant.bus_mva, self._buses, self.readings["power_mw"])

    def follow_grid(self, step_s: float, cuts: Cuts) -> None:
        self._cut_back(cuts.served_share[self._buses])

    def _cut_back(self, share: Floats) -> None:
        """Each drive gets this share of its power. With less than all, its shaft has no more than that gives."""
        self.readings["power_mw"] *= share
        short = share < 1
        shaft_mw = self.readings["power_mw"] / self._drive_per_shaft
        self._shafts.allowed_mw[self._shaft_rows[short]] = shaft_mw[short]

    def account(self, step_s: float) -> None:
        """A drive that is held back asks for no less than before, or a lasting cut would starve it step by step."""
        shafts = self._shafts
        held_back = (shafts.allowed_mw < shafts.most_mw) & (shafts.wanted_mw >= _ALL_USED * shafts.allowed_mw)
        wanted_mw = shafts.wanted_mw[self._shaft_rows] * self._drive_per_shaft
        self._wanted_mw[:] = np.maximum(wanted_mw, self._wanted_mw * held_back[self._shaft_rows])


MODELS = (Links, CompressorShafts, ElectricDrives)
