"""Stores of network gas."""

from scenarios.schema.base import (
    Amount,
    Efficiency,
    Element,
    Name,
    Positive,
)
from scenarios.schema.declaration import (
    Delivery,
    Kind,
    Look,
    Reading,
    Setpoint,
    Store,
    Symbol,
)
from scenarios.schema.profile import (
    ZERO,
    VaryingAmount,
)


class GasStore(Element):
    """A stirred tank of network gas. Its contents and flows are counted in energy."""

    node: Name
    store_min_mwh: Amount = 0.0
    store_max_mwh: Positive
    store_initial_mwh: Amount
    charge_max_mw: Positive
    discharge_max_mw: Positive
    charge_efficiency: Efficiency = 1.0
    discharge_efficiency: Efficiency = 1.0
    wear_per_mwh: Amount = 0.0
    charge_mw: VaryingAmount = ZERO
    discharge_mw: VaryingAmount = ZERO

    ordered = (("store_min_mwh", "store_initial_mwh"), ("store_initial_mwh", "store_max_mwh"))


def _why_not(delivery: Delivery) -> str:
    """Its flow takes a step to reach a new command."""
    return "ramp" if delivery.readings["starved_mw"] <= delivery.tolerance else "network"


TANK = Store(
    level="level_mwh",
    span=lambda store: (store.store_min_mwh, store.store_max_mwh),
    overflow="overflow_mw",
    shortage="shortage_mw",
    ratings=lambda store: (store.charge_max_mw, store.discharge_max_mw),
    fills=lambda store: {"charge_mw": store.charge_efficiency, "discharge_mw": -1 / store.discharge_efficiency},
)
CHARGE = Setpoint(
    "charge_mw",
    span=lambda store: (0.0, store.charge_max_mw),
    group="gas_charge_mw",
    judged_as="flow",
    held_back_by=(TANK.overflow,),
    otherwise=_why_not,
)
DISCHARGE = Setpoint(
    "discharge_mw",
    span=lambda store: (0.0, store.discharge_max_mw),
    group="gas_discharge_mw",
    judged_as="flow",
    held_back_by=(TANK.shortage,),
    otherwise=_why_not,
)
GAS_STORE = Kind(
    name="gas_store",
    table="gas.stores",
    readings=(
        Reading("charge_mw", measured=True),
        Reading("discharge_mw", measured=True),
        Reading("level_mwh", measured=True, charted=True),
        Reading("hvf"),
        Reading("overflow_mw"),
        Reading("shortage_mw"),
        Reading("starved_mw"),
    ),
    setpoints=(CHARGE, DISCHARGE),
    stores=(TANK,),
    state=("level_mwh", "mole_fractions", "asked_charge_mw", "asked_discharge_mw"),
    gas_node="node",
    draws_gas=True,
    feeds_gas=lambda store, gases: gases,  # it gives back a blend
    look=Look(
        "gas store",
        Symbol("M-5-7H5A7 7 0 0 1 5 7H-5A7 7 0 0 1-5-7Z", "M-5-7V7M5-7V7"),
        main="level_mwh",
        gas_caption="level_mwh",
    ),
    section="Gas quality",
)
KINDS = (GAS_STORE,)
