"""The figures in which a campaign compares controllers, and its findings as sentences."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from hcng_base.wording import first_few
from monitoring.guard_counts import RESERVES_CAVEAT, guard_acts
from monitoring.report.guard_headlines import guard_sentence
from monitoring.report.wording import count, number

DayRow = dict[str, Any]  # a row of a campaign's table of days
Part = Mapping[str, Any]  # a campaign's summary, or some part of it
_DAYS_NAMED = 5


class DayFigure(NamedTuple):
    """A figure of one day, in which less is better."""

    name: str
    unit: str = ""
    scale: float = 1.0

    @property
    def title(self) -> str:
        """For the head of a row or a column."""
        return self.name[0].upper() + self.name[1:]

    def text(self, value: float | None) -> str:
        """With its unit."""
        return "unknown" if value is None else number(self.scale * value, self.unit, 3)

    def change_text(self, change: float, *, with_unit: bool = True) -> str:
        """With its sign. A change that rounds to nothing is still shown as one."""
        unit = ("points" if self.unit == "%" else self.unit) if with_unit else ""
        scaled = self.scale * change
        if 0 < abs(scaled) < 1e-4:
            return f"{scaled:+.0e} {unit}".strip().replace("-", "−")
        return "+" * (change > 0) + number(scaled, unit, 3)


FIGURES = {
    "plant_violation_minutes": DayFigure("plant violation minutes"),
    "violation_rate": DayFigure("violation rate", "%", 100),
    "unserved_mwh": DayFigure("unserved energy", "MWh"),
    "cost": DayFigure("cost"),
    "total_cost": DayFigure("total cost"),
    "max_hvf": DayFigure("highest HVF", "%", 100),
}


def _and(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def is_alike(difference: Part) -> bool:
    """Whether two controllers tied in a figure on every day, and there was such a day."""
    return difference["tied"] > 0 and not (difference["won"] or difference["lost"] or difference["unknown"])


def comparison_sentence(comparison: Part) -> str:
    """Which of two controllers is better in what, what the days cannot tell, and who failed."""
    a = comparison["a"]
    b = comparison["b"]
    days = count(comparison["days"], "day")
    if not comparison["days"]:
        return f"No day has been run under both {a} and {b}."
    differences = {FIGURES[key].name: difference for key, difference in comparison["differences"].items()}
    alike = [name for name, difference in differences.items() if is_alike(difference)]
    undecided = [name for name, it in differences.items() if not it["better"] and name not in alike]
    sentences = [
        f"{name} failed on {len(failed):,} of {days}." for name, failed in comparison["failed_days"].items() if failed
    ]
    for winner, loser in ((b, a), (a, b)):
        if wins := [name for name, difference in differences.items() if difference["better"] == winner]:
            sentences.append(f"{winner} is better than {loser} in {_and(wins)}.")
    if len(alike) == len(differences):
        sentences.append(f"{b} and {a} tied in every figure on {days}.")
    elif alike:
        sentences.append(f"No day differed in {_and(alike)}.")
    if undecided:
        whom = "them apart" if len(undecided + alike) < len(differences) else f"{b} from {a}"
        these = "One day" if comparison["days"] == 1 else f"These {days}"
        figures = "any figure" if len(undecided) == len(differences) else _and(undecided)
        sentences.append(f"{these} cannot tell {whom} in {figures}.")
    return " ".join(sentences)


def size_text(summary: Part) -> str:
    """As in "4 scenarios, 2 controllers and 400 days in all, on demo"."""
    scenarios = count(len(summary["scenarios"]), "scenario")
    controllers = count(len(summary["controllers"]), "controller")
    return f"{scenarios}, {controllers} and {count(summary['days_asked'], 'day')} in all, on {summary['case']}"


def criteria_sentence(summary: Part) -> str:
    """The verdict on a whole campaign."""
    if not summary["complete"]:
        return f"Unfinished: {summary['days']:,} of {count(summary['days_asked'], 'day')} have been run."
    pairs = [controller for scenario in summary["scenarios"] for controller in scenario["controllers"]]
    checks = [check for pair in pairs for check in pair["checks"]]
    if missed := sum(not check["passed"] for check in checks):
        return f"{missed:,} of {count(len(checks), 'check')} failed."
    if len(checks) == len(pairs):
        return "Every day was run. The campaign sets no criteria."
    return "Every controller meets its criteria in every scenario."


def mishap_sentences(controller: Part) -> Iterator[str]:
    """All that keeps a controller's figures in a scenario from being the whole story."""
    for status, what, treatment in (
        ("failed", "Failed on", "Such a day violates in every step, and the other means leave it out"),
        ("no_plan", "No plan for", "Such a day violates in every step, and is in no comparison"),
        ("no_data", "No data for", "Such a day is in no figure"),
    ):
        if days := [day for day in controller["days_not_simulated"] if day["status"] == status]:
            named = first_few([str(day["day"]) for day in days], _DAYS_NAMED)
            reason = days[0]["reason"].partition("\n")[0]
            yield f"{what} {count(len(days), 'day')} ({named}). {treatment}. Day {days[0]['day']}: {reason}"
    if "guard" in controller:
        yield guard_sentence(controller) + f" {RESERVES_CAVEAT}." * guard_acts(controller)
    if steps := controller["fallback_steps"]:
        yield f"It gave no usable answer in {count(steps, 'step')}."
    if setpoints := controller["unknown_setpoints"]:
        yield f"{count(setpoints, 'set-point')} named no actuator, and did nothing."
    if unknown := controller["unknown_steps"]:
        yield f"A solver failed, so {_and(list(unknown))} could not be known in some steps."
