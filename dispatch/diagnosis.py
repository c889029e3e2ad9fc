"""Why there is no plan: the limits that conflict, where and when."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dispatch.case_keys import CaseKey, blended_supplies, case_key, fixed_pressures
from dispatch.model.core.day import BOTTOM, NOMINAL, TOP, Day
from dispatch.model.core.program import Inequality
from dispatch.model.core.rows import Rows, joined
from dispatch.solvers.ipopt import IpoptSolver
from dispatch.solvers.nlp import Termination
from hcng_base.arrays import Flags, Floats
from hcng_base.errors import NoPlanError
from hcng_base.wording import clock, first_few
from scenarios.schema.gas import INDICES

HAIR = 1e-4  # of a limit's scale: no more than this is no breach, and far inside the plant's tolerances
_HOLDS_BACK = 0.02  # the share of a limit's relaxation that would go to the broken ones
_GROSS = 0.1  # of a limit's scale: more than the coarse model and the full one can differ by
_GROSS_OVERPRESSURE = 0.02  # pressures are highest where little has been lost, so the blend matters least there
_LAST_RESORT = 20.0  # times as dear to break is a limit that no key of the case could widen
_QUALITIES = tuple(f"/{quantity}" for quantity in ("hvf", *INDICES, "composition_change_per_h"))
_AMOUNT = re.compile(r"(?<!export)(?<!gain)_(mw|mwh|kg|kg_s)$")
_NEARLY = 0.8  # of the largest excess on any path: with this much on the forecast, the error is not the cause
_END_OF_DAY = "to end the day"
_LISTED, _MOST_KEYS = 6, 30
# What the limits mean that are no key of the case.
_MEANINGS = {
    "share_of_error_covered": "the reserves must cover the whole forecast error",
    "unserved_share": "the load must be served in full",
    "fixed_hvf": "the HVF is fixed by the plan's settings",
}


class Finding(NamedTuple):
    """One side of one limit, on the path where it matters most."""

    weight: float
    text: str
    channel: str
    side: int
    key: CaseKey | None
    path: str
    excess: float  # in the channel's unit; zero if the limit only holds others back


class Conflict(NoPlanError):
    """There is no plan, and the message names the limits that conflict."""

    knots: Flags  # at which a limit breaks
    broken: list[Finding]
    holding_back: list[Finding]


def gross_conflict(coarse: IpoptSolver, day: Day) -> Conflict | None:
    """A conflict in the coarse model so large that the full one need not be tried.

    Limits on quality are left out, since one blend for the whole network says little about any node's. Shedding
    load can then be made cheap, which points at the starved load rather than at absurd pressures upstream of it.
    """
    limits = [
        limit._replace(scale=np.ones_like(limit.scale)) if limit.channels[0].endswith("/unserved_share") else limit
        for limit in coarse.program.limits
        if not limit.channels[0].endswith(_QUALITIES)
    ]
    nearest, outcome = nearest_point(coarse, limits)
    if not outcome.solved:
        return None
    rows = nearest.rows
    too_high = zip(rows.limits, rows.by_limit(rows.excess(nearest.x)[1]), strict=True)
    overpressure = max((table.max() for limit, table in too_high if "/pressure_bar" in limit.channels[0]), default=0)
    return conflict_in(nearest, day) if _worst_excess(nearest) > _GROSS or overpressure > _GROSS_OVERPRESSURE else None


def nearest_point(failed: IpoptSolver, limits: list[Inequality] | None = None) -> tuple[IpoptSolver, Termination]:
    """Solve again with every limit elastic, and without regard to cost or to the limits that may be waived.

    At first no output, flow or level may turn negative, since no user could allow that. If there is no such point
    either, as when fixed supplies exceed the demand, they may.
    """
    weighted = [
        limit._replace(scale=limit.scale / _LAST_RESORT) if limit.channels[0].startswith("system/") else limit
        for limit in (failed.program.limits if limits is None else limits)
    ]
    solver = IpoptSolver(replace(failed.program, limits=weighted), failed.point, elastic=True, clock=failed.clock)
    rows = solver.rows
    amounts = joined(np.full(limit.scale.shape, bool(_AMOUNT.search(limit.channels[0]))) for limit in rows.limits) > 0
    least = -rows.edges[0]
    solver.most_slack[0] = np.where(amounts & (least >= 0), least + HAIR / 2, np.inf)
    for careful in (False, False, True):
        solver.careful = careful
        outcome = solver.solve()
        if outcome.solved or outcome.out_of_time:
            break
        solver.most_slack[:] = np.inf
    return solver, outcome


def explain_failure(failed: IpoptSolver, outcome: Termination, day: Day) -> NoPlanError:
    """The limits that conflict, or else how the solver failed."""
    if outcome.out_of_time:
        return solver_failure(outcome, day)
    nearest, relaxed = nearest_point(failed)
    return (conflict_in(nearest, day) if relaxed.solved else None) or solver_failure(outcome, day)


def solver_failure(outcome: Termination, day: Day) -> NoPlanError:
    """With those simpler models as the remedy that this plan did not use already."""
    settings = day.settings
    if outcome.out_of_time:
        return NoPlanError(
            f"Ipopt had no plan after {settings.time_limit_s:g} s; raise `time_limit_s`, or leave it out"
        )
    untried = {
        "a longer time.period_s": day.period_s < 3600,
        '`power_flow="dc"`': bool(day.case.grid) and settings.power_flow == "ac",
        '`hvf_model="network"`': bool(day.case.gas.nodes) and settings.hvf_model == "nodal",
    }
    simpler = " or ".join(remedy for remedy, applies in untried.items() if applies)
    return NoPlanError(
        f"Ipopt stopped with {outcome.status} after {outcome.iterations} iterations, with a scaled residual of "
        f"{outcome.residual:.2g} where 1e-06 is needed, and found no limits that conflict. Check that the networks "
        "carry their load, with a run with `plan=None`."
        + (f" Or plan a simpler model, with {simpler}." * bool(simpler))
    )


def conflict_in(nearest: IpoptSolver, day: Day) -> Conflict | None:
    """What still breaks at the nearest point is at fault, with the limits that hold it back."""
    if _worst_excess(nearest) <= HAIR:
        return None
    rows = nearest.rows
    excess = np.where(rows.waivable, 0, rows.excess(nearest.x))
    broken = _findings(rows, np.where(excess > HAIR, excess, 0), day, are_excesses=True)
    prices = np.where(nearest.soft_prices > _HOLDS_BACK, nearest.soft_prices, 0)
    priced = _findings(rows, prices, day)
    # A value that is pinned from both sides has a price on each, whether or not it matters.
    named = {(finding.channel, finding.side) for finding in broken}
    named |= {(finding.channel, -finding.side) for finding in priced}
    holding_back = [finding for finding in priced if (finding.channel, finding.side) not in named]

    lines = ["No plan keeps every limit. The nearest one breaks:", *_listed(broken)]
    if holding_back:
        lines += ["These limits keep it from doing better:", *_listed(holding_back)]
    conflict = Conflict("\n".join([*lines, _advice(broken, day)]))
    conflict.knots = np.zeros(len(day.knots), bool)
    for limit, table in zip(rows.limits, rows.by_limit(excess.max(axis=0)), strict=True):
        conflict.knots[limit.knots[(table > HAIR).any(axis=0)]] = True
    conflict.broken = broken
    conflict.holding_back = holding_back
    return conflict


def _worst_excess(nearest: IpoptSolver) -> float:
    return float(nearest.rows.excess(nearest.x)[:, ~nearest.rows.waivable].max(initial=0))


def _advice(broken: list[Finding], day: Day) -> str:
    advice = "Widen the limits that break by more than that, or those that hold them back, or change the demand"
    demands = {"grid.load_scale": day.case.grid, "gas.loads": day.case.gas.loads}
    advice += f" ({', '.join(key for key, given in demands.items() if given)})." if any(demands.values()) else "."
    if any(finding.channel.endswith("/pressure_bar") for finding in broken) and (fixed := fixed_pressures(day.case)):
        advice += f" No plan moves these, which set the pressures: {first_few(fixed, _LISTED)}."
    if any(finding.channel.endswith("/hvf") for finding in broken) and (supplied := blended_supplies(day.case)):
        advice += f" No plan moves these, which bring hydrogen: {first_few(supplied, _LISTED)}."
    if any(finding.channel.endswith("/vm_pu") for finding in broken):
        advice += " A unit that its network marks as not controllable keeps its vm_pu."
    if any(sign in finding.text for finding in broken for sign in (TOP, BOTTOM, "share_of_error")):
        advice += " The reserves must cover the whole forecast error within the band, which a higher `risk` narrows."
    if any(finding.channel.rpartition("/")[2] in INDICES for finding in broken):
        advice += " The sources' gas may itself be out of range: a run with `plan=None` shows its quality."
    return advice


def _findings(rows: Rows, weights: Floats, day: Day, are_excesses: bool = False) -> list[Finding]:
    """One for each channel and side that has any weight, the weightiest first."""
    found: dict[tuple[str, int], list[Finding]] = {}
    for side, flat in zip((-1, 1), weights, strict=True):
        for limit, table in zip(rows.limits, rows.by_limit(flat), strict=True):
            for row in np.flatnonzero(table.any(axis=1)).tolist():
                finding = _finding(day, limit, row, side, table[row], are_excesses)
                found.setdefault((finding.channel, side), []).append(finding)
    return sorted(map(_most_telling, found.values()), key=lambda finding: -finding.weight)


def _most_telling(by_path: list[Finding]) -> Finding:
    """That of the largest excess, unless the forecast's is nearly as large."""
    worst = max(by_path, key=lambda finding: (finding.excess, finding.weight))
    nominal = (finding for finding in by_path if finding.path == NOMINAL and finding.excess >= _NEARLY * worst.excess)
    return next(nominal, worst)


