"""Renewable sites: the output that they give up, and its price."""

import numpy as np

from dispatch.model.core.day import Control, Day
from dispatch.model.core.program import Program, channels, column
from dispatch.model.core.scales import factor_scale
from hcng_base.arrays import Flags

_ROOM_MW = 1e-3  # keeps a range open where a site has no output left to curtail


def add_curtailment(program: Program, day: Day, live: Flags) -> Control:
    """On each path, a site gives up between nothing and all that it has.

        0 ≤ C + α s ≤ forecast + e(s),   α ≥ 0
        cost = Σ h price C

    C is the scheduled curtailment, s the total error and e(s) the site's share of it, all in MW. h is the knot's
    weight in hours, and the price is per MWh. A site that is not live gives up its whole forecast.
    """
    sites = day.case.renewables
    forecast_mw = day.outlook.forecast_mw
    rating_mw = column(sites, "rating_mw")
    takes_part = day.settings.participants == "everyone" and day.settings.curtailment_reserve
    idle = (forecast_mw == 0) & (day.low_mw < 0)  # with nothing to release at the bottom of the band, it cannot respond
    curtail = Control(
        program.variable("curtail", forecast_mw.shape, scale=rating_mw, low=forecast_mw * ~live, high=forecast_mw),
        day.factors(program, "curtail", live & takes_part & ~idle, factor_scale(day, rating_mw)),
    )
    for path in day.paths[1:]:
        available_mw = (forecast_mw + day.outlook.spread(path.error_mw))[:, path.knots]
        program.limit(
            channels("renewable", sites, "commanded_curtail_mw"),
            curtail.on(path)[:, path.knots],
            low=np.where(idle[:, path.knots], -np.inf, -_ROOM_MW),
            high=np.where((live & ~idle)[:, path.knots], available_mw + _ROOM_MW, np.inf),
            scale=rating_mw,
            knots=path.knots,
            path=path.name,
            physical=True,
        )
    program.pay("curtailment", curtail.schedule * (column(sites, "curtailment_per_mwh") * day.hours))
    program.prefer_small(curtail.schedule / (30 * rating_mw))
    return curtail
