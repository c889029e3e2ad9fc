"""Gas loads that may be shed at a price. Their keys are those of `Load`."""

from scenarios.schema.declaration import (
    Kind,
    Reading,
    Setpoint,
)
from scenarios.schema.profile import (
    ZERO,
)

SHEDDING = Setpoint(
    "shed_share",
    span=lambda load: (0.0, load.shed_max_share),
    group="gas_shed_share",
    given=lambda load: ZERO,
    judged_as="flow",
    rating=lambda load: 1,
)
SHEDDABLE_LOAD = Kind(
    name="load",
    table="gas.loads",
    only_with="shed_per_mwh",
    readings=(Reading("shed_share"), Reading("shed_mw")),
    setpoints=(SHEDDING,),
)
KINDS = (SHEDDABLE_LOAD,)
