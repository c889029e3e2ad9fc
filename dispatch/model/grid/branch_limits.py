"""How much of each branch's rating a plan may use."""

from typing import NamedTuple

import numpy as np

from dispatch.model.core.day import Day
from dispatch.model.core.program import channels
from dispatch.model.grid.snapshots import Snapshots
from hcng_base.arrays import Floats, Ints
from scenarios.schema.grid import branch_ratings_mva, current_ratings

_FEWEST_BRANCH_SIGMAS = 3.0  # many branches share the risk that the band leaves over


class RatedBranches(NamedTuple):
    """Branches in service that are judged on one quantity: `flow_mva`, or `loading_percent` if `by_current`."""

    channels: list[str]
    rows: Ints
    by_current: bool
    per_mva: Floats  # that quantity for each MVA at 1 pu, with a column for each end
    limit: Floats
    usable: Floats  # at each knot: the limit less the margin for how the error is spread


def rated_branches(grid: Snapshots) -> list[RatedBranches]:
    """Those rated in MVA, and those rated by current. A rating counts unless it is ten times the demand and the sites'
    ratings together, or more.
    """
    case = grid.day.case
    branches = case.network.branches
    currents = current_ratings(case)
    by_current = np.array([branch.name in currents for branch in branches], bool)
    limit = branch_ratings_mva(case)
    per_mva = np.ones((len(branches), 2))
    for row, rating in zip(np.flatnonzero(by_current), currents.values(), strict=True):
        limit[row] = rating.max_loading_percent
        per_mva[row] = 100 / rating.from_mva, 100 / rating.to_mva
    most_per_mva = per_mva.max(axis=1)

    reachable_mva = 10 * (np.abs(grid.demand_mva).sum(axis=0).max() + grid.day.outlook.rating_mw.sum())
    counts = (limit / most_per_mva < reachable_mva) & grid.model.y_ends.any(axis=1)
    margin_mw = remainder_margin_mw(grid.day, _shift_factors(grid))[:, grid.path.knots]
    usable = limit[:, None] - most_per_mva[:, None] * margin_mw
    groups = []
    for quantity, current in (("flow_mva", False), ("loading_percent", True)):
        if len(rows := np.flatnonzero(counts & (by_current == current))):
            names = channels("branch", [branches[row] for row in rows], quantity)
            groups.append(RatedBranches(names, rows, current, per_mva[rows], limit[rows, None], usable[rows]))
    return groups


def _shift_factors(grid: Snapshots) -> Floats:
    """The DC flow in each branch (rows) for a MW from each site (columns)."""
    model = grid.model
    injection_mw = (np.arange(model.size)[:, None] == grid.site_nodes).astype(float)
    angles_rad = model.dc_angles_rad(injection_mw) - model.dc_angles_rad(0 * injection_mw)
    return model.base_mva * (model.b_branch @ angles_rad)


def remainder_margin_mw(day: Day, shift: Floats) -> Floats:
    """The policy answers the total error alone, but flows also follow how that total is spread among the sites.

        margin = r √(gᵀ C g - (gᵀ C e)² / eᵀ C e)

    C is the covariance of the sites' errors in MW², and e a vector of ones. g is a row of `shift`: one flow's share
    of each site's output. r is the band's half-width in standard deviations, and at least 3.
    """
    covariance = day.outlook.covariance_mw2
    explained = (shift @ covariance.sum(axis=2).T) ** 2 / np.maximum(covariance.sum(axis=(1, 2)), 1e-12)
    variance_mw2 = np.einsum("bi,kij,bj->bk", shift, covariance, shift) - explained
    sigmas = max(day.band.sigmas or 0, _FEWEST_BRANCH_SIGMAS)
    return sigmas * np.sqrt(np.maximum(variance_mw2, 0)) * day.uncertain
