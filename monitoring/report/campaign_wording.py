"""The figures in which a campaign compares controllers, and its findings as sentences."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from hcng_base.wording import distinct_reasons, first_few
from monitoring.guard_counts import RESERVES_CAVEAT, guard_acts
from monitoring.report.guard_headlines import guard_sentence
from monitoring.report.wording import count, number, stock_sentence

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
        wins = [name for name, difference in differences.items() if difference["better"] == winner]
        for its_days, names in _by_days(wins, differences).items():
            fewer = f", on the {count(its_days, 'day')} known for both" * (its_days < comparison["days"])
            sentences.append(f"{winner} is better than {loser} in {_and(names)}{fewer}.")
    stock = comparison["stock"]
    if reversible := [FIGURES[key].name for key in stock["could_reverse"]]:
        sentences.append(stock_sentence(a, b, stock["change_mwh"]))
        worth = number(abs(stock["worth"]), "", 3)
        sentences.append(
            f"At the gas price that is {worth} a day, which could reverse the finding in {_and(reversible)}."
        )
    if len(alike) == len(differences):
        sentences.append(f"{b} and {a} tied in every figure on {days}.")
    elif alike:
        sentences.append(f"No day differed in {_and(alike)}.")
    whom = "them apart" if len(undecided + alike) < len(differences) else f"{b} from {a}"
    for its_days, names in _by_days(undecided, differences).items():
        figures = "any figure" if len(names) == len(differences) else _and(names)
        these = "One day" if its_days == 1 else f"These {days}"
        if its_days < comparison["days"]:
            these = f"The {count(its_days, 'day')} known for both"
        sentences.append(
            f"{these} cannot tell {whom} in {figures}." if its_days else f"No day gives {figures} for both."
        )
    return " ".join(sentences)


def _by_days(names: Sequence[str], differences: Mapping[str, Part]) -> dict[int, list[str]]:
    """Figures by the number of days that they rest on."""
    groups: dict[int, list[str]] = {}
    for name in names:
        groups.setdefault(differences[name]["days"], []).append(name)
    return groups


def mean_text(controller: Part, key: str) -> str:
    """A controller's mean in a figure, marked if it leaves out days that the controller failed."""
    mean = controller["daily_means"][key]
    text = FIGURES[key].text(mean)
    if mean is None or not is_partial(controller, key):
        return text
    finished = controller["days"] - len(controller["days_not_simulated"])
    return f"{text} ({finished:,} of {count(finished + controller['days_failed'], 'day')})"


def is_partial(controller: Part, key: str) -> bool:
    """Whether that mean leaves out failed days, which may have been the hardest. The violation rate counts them."""
    return controller["days_failed"] > 0 and key != "violation_rate"


def passing_text(controller: Part) -> str:
    """Of a controller that failed no check. That it finished its days is a check, but no criterion."""
    return "passes" if len(controller["checks"]) > 1 else "no criteria"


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
            reasons = distinct_reasons((f"Day {day['day']}", day["reason"].partition("\n")[0]) for day in days)
            yield f"{what} {count(len(days), 'day')} ({named}). {treatment}. {'. '.join(reasons)}"
    if "guard" in controller:
        yield guard_sentence(controller) + f" {RESERVES_CAVEAT}." * guard_acts(controller)
    if steps := controller["fallback_steps"]:
        yield f"It gave no usable answer in {count(steps, 'step')}."
    if setpoints := controller["unknown_setpoints"]:
        yield f"{count(setpoints, 'set-point')} named no actuator, and did nothing."
    if unknown := controller["unknown_steps"]:
        yield f"A solver failed, so {_and(list(unknown))} could not be known in some steps."
