"""The active power that devices and loads put into each node."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dispatch.model.core.algebra import Expression, stack
from dispatch.model.core.contribution import Feed
from dispatch.model.core.day import NOMINAL, Control
from dispatch.model.core.program import channels, column
from dispatch.model.core.scales import power_scale_mw
from dispatch.model.grid.snapshots import Snapshots
from hcng_base.arrays import Floats, Ints

DEFICIT = "deficit"  # how the names of those variables begin, and the name of their total in MWh
_BALANCING_ROOM = 0.01  # of a unit's range, for the losses that no path foresees


class BusInjections(NamedTuple):
    """The decisions that move power into or out of the grid."""

    units: Control
    electrolysers: Control
    curtail: Control
    others: Sequence[Feed] = ()


def add_net_injection(grid: Snapshots, devices: BusInjections) -> Expression:
    """Each node's net injection in MW, which the power flow must carry away.

    P = units + (available - curtailed) - electrolysers - demand + other devices + balancing + deficit
    """
    day = grid.day
    model = grid.model
    path = grid.path
    available_mw = day.outlook.forecast_mw + day.outlook.spread(path.error_mw)
    sites_mw = available_mw - devices.curtail.on(path)
    powers_mw = stack([devices.units.on(path), sites_mw, -devices.electrolysers.on(path)])
    station_nodes = grid.nodes([station.bus for station in day.case.stations])
    nodes = np.concatenate([model.unit_node, grid.site_nodes, station_nodes])
    net_mw = powers_mw[:, path.knots].at(nodes, model.size) - grid.demand_mva.real + grid.fed(devices.others, "mw")
    net_mw = _with_balancing(grid, net_mw, devices.units)
    if day.deficits:
        net_mw += _add_deficits(grid)
    return net_mw


def _with_balancing(grid: Snapshots, net_mw: Expression, all_units: Control) -> Expression:
    """On an edge of the band the losses change, and each balancing unit makes that up with a free amount b.

    p_min + room ≤ P(s) + b ≤ p_max - room,   in MW, with b = 0 on the forecast
    """
    day = grid.day
    model = grid.model
    path = grid.path
    rows = np.flatnonzero(model.reference)
    units = [day.case.units[row] for row in rows]
    output_mw = all_units.on(path)[rows][:, path.knots]
    scale_mw = power_scale_mw(day, units)
    if path.name != NOMINAL:
        extra_mw = grid.program.variable(f"balancing {grid.label}", output_mw.shape, scale=scale_mw)
        net_mw += extra_mw.at(model.unit_node[rows], model.size)
        output_mw += extra_mw
    _share_joined_infeeds(grid, output_mw, model.unit_node[rows], scale_mw)

    if day.dc_losses:
        room = 2 * _BALANCING_ROOM  # an estimate of the losses errs too
    elif day.settings.power_flow == "ac":
        room = _BALANCING_ROOM
    else:
        room = 0.0
    low_mw, high_mw = column(units, "p_min_mw"), column(units, "p_max_mw")
    room_mw = room * np.minimum(high_mw - low_mw, scale_mw)
    names = channels("unit", units, "asked_mw")
    grid.limit(names, output_mw, low=low_mw + room_mw, high=high_mw - room_mw, scale=scale_mw)
    return net_mw


def _share_joined_infeeds(grid: Snapshots, output_mw: Expression, nodes: Ints, scale_mw: Floats) -> None:
    """Balancing units whose buses are joined by closed switches give equal outputs, as on the plant."""
    first_at_node = np.argmax(nodes[:, None] == nodes, axis=1)
    joined = np.flatnonzero((first_at_node != np.arange(len(nodes))) & (nodes >= 0))
    if len(joined):
        grid.program.require_zero(output_mw[joined] - output_mw[first_at_node[joined]], scale=scale_mw[joined])


def _add_deficits(grid: Snapshots) -> Expression:
    """Power that is lacking: where there is load, and at each site, so that any loss of its output can be made up."""
    has_site = np.isin(np.arange(grid.model.size), grid.site_nodes)[:, None]
    high = np.where((grid.demand_mva.real > 0) | has_site, np.inf, 0)
    deficit_mw = grid.program.variable(f"{DEFICIT} {grid.label}", grid.shape, scale=grid.scale_mw, low=0, high=high)
    grid.program.add_to_total(DEFICIT, deficit_mw * grid.day.hours[grid.path.knots])
    return deficit_mw
