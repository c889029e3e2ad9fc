"""Why there is no plan: the limits that conflict, where and when."""

from typing import NamedTuple

import numpy as np

from dispatch.ipopt import Outcome, Solver
from dispatch.model.program import Limit
from scenarios.arrays import Floats
from scenarios.faults import NoPlanError

_BROKEN, _HOLDS_BACK = 1e-4, 0.02  # of a limit's scale; and the share of a relaxation that would go to the broken ones
_LISTED = 6


class _Finding(NamedTuple):
    weight: float
    text: str


def explain_failure(failed: Solver, outcome: Outcome, knots_s: Floats) -> NoPlanError:
    """Solve again with every limit elastic. What still breaks is at fault, with the limits that hold it back."""
    solver = Solver(failed.program, failed.point, elastic=True)
    relaxed = solver.solve()
    if not relaxed.solved or solver.excess().max(initial=0) < _BROKEN:
        advice = (
            "No limits conflict, so a plan should exist: try another --risk, or --preset paper"
            if relaxed.solved
            else "It failed with every limit relaxed too: check that the grid can carry its load, with `run --controller none`"
        )
        return NoPlanError(
            f"Ipopt stopped with {outcome.status} after {outcome.iterations} iterations, with a scaled residual of "
            f"{outcome.residual:.2g} where 1e-06 is needed. {advice}."
        )
    broken: dict[tuple[str, int], _Finding] = {}
    binding: dict[tuple[str, int], _Finding] = {}
    for limit, excess, price in zip(
        solver.program.limits, *map(solver.by_limit, (solver.excess(), solver.shadow_prices)), strict=True
    ):
        for row, channel in enumerate(limit.channels):
            is_broken = excess[row].max() > _BROKEN
            found, weights = (broken, excess[row]) if is_broken else (binding, np.abs(price[row]))
            involved, worst = weights > (_BROKEN if is_broken else _HOLDS_BACK), int(weights.argmax())
            key = channel, 1 if price[row, worst] > 0 else -1
            if involved.any() and (key not in found or weights.sum() > found[key].weight):
                amount = f" by {excess[row, worst] * limit.scale[row, worst]:.3g}" * is_broken
                found[key] = _Finding(
                    weights.sum(), _describe(limit, row, worst, key[1], amount, knots_s[limit.knots[involved]])
                )
    lines = ["No plan keeps every limit. The nearest one breaks:", *_listed(broken)]
    if binding := {key: finding for key, finding in binding.items() if key not in broken}:
        lines += ["These limits keep it from doing better:", *_listed(binding)]
    return NoPlanError("\n".join([*lines, "Widen one of them, lower the demand, or accept a higher --risk."]))


def _describe(limit: Limit, row: int, column: int, side: int, amount: str, times_s: Floats) -> str:
    bound = f"at most {limit.high[row, column]:.4g}" if side > 0 else f"at least {limit.low[row, column]:.4g}"
    first, last = (f"{int(t // 3600):02d}:{int(t % 3600 // 60):02d}" for t in (times_s.min(), times_s.max()))
    when = f"at {first}" if first == last else f"between {first} and {last}"
    return f"{limit.channels[row]} ({bound}){amount}, {when}" + f", {limit.path}" * bool(limit.path)


def _listed(findings: dict[tuple[str, int], _Finding]) -> list[str]:
    lines = [f"  - {finding.text}" for finding in sorted(findings.values(), reverse=True)]
    return lines[:_LISTED] + [f"  - and {len(lines) - _LISTED} more"] * (len(lines) > _LISTED)
