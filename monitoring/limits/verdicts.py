"""Passing or failing a run, or many days, for continuous integration."""

from collections.abc import Callable, Mapping
from math import inf
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

from hcng_base.errors import InputError
from hcng_base.files import write_text
from monitoring.frames import KINDS, Observer, RunInfo, Violation

# What a criterion bounds: the sum of these keys of the summary. Each kind of limit has one more, as `hvf_rate`.
_MEASURES = {
    "violation_rate": ("violation_rate",),
    "worst_period_rate": ("worst_period_violation_rate",),
    "day_rate": ("day_violation_rate",),
    "plant_violation_minutes": ("plant_violation_minutes",),
    "hvf": ("max_hvf",),
    "unserved_mwh": ("unserved_gas_mwh", "unserved_power_mwh"),
    "cost": ("cost",),
    "missed_deadlines": ("fallback_steps",),
    "unknown_setpoints": ("unknown_setpoints",),
    "overruns": ("overruns",),
    "failed_days": ("days_failed",),
    **{f"{kind}_rate": (f"{kind}_violation_rate",) for kind in KINDS},
}
CRITERIA = tuple(_MEASURES)
# These count a day that was not simulated against the controller. To the others, such a day is unknown.
_OF_EVERY_DAY = ("violation_rate", "worst_period_rate", "day_rate", "failed_days")


class Check(NamedTuple):
    """How a run fared against one criterion."""

    name: str
    passed: bool
    message: str


def _plain_label(criterion: str) -> str:
    return f"the {criterion} limit"


def require_limits(limits: Mapping[str, float], label: Callable[[str], str] = _plain_label) -> None:
    """Raise `InputError` unless each criterion could be both met and missed."""
    for name, limit in limits.items():
        fraction = name == "hvf" or name.endswith("_rate")
        least = -inf if name == "cost" else 0
        if not least <= limit <= (1 if fraction else inf):
            expected = "0 to 1 (write 5 % as 0.05)" if fraction else "a number" if least else "0 or more"
            raise InputError(f"{label(name)} is {limit:g}; expected {expected}")


def checks(
    summary: Mapping[str, Any], limits: Mapping[str, float], label: Callable[[str], str] = _plain_label
) -> list[Check]:
    """Of a run's summary, or one of many days. A value equal to its limit passes, and one that is unknown fails.

    The first check is that the run reached its end, or that every day did. A limit on `failed_days` allows some not to.
    """
    figures = {"unknown_setpoints": 0, **summary, **_rates_by_kind(summary)}
    return [_complete(summary, limits), *(_check(figures, name, limit, label(name)) for name, limit in limits.items())]


def _rates_by_kind(summary: Mapping[str, Any]) -> dict[str, float | None]:
    if "by_kind" in summary:
        return {f"{kind}_violation_rate": rates["violation_rate"] for kind, rates in summary["by_kind"].items()}
    steps = max(summary["steps"], 1)
    return {f"{kind}_violation_rate": n / steps for kind, n in summary.get("violating_steps_by_kind", {}).items()}


def _complete(summary: Mapping[str, Any], limits: Mapping[str, float]) -> Check:
    complete = bool(summary["complete"])
    if "days" not in summary:
        return Check(
            "complete", complete, f"the run {'ended' if complete else 'stopped'} after {summary['steps']} steps"
        )
    failed = summary["days_failed"]
    message = f"{summary['days']} of {summary['days_asked']} days were run, and the controller failed on {failed}"
    return Check("complete", complete and (not failed or "failed_days" in limits), message)


def _check(figures: Mapping[str, Any], name: str, limit: float, label: str) -> Check:
    keys = _MEASURES[name]
    for key in keys:
        if (when := _when_unknown(figures, name, key)) is not None:
            return Check(name, False, f"{key} is unknown{when}, so it cannot be shown to be within {label} {limit:g}")
    value = sum(figures[key] for key in keys)
    passed = bool(value <= limit)
    return Check(
        name, passed, f"{' + '.join(keys)} is {value:.6g}, {'within' if passed else 'above'} {label} {limit:g}"
    )


def _when_unknown(figures: Mapping[str, Any], name: str, key: str) -> str | None:
    """None if the figure is known throughout."""
    lacking_days = figures.get("days_failed", 0) + figures.get("days_without_plan", 0)
    if lacking_days and name not in _OF_EVERY_DAY:
        return f" on {lacking_days} of the days"
    unknown_steps = figures.get("unknown_steps", {})
    if figures[key] is None or key in unknown_steps:
        return f" in {unknown_steps[key]} of the steps" if unknown_steps.get(key) else ""
    return None


def junit_xml(case: str, found: list[Check]) -> str:
    """The checks as a JUnit test suite named after the case, with a test case for each."""
    counts = {"tests": str(len(found)), "failures": str(sum(not check.passed for check in found)), "errors": "0"}
    name = f"hcng-sim.{_printable(case)}"
    root = ElementTree.Element("testsuites", counts)
    suite = ElementTree.SubElement(root, "testsuite", counts, name=name)
    for check in found:
        test = ElementTree.SubElement(suite, "testcase", classname=name, name=_printable(check.name))
        if not check.passed:
            ElementTree.SubElement(test, "failure", message=_printable(check.message), type="criterion")
        ElementTree.SubElement(test, "system-out").text = _printable(check.message)
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="utf-8"?>\n{ElementTree.tostring(root, encoding="unicode")}\n'


def _printable(text: str) -> str:
    """XML cannot hold control characters."""
    return "".join(filter(str.isprintable, text))


class Verdict(Observer):
    """Judges a run's summary when it ends, and leaves the result in `checks`.

    The JUnit file shows a failure from the run's start until its end, so a killed run never leaves an older pass.
    """

    def __init__(
        self, limits: Mapping[str, float], junit: Path | None = None, label: Callable[[str], str] = _plain_label
    ) -> None:
        """`limits` gives each criterion's highest passing value, and `label` what a message calls that limit."""
        self._label = label
        self._limits = limits
        self._junit = junit
        self.checks = [Check("complete", False, "the run did not reach its end")]

    def start(self, info: RunInfo) -> None:
        """Mark the JUnit file as failed."""
        self.store(info.case)

    def finish(self, summary: dict[str, Any], still_open: list[Violation]) -> None:
        """Judge the summary, and store the result."""
        self.checks = checks(summary, self._limits, self._label)
        self.store(self._case)

    def judge_each(self, runs: Mapping[str, Mapping[str, Any]]) -> None:
        """Judge several runs' summaries, with one check for each run by its name, and store the result.

        A run that gave no figures has the `reason` in their place, and fails.
        """
        self.checks = []
        for name, summary in runs.items():
            reason = summary.get("reason")
            found = [Check("complete", False, reason)] if reason else checks(summary, self._limits, self._label)
            missed = [check for check in found if not check.passed]
            message = "; ".join(check.message for check in missed or found)
            self.checks.append(Check(name, not missed, f"{name}: {message}"))
        self.store(self._case)

    def store(self, case: str) -> None:
        """Write the present checks to the JUnit file, if there is one."""
        self._case = case
        if self._junit:
            write_text(self._junit, junit_xml(case, self.checks))
