"""What the top of any page says of a guarded result."""

from collections.abc import Iterator

from monitoring.guard_counts import RESERVES_CAVEAT, Summary, guard_text
from monitoring.report.markup import Html, verdict
from monitoring.report.wording import count, number


def guard_sentence(summary: Summary) -> str:
    """The guard's counts. Empty without a guard."""
    return f"The guard: {guard_text(summary)}." if "guard" in summary else ""


def guard_trouble(summary: Summary) -> Iterator[Html]:
    """A warning, if the guard failed or was late in any step."""
    guard = summary.get("guard")
    if guard and (steps := guard["failed_steps"] + guard["late_steps"]):
        headline = f"The guard failed or was late in {count(steps, 'step')}."
        yield verdict(headline, "In those, the controller's own set-points stood.", abnormal=True)


def plant_verdict(summary: Summary, *, planned: bool = True) -> Html:
    """The headline of a run or of many days in which the guard was free to act."""
    minutes = summary["plant_violation_minutes"]
    headline = "With the guard, no limit of the plant was broken."
    if minutes != 0:
        a_day = " a day" if "days" in summary else ""
        time = "an unknown time" if minutes is None else f"{number(minutes, 'min')}{a_day}, added up over the limits"
        headline = f"With the guard, the plant was beyond its limits for {time}."
    return verdict(headline, guard_sentence(summary) + f" {RESERVES_CAVEAT}." * planned, abnormal=minutes != 0)
