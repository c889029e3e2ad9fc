"""What the sites and stations cost to maintain, and the stations' export: Qiu's (24), (25) and (29)."""

import numpy as np

from dispatch.model.core.algebra import Expression, stack
from dispatch.model.core.day import NOMINAL, Control, Day
from dispatch.model.core.program import Program, channels, column
from dispatch.model.devices.blending import auxiliary_mw
from dispatch.model.grid.branch_limits import remainder_margin_mw
from hcng_base.arrays import Floats
from plant_models.devices.blending import own_sites
from plant_models.devices.upkeep import maintenance_prices


def pay_for_upkeep(program: Program, day: Day, electrolysers: Control, curtail: Control, inject: Control) -> None:
    """A mixing zone's maintenance is paid for with the gas that passes it."""
    if (prices := np.concatenate(maintenance_prices(day.case))).any():
        amounts = stack([day.outlook.forecast_mw - curtail.schedule, electrolysers.schedule, inject.schedule])
        program.pay("maintenance", amounts * (prices[:, None] * day.hours))
    if any(station.meters_export for station in day.case.stations):
        _add_export(program, day, electrolysers, curtail, auxiliary_mw(day, electrolysers, inject))


def _add_export(program: Program, day: Day, electrolysers: Control, curtail: Control, auxiliary: Control) -> None:
    stations, outlook = day.case.stations, day.outlook
    names, scale_mw = channels("station", stations, "export_mw"), np.maximum(column(stations, "p_max_mw"), 1e-3)
    margin_mw = remainder_margin_mw(day, sites := own_sites(day.case))
    low_mw, high_mw = column(stations, "export_min_mw") + margin_mw, column(stations, "export_max_mw") - margin_mw
    for path in day.paths:
        output_mw = outlook.forecast_mw + outlook.spread(path.error_mw) - curtail.on(path)
        export_mw = output_mw.combine(sites) - electrolysers.on(path) - auxiliary.on(path)
        values, low, high = export_mw[:, path.knots], low_mw[:, path.knots], high_mw[:, path.knots]
        program.limit(names, values, low=low, high=high, scale=scale_mw, knots=path.knots, path=path.name)
        if path.name == NOMINAL and len(priced := np.flatnonzero(column(stations, "wheeling_per_mwh"))):
            wheeled_mw = _positive_part(program, export_mw[priced], scale_mw[priced])
            program.pay("wheeling", wheeled_mw * (column(stations, "wheeling_per_mwh")[priced] * day.hours))


def _positive_part(program: Program, export_mw: Expression, scale_mw: Floats) -> Expression:
    """Exact, as long as it is paid for."""
    sent_mw, drawn_mw = (
        program.variable(name, export_mw.shape, scale=scale_mw, low=0) for name in ("export", "import")
    )
    program.require_zero(sent_mw - drawn_mw - export_mw, scale=scale_mw)
    return sent_mw
