"""Why there is no plan: the limits that conflict, where and when."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dispatch.model.core.day import BOTTOM, TOP
from dispatch.model.core.rows import Rows
from dispatch.solvers.ipopt import IpoptSolver, Termination
from hcng_base.arrays import Flags, Floats
from hcng_base.errors import NoPlanError
from hcng_base.wording import clock
from scenarios.schema.gas import INDICES

_BROKEN = 1e-4  # of a limit's scale
_HOLDS_BACK = 0.02  # the share of a limit's relaxation that would go to the broken ones
_GROSS = 0.1  # of a limit's scale: more than the coarse model and the full one can differ by
_QUALITIES = tuple(f"/{quantity}" for quantity in ("hvf", *INDICES, "composition_change_per_h"))
_LISTED = 6
# What the limits mean that are no key of the case.
_MEANINGS = {
    "share_of_error_covered": "the reserves must cover the whole forecast error",
    "linepack_gain_mwh": "the pipes must end the day with as much gas as they began with",
    "unserved_share": "the load must be served in full",
    "fixed_hvf": "the HVF is fixed by the plan's settings",
}


class Conflict(NoPlanError):
    """There is no plan, and the message names the limits that conflict."""

    knots: Flags  # at which a limit breaks
    channels: set[str]  # of the limits that break


class _Finding(NamedTuple):
    weight: float
    text: str


def gross_conflict(coarse: IpoptSolver, knots_s: Floats) -> NoPlanError | None:
    """A conflict in the coarse model so large that the full one need not be tried.

    Limits on quality are left out, since one blend for the whole network says little about any node's. Shedding
    load can then be made cheap, which points at the starved load rather than at absurd pressures upstream of it.
    """
    limits = [
        limit._replace(scale=np.ones_like(limit.scale)) if limit.channels[0].endswith("/unserved_share") else limit
        for limit in coarse.program.limits
        if not limit.channels[0].endswith(_QUALITIES)
    ]
    solver = IpoptSolver(replace(coarse.program, limits=limits), coarse.point, elastic=True)
    if solver.solve().solved and solver.rows.excess(solver.x)[:, ~solver.rows.waivable].max(initial=0) > _GROSS:
        return _conflict(solver, knots_s)
    return None


def explain_failure(failed: IpoptSolver, outcome: Termination, knots_s: Floats) -> NoPlanError:
    """Solve again with every limit elastic. What still breaks is at fault, with the limits that hold it back."""
    if outcome.out_of_time:
        return NoPlanError(f"Ipopt had no plan after {failed.time_limit_s:g} s; raise `time_limit_s`, or leave it out")
    solver = IpoptSolver(failed.program, failed.point, elastic=True)
    relaxed = solver.solve()
    if not relaxed.solved or solver.rows.excess(solver.x).max(initial=0) < _BROKEN:
        advice = (
            'No limits conflict, so a plan should exist: try another `risk`, or `preset="paper"`'
            if relaxed.solved
            else "It failed with every limit relaxed too: check that the networks carry their load, with "
            "a run with `plan=None`"
        )
        return NoPlanError(
            f"Ipopt stopped with {outcome.status} after {outcome.iterations} iterations, with a scaled residual of "
            f"{outcome.residual:.2g} where 1e-06 is needed. {advice}."
        )
    return _conflict(solver, knots_s)


def _conflict(solver: IpoptSolver, knots_s: Floats) -> Conflict:
    excess = solver.rows.excess(solver.x)
    broken = _findings(solver.rows, np.where(excess > _BROKEN, excess, 0), knots_s, amounts=True)
    prices = np.where(solver.soft_prices > _HOLDS_BACK, solver.soft_prices, 0)
    binding = {key: found for key, found in _findings(solver.rows, prices, knots_s).items() if key not in broken}
    lines = ["No plan keeps every limit. The nearest one breaks:", *_listed(broken)]
    if binding:
        lines += ["These limits keep it from doing better:", *_listed(binding)]
    advice = "Widen one of these limits in the case, or change the demand."
    if any(sign in finding.text for finding in broken.values() for sign in (TOP, BOTTOM, "share_of_error")):
        advice += " A higher `risk` narrows the band of forecast errors that the plan must cover."
    if any(channel.rpartition("/")[2] in INDICES for channel, _ in broken):
        advice += " The sources' gas may itself be out of range: a run with `plan=None` shows its quality."
    knots = np.zeros(len(knots_s), bool)
    for limit, table in zip(solver.rows.limits, solver.rows.by_limit(excess.max(axis=0)), strict=True):
        knots[limit.knots[(table > _BROKEN).any(axis=0)]] = True
    conflict = Conflict("\n".join([*lines, advice]))
    conflict.knots = knots
    conflict.channels = {channel for channel, _ in broken}
    return conflict


def _findings(rows: Rows, weights: Floats, knots_s: Floats, amounts: bool = False) -> dict[tuple[str, int], _Finding]:
    """For each channel and side that has any weight, a line about the path on which it has most."""
    found: dict[tuple[str, int], _Finding] = {}
    for side, flat in zip((-1, 1), weights, strict=True):
        for limit, table in zip(rows.limits, rows.by_limit(flat), strict=True):
            for row in np.flatnonzero(table.any(axis=1)):
                key = (limit.channels[row], side)
                worst = table[row].argmax()
                bound = f"at most {limit.high[row, worst]:.4g}" if side > 0 else f"at least {limit.low[row, worst]:.4g}"
                amount = f" by {table[row, worst] * limit.scale[row, worst]:.3g}" if amounts else ""
                text = f"{key[0]} ({bound}){amount}, {_when(knots_s[limit.knots[table[row] > 0]])}, {limit.path}"
                text = text.removesuffix(", ")
                if meaning := _MEANINGS.get(key[0].rpartition("/")[2]):
                    text += f": {meaning}"
                found[key] = max(_Finding(table[row].sum(), text), found.get(key, _Finding(0, "")))
    return found


def _when(times_s: Floats) -> str:
    first, last = clock(times_s.min()), clock(times_s.max())
    return f"at {first}" if first == last else f"between {first} and {last}"


def _listed(findings: dict[tuple[str, int], _Finding]) -> list[str]:
    lines = [f"  - {finding.text}" for finding in sorted(findings.values(), reverse=True)]
    if len(lines) > _LISTED:
        return [*lines[:_LISTED], f"  - and {len(lines) - _LISTED} more"]
    return lines
