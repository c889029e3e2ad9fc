"""A run's pass criteria."""

import logging
from dataclasses import dataclass
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from hcng_base.errors import InputError
from sim.cli.flags import flag_of

if TYPE_CHECKING:
    from monitoring.limits.verdicts import Verdict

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
        from monitoring.limits.verdicts import Verdict

        limits = {key[4:]: value for key, value in vars(self).items() if key.startswith("max_") and value is not None}
        verdict = Verdict(limits, self.junit, label=_criterion_flag)
        verdict.store(case)
        for name, limit in limits.items():
            fraction = name in ("violation_rate", "hvf")
            if not 0 <= limit <= (1 if fraction else inf):
                expected = "0 to 1 (write 5 % as 0.05)" if fraction else "0 or more"
                raise InputError(f"{_criterion_flag(name)} is {limit:g}; expected {expected}")
        if "overruns" in limits and not paced:
            raise InputError("--max-overruns judges a paced run; add --speed, or leave it out")
        if "missed_deadlines" in limits and not linked:
            log.warning("Warning: there is no outside controller, so --max-missed-deadlines cannot fail")
        return verdict


def _criterion_flag(criterion: str) -> str:
    return flag_of(f"max_{criterion}")


def exit_if_failed(verdict: "Verdict") -> None:
    """Log each criterion that the run missed, and exit with status 1 if there is any."""
    failed = [check for check in verdict.checks if not check.passed]
    for check in failed:
        log.error("Failed: %s", check.message)
    if failed:
        raise Exit(1)
