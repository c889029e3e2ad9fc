"""The blend that each gas store holds on one path."""

from dispatch.model.core.program import column
from dispatch.model.devices.gas_stores import StoreSchedule
from dispatch.model.gas.path import GasPath

_HEEL = 1e-3  # of a store's size: lets an empty one keep its composition


def mix_in_stores(network: GasPath, schedule: StoreSchedule) -> None:
    """Each store is a stirred tank, stepped by the trapezoid rule.

        N dy/dt = q (x - y)

    y is a gas's mole fraction in the store, which holds N moles. x is that at its node, and q is the mol/s that the
    store keeps of what it charges.
    """
    stores = network.gas.stores
    day = network.day
    now = network.path.knots[network.path.knots > 0]
    held = network.all_day("store_blend")
    offered = network.all_day("node_blend")[network.gas.node_index([store.node for store in stores])]
    usual_j_mol = network.gases.natural["j_mol"]
    most_mwh = column(stores, "store_max_mwh")
    # Amounts are in MWh of the main natural gas, which is a number of moles.
    content = (schedule.level_mwh + _HEEL * most_mwh) * usual_j_mol / held.mean("j_mol")
    kept_mwh = schedule.charge_mw * (column(stores, "charge_efficiency") * day.period_s / 3600)
    kept = kept_mwh * usual_j_mol / offered.mean("j_mol")
    for x, y in zip(offered.fractions, held.fractions, strict=True):
        gain = kept * (x - y)
        change = (content[:, now] + content[:, now - 1]) * (y[:, now] - y[:, now - 1])
        network.program.require_zero(change - gain[:, now] - gain[:, now - 1], scale=0.2 * most_mwh)
