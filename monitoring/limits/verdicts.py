"""Passing or failing a run, for continuous integration."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

from hcng_base.files import write_text
from monitoring.frames import Observer, RunInfo, Violation

# What a criterion bounds: the sum of these keys of the summary.
_MEASURES = {
    "violation_rate": ("violation_rate",),
    "hvf": ("max_hvf",),
    "unserved_mwh": ("unserved_gas_mwh", "unserved_power_mwh"),
    "missed_deadlines": ("fallback_steps",),
    "overruns": ("overruns",),
}


class Check(NamedTuple):
    """How a run fared against one criterion."""

    name: str
    passed: bool
    message: str


def _plain_label(criterion: str) -> str:
    return f"the {criterion} limit"


def _is_unknown(summary: Mapping[str, Any], key: str) -> bool:
    return summary[key] is None or key in summary.get("unknown_steps", {})


def checks(
    summary: Mapping[str, Any], limits: Mapping[str, float], label: Callable[[str], str] = _plain_label
) -> list[Check]:
    """A value equal to its limit passes. A run that stopped early fails, and so does a figure that is unknown."""
    complete = bool(summary["complete"])
    found = [
        Check("complete", complete, f"the run {'ended' if complete else 'stopped'} after {summary['steps']} steps")
    ]
    for name, limit in limits.items():
        if unknown := [key for key in _MEASURES[name] if _is_unknown(summary, key)]:
            steps = summary.get("unknown_steps", {}).get(unknown[0])
            when = f" in {steps} of the steps" if steps else ""
            message = f"{unknown[0]} is unknown{when}, so it cannot be shown to be within {label(name)} {limit:g}"
            found.append(Check(name, False, message))
            continue
        value = sum(summary[key] for key in _MEASURES[name])
        passed = bool(value <= limit)
        relation = f"{'within' if passed else 'above'} {label(name)} {limit:g}"
        found.append(Check(name, passed, f"{' + '.join(_MEASURES[name])} is {value:.6g}, {relation}"))
    return found


def junit_xml(case: str, found: list[Check]) -> str:
    """The checks as a JUnit test suite named after the case, with a test case for each."""
    counts = {"tests": str(len(found)), "failures": str(sum(not check.passed for check in found)), "errors": "0"}
    name = "hcng-sim." + "".join(filter(str.isprintable, case))  # XML cannot hold control characters
    root = ElementTree.Element("testsuites", counts)
    suite = ElementTree.SubElement(root, "testsuite", counts, name=name)
    for check in found:
        test = ElementTree.SubElement(suite, "testcase", classname=name, name=check.name)
        if not check.passed:
            ElementTree.SubElement(test, "failure", message=check.message, type="criterion")
        ElementTree.SubElement(test, "system-out").text = check.message
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="utf-8"?>\n{ElementTree.tostring(root, encoding="unicode")}\n'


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

    def store(self, case: str) -> None:
        """Write the present checks to the JUnit file, if there is one."""
        self._case = case
        if self._junit:
            write_text(self._junit, junit_xml(case, self.checks))
