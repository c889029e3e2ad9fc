"""The pass criteria of a run, or of many days."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

from hcng_base.errors import InputError, suggest
from sim.cli.flags import flag_of

if TYPE_CHECKING:
    from monitoring.limits.verdicts import Verdict

log = logging.getLogger(__name__)
_FAILURES_LOGGED = 25  # more than one run has criteria


@dataclass(frozen=True)
class _Criteria:
    """Those that one run and many days share."""

    max_violation_rate: Annotated[float | None, Option(metavar="X", help="Exit with status 1 above this.")] = None
    max_kind_rate: Annotated[
        list[str] | None, Option(metavar="KIND=X", help="Likewise for one kind of limit, as hvf=0.01. Repeatable.")
    ] = None
    max_plant_violation_minutes: Annotated[
        float | None, Option(metavar="X", help="Likewise for the minutes beyond the plant's limits.")
    ] = None
    max_hvf: Annotated[float | None, Option(metavar="X", help="Likewise for the peak HVF at any node.")] = None
    max_unserved_mwh: Annotated[float | None, Option(metavar="X", help="Likewise for unserved gas plus power.")] = None
    max_cost: Annotated[float | None, Option(metavar="X", help="Likewise for the cost.")] = None
    max_missed_deadlines: Annotated[int | None, Option(metavar="N", help="Likewise for steps in fallback.")] = None
    max_unknown_setpoints: Annotated[
        int | None, Option(metavar="N", help="Likewise for set-points sent to no actuator.")
    ] = None
    junit: Annotated[Path | None, Option(metavar="FILE", help="Write the verdict as JUnit XML.")] = None

    def _verdict(self, case: str, linked: bool) -> "Verdict":
        """Marks the JUnit file as failed until there is a result, and checks the options."""
        from monitoring.limits.verdicts import Verdict, require_limits

        limits = {key[4:]: value for key, value in vars(self).items() if key.startswith("max_") and value is not None}
        by_kind = limits.pop("kind_rate", ())
        verdict = Verdict(limits, self.junit, label=_criterion_flag)
        verdict.store(case)
        limits.update(map(_kind_limit, by_kind))
        require_limits(limits, _criterion_flag)
        for name in ("missed_deadlines", "unknown_setpoints"):
            if name in limits and not linked:
                log.warning("Warning: there is no outside controller, so %s cannot fail", _criterion_flag(name))
        return verdict


@dataclass(frozen=True)
class VerdictOptions(_Criteria):
    """Of one run."""

    max_overruns: Annotated[int | None, Option(metavar="N", help="Likewise for overruns of --speed.")] = None

    def verdict(self, case: str, *, paced: bool, linked: bool) -> "Verdict":
        """An observer for the run."""
        verdict = self._verdict(case, linked)
        if self.max_overruns is not None and not paced:
            raise InputError("--max-overruns judges a paced run; add --speed, or leave it out")
        return verdict


@dataclass(frozen=True)
class DaysVerdictOptions(_Criteria):
    """Of many days."""

    max_worst_period_rate: Annotated[
        float | None, Option(metavar="X", help="Likewise for the worst period's violation rate, which the risk bounds.")
    ] = None
    max_day_rate: Annotated[float | None, Option(metavar="X", help="Likewise for the share of days that violate.")] = (
        None
    )
    max_failed_days: Annotated[
        int | None, Option(metavar="N", help="Likewise for days lost by the controller (0, with any criterion).")
    ] = None

    @contextmanager
    def judging(self, case: str, *, linked: bool) -> Iterator[Callable[[dict[str, Any]], None]]:
        """Yields what to call with the summary. At the end, exits with status 1 if a criterion was missed."""
        verdict = self._verdict(case, linked)
        yield lambda summary: verdict.finish(summary, [])
        if any(value is not None for value in vars(self).values()):
            exit_if_failed(verdict)


@dataclass(frozen=True)
class EachRunVerdictOptions(_Criteria):
    """Of several runs, each of which must meet them all."""

    @contextmanager
    def judging(self, case: str, *, linked: bool) -> Iterator[Callable[[dict[str, dict[str, Any]]], None]]:
        """Yields what to call with the runs' summaries by name. At the end, exits with status 1 if any missed one."""
        verdict = self._verdict(case, linked)
        yield verdict.judge_each
        if any(value is not None for value in vars(self).values()):
            exit_if_failed(verdict)


def _kind_limit(given: str) -> tuple[str, float]:
    from monitoring.frames import KINDS

    kind, _, value = (part.strip() for part in given.partition("="))
    if kind not in KINDS:
        raise InputError(f"--max-kind-rate names no kind of limit in {given!r}; {suggest(kind, KINDS)}")
    try:
        return f"{kind}_rate", float(value)
    except ValueError:
        raise InputError(f"--max-kind-rate is {given!r}; expected a kind and a share of steps, as hvf=0.01") from None


def _criterion_flag(criterion: str) -> str:
    from monitoring.frames import KINDS

    kind = criterion.removesuffix("_rate")
    return f"--max-kind-rate for {kind}" if kind != criterion and kind in KINDS else flag_of(f"max_{criterion}")


def exit_if_failed(verdict: "Verdict") -> None:
    """Log each criterion that the run missed, and exit with status 1 if there is any."""
    failed = [check for check in verdict.checks if not check.passed]
    for check in failed[:_FAILURES_LOGGED]:
        log.error("Failed: %s", check.message)
    if len(failed) > _FAILURES_LOGGED:
        log.error("Failed: %d more", len(failed) - _FAILURES_LOGGED)
    if failed:
        raise Exit(1)
