"""What only some cases have."""

from plant_models.devices.base import Equipment
from plant_models.devices.blending import MixingZones, StationPlant
from plant_models.devices.commitment import Commitment
from plant_models.devices.dosing import Dosers
from plant_models.devices.emissions import Emissions
from plant_models.devices.gas_shedding import GasShedding
from plant_models.devices.gas_stores import GasStores
from plant_models.devices.hubs import Hubs
from plant_models.devices.methanation import Reactors
from plant_models.devices.power_trade import PowerShedding, Purchases
from plant_models.devices.quality import QualityMeters
from plant_models.devices.upkeep import Upkeep
from plant_models.devices.voltage_control import VoltageControl
from scenarios.schema.case import Case

# Each phase of a step visits them in this order. Stored checkpoints rely on it, so a new kind goes last.
_KINDS: tuple[type[Equipment], ...] = (
    Commitment,
    Reactors,
    StationPlant,
    MixingZones,
    Hubs,
    Purchases,
    PowerShedding,
    VoltageControl,
    Dosers,
    GasStores,
    GasShedding,
    QualityMeters,
    Upkeep,
    Emissions,
)


def kinds_in(case: Case) -> list[type[Equipment]]:
    return [kind for kind in _KINDS if kind.is_in(case)]
