"""How much of each branch's rating a plan may use."""

from typing import NamedTuple

import numpy as np

from dispatch.model.core.day import Day
from dispatch.model.core.program import channels
from dispatch.model.grid.snapshots import Snapshots
from hcng_base.arrays import Floats, Ints
from scenarios.schema.grid import branch_ratings_mva

_FEWEST_BRANCH_SIGMAS = 3.0  # many branches share the risk that the band leaves over


class RatedBranches(NamedTuple):
    """The branches in service whose rating a flow could reach."""

    channels: list[str]
    rows: Ints
    rating_mva: Floats
    usable_mva: Floats  # at each knot: the rating less the margin for how the error is spread


def rated_branches(grid: Snapshots) -> RatedBranches:
    """A rating counts unless it is ten times the demand and the sites' ratings together, or more."""
    case = grid.day.case
    rating_mva = branch_ratings_mva(case)
    reachable_mva = 10 * (np.abs(grid.demand_mva).sum(axis=0).max() + grid.day.outlook.rating_mw.sum())
    rows = np.flatnonzero((rating_mva < reachable_mva) & grid.model.y_ends.any(axis=1))
    names = channels("branch", [case.network.branches[row] for row in rows], "flow_mva")
    margin_mw = remainder_margin_mw(grid.day, _shift_factors(grid))[rows][:, grid.path.knots]
    return RatedBranches(names, rows, rating_mva[rows, None], rating_mva[rows, None] - margin_mw)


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