def _finding(day: Day, limit: Inequality, row: int, side: int, weights: Floats, are_excesses: bool) -> Finding:
    channel = limit.channels[row]
    knot = weights.argmax()
    bound = (limit.high if side > 0 else limit.low)[row, knot]
    excess = weights[knot] * limit.scale[row, knot] if are_excesses else 0.0
    key = None if limit.path.startswith(_END_OF_DAY) else case_key(day.case, channel, side, bound)
    text = f"{channel} (at {'most' if side > 0 else 'least'} {bound:.4g})" + (f" by {excess:.3g}" if excess else "")
    text = ", ".join(filter(None, [text, _when(day.outlook.knots_s[limit.knots[weights > 0]]), limit.path]))
    if meaning := _MEANINGS.get(channel.rpartition("/")[2]):
        text += f": {meaning}"
    if key:
        text += f"; see {key.path}" + ("" if key.value is None else f" = {key.value:.4g}")
    return Finding(weights.sum(), text, channel, side, key, limit.path, excess)


def _when(times_s: Floats) -> str:
    first, last = clock(times_s.min()), clock(times_s.max())
    return f"at {first}" if first == last else f"between {first} and {last}"


def _listed(findings: list[Finding]) -> list[str]:
    """The first few in full, and the others by their keys."""
    lines = [f"  - {finding.text}" for finding in findings[:_LISTED]]
    if others := findings[_LISTED:]:
        keys = dict.fromkeys(finding.key.path if finding.key else finding.channel for finding in others)
        lines.append(f"  - and {len(others)} more: {first_few(list(keys), _MOST_KEYS)}")
    return lines
