"""A run's pass criteria, and `hcng-sim compare`."""

import json
import logging
from collections.abc import Iterator
from dataclasses import dataclass
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from scenarios.faults import InputError
from sim.cli.options import Json

if TYPE_CHECKING:
    from monitoring.verdicts import Verdict

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class VerdictOptions:
    max_violation_rate: Annotated[float | None, Option(metavar="X", help="Exit with status 1 above this.")] = None
    max_hvf: Annotated[float | None, Option(metavar="X", help="Likewise for the peak HVF at any node.")] = None
    max_unserved_mwh: Annotated[float | None, Option(metavar="X", help="Likewise for unserved gas plus power.")] = None
    max_missed_deadlines: Annotated[int | None, Option(metavar="N", help="Likewise for steps in fallback.")] = None
    max_overruns: Annotated[int | None, Option(metavar="N", help="Likewise for overruns of --speed.")] = None
    junit: Annotated[Path | None, Option(metavar="FILE", help="Write the verdict as JUnit XML.")] = None

    def verdict(self, case: str, *, paced: bool, linked: bool) -> "Verdict":
        """Marks the JUnit file as failed until a run has ended, and checks the options."""
        from monitoring.verdicts import Verdict, flag

        limits = {key[4:]: value for key, value in vars(self).items() if key.startswith("max_") and value is not None}
        verdict = Verdict(limits, self.junit)
        verdict.store(case)
        for name, limit in limits.items():
            fraction = name in ("violation_rate", "hvf")
            if not 0 <= limit <= (1 if fraction else inf):
                expected = "0 to 1 (write 5 % as 0.05)" if fraction else "0 or more"
                raise InputError(f"{flag(name)} is {limit:g}; expected {expected}")
        if "overruns" in limits and not paced:
            raise InputError("--max-overruns judges a paced run; add --speed, or leave it out")
        if "missed_deadlines" in limits and not linked:
            log.warning("Warning: there is no outside controller, so --max-missed-deadlines cannot fail")
        return verdict


def exit_if_failed(verdict: "Verdict") -> None:
    failed = [check for check in verdict.checks if not check.passed]
    for check in failed:
        log.error("Failed: %s", check.message)
    if failed:
        raise Exit(1)


def compare(
    a: Annotated[Path, Argument(metavar="A", help="A run's folder.", show_default=False)],
    b: Annotated[Path, Argument(metavar="B", help="Another, under the same disturbance.", show_default=False)],
    allow_different: Annotated[bool, Option("--allow-different", help="Even if the disturbances differ.")] = False,
    as_json: Json = False,
) -> None:
    """Compare two runs, after checking that they met the same disturbance."""
    from sim import comparison

    result = comparison.compare(a, b, allow_different=allow_different)
    print(json.dumps(result) if as_json else "\n".join([f"A is {a}, B is {b}", *_comparison_lines(result)]))


def _comparison_lines(result: dict[str, Any]) -> Iterator[str]:
    differences = "; ".join(result["disturbance_differences"])
    yield f"The disturbance was NOT the same: {differences}" if differences else "The disturbance was the same"
    kinds = {
        f"steps violating {k}": row for k, row in result["violating_steps_by_kind"].items() if row["a"] or row["b"]
    }
    yield f"  {'':<26}{'A':>14}{'B':>14}{'B - A':>14}"
    for label, row in (result["scores"] | kinds).items():
        spec = ",.0f" if max(abs(row["a"]), abs(row["b"])) >= 1000 else ".4g"
        yield f"  {label:<26}{row['a']:>14{spec}}{row['b']:>14{spec}}{row['change']:>+14{spec}}"
    if result["first_difference_s"] is not None:
        yield f"The frames first differ at {result['first_difference_s']} s. Largest gaps, for their channels' size:"
        yield from (f"  {name}: {row['gap']:.4g} at {row['time_s']} s" for name, row in result["largest_gaps"].items())
    elif not differences:
        yield "The frames are identical in every channel that both runs have"
