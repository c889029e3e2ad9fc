"""Units whose power is bought at a price that varies in time. The key is that of `Unit`."""

from scenarios.schema.declaration import (
    Condition,
    Kind,
    Reading,
)

PRICED_UNIT = Kind(
    name="unit",
    select=lambda case: [unit for unit in case.units if any(unit.price_per_mwh.value)],
    readings=(Reading("price_per_mwh"), Reading("purchase_per_h")),
    conditions=(Condition("price_per_mwh"),),
)
KINDS = (PRICED_UNIT,)
