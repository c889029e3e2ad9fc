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
    """Maintenance, and then the stations' export.

        cost = Σ h (a (forecast - curtailed) + b P + c m)

    P is an electrolyser's power in MW, m an outlet's hydrogen in kg/s, and h in hours. a, b and c are the
    `maintenance_prices`. A mixing zone's maintenance is paid for with the gas that passes it.
    """
    prices = np.concatenate(maintenance_prices(day.case))
    if prices.any():
        amounts = stack([day.outlook.forecast_mw - curtail.schedule, electrolysers.schedule, inject.schedule])
        program.pay("maintenance", amounts * (prices[:, None] * day.hours))
    if any(station.meters_export for station in day.case.stations):
        _add_export(program, day, electrolysers, curtail, auxiliary_mw(day, electrolysers, inject))


def _add_export(program: Program, day: Day, electrolysers: Control, curtail: Control, auxiliary: Control) -> None:
    """What each station sends to the grid on each path, and the fee for wheeling it on the forecast.

        export = its own sites' output - P - P_aux
        export_min + margin ≤ export ≤ export_max - margin
        cost = Σ h wheeling_per_mwh max(export, 0)

    Powers are in MW. The margin allows for how the error is spread among the sites.
    """
    stations = day.case.stations
    outlook = day.outlook
    names = channels("station", stations, "export_mw")
    scale_mw = np.maximum(column(stations, "p_max_mw"), 1e-3)
    sites = own_sites(day.case)
    margin_mw = remainder_margin_mw(day, sites)
    low_mw = column(stations, "export_min_mw") + margin_mw
    high_mw = column(stations, "export_max_mw") - margin_mw
    wheeling_per_mwh = column(stations, "wheeling_per_mwh")
    priced = np.flatnonzero(wheeling_per_mwh)
    for path in day.paths:
        knots = path.knots
        output_mw = outlook.forecast_mw + outlook.spread(path.error_mw) - curtail.on(path)
        export_mw = output_mw.combine(sites) - electrolysers.on(path) - auxiliary.on(path)
        low, high = low_mw[:, knots], high_mw[:, knots]
        program.limit(names, export_mw[:, knots], low=low, high=high, scale=scale_mw, knots=knots, path=path.name)
        if path.name == NOMINAL and len(priced):
            wheeled_mw = _positive_part(program, export_mw[priced], scale_mw[priced])
            program.pay("wheeling", wheeled_mw * (wheeling_per_mwh[priced] * day.hours))


def _positive_part(program: Program, export_mw: Expression, scale_mw: Floats) -> Expression:
    """export = sent - drawn, with both from zero up. `sent` is max(export, 0) as long as it is paid for."""
    sent_mw = program.variable("export", export_mw.shape, scale=scale_mw, low=0)
    drawn_mw = program.variable("import", export_mw.shape, scale=scale_mw, low=0)
    program.require_zero(sent_mw - drawn_mw - export_mw, scale=scale_mw)
    return sent_mw
