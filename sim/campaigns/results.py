"""From a campaign's roster and the records of its days to its summary, its table and its page."""

import re
import shlex
from collections.abc import Callable, Mapping
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hcng_base.notebook import Overview, ReadableDict, chosen_table
from monitoring.guard_counts import guard_cells
from monitoring.limits.verdicts import Check, checks
from monitoring.records.tables import write_csv, write_json
from monitoring.report.campaign_page import write_campaign_report
from monitoring.report.campaign_wording import FIGURES, DayRow, criteria_sentence
from sim.campaigns.criteria import KEY_OF
from sim.campaigns.differences import compare_controllers
from sim.campaigns.entries import entry_label, label_and_version
from sim.campaigns.roster import ROSTER_FILE, ListedScenario, Roster, load_roster
from sim.many_days.day_journal import JOURNAL, REPORT, SUMMARY, TABLE, DayKey, Record, open_journal
from sim.many_days.day_record import MISHAPS, OUTCOMES
from sim.many_days.rates import Days, not_simulated, shared_summary, step_counts

if TYPE_CHECKING:
    from pandas import DataFrame

SUMMARY_FORMAT = 1
DAYS_FOLDER = "campaign-days"
_SUMS = {"unserved_mwh": ("unserved_gas_mwh", "unserved_power_mwh"), "total_cost": ("cost", "unserved_cost")}
_HARM = ("plant_violation_minutes", "unserved_mwh", "violation_rate", "total_cost")  # the order that ranks days
Records = Mapping[DayKey, Record]


class CampaignSummary(ReadableDict):
    """The summary of a campaign, as a dict. It also gives its table of days."""

    def __init__(self, summary: dict[str, Any], rows: list[DayRow]) -> None:
        super().__init__(summary)
        self.rows = rows

    def to_dataframe(self, table: str = "days") -> "DataFrame":
        """The "days", as in days.csv, by scenario, controller and day."""
        import pandas as pd

        index = ["scenario", "controller", "day"]
        return chosen_table(table, {"days": lambda: pd.DataFrame(self.rows).set_index(index)})

    def checks(self) -> list[Check]:
        """Of all scenarios and controllers, each named SCENARIO/CONTROLLER/CRITERION."""
        return [
            Check(f"{scenario['name']}/{controller['name']}/{check['name']}", check["passed"], check["message"])
            for scenario in self["scenarios"]
            for controller in scenario["controllers"]
            for check in controller["checks"]
        ]

    def _overview(self) -> Overview:
        lines = {"Days": f"{self['days']:,} of {self['days_asked']:,}", "Criteria": criteria_sentence(self)}
        for scenario in self["scenarios"]:
            lines |= {f"{scenario['name']}: {it['b']}, {it['a']}": it["sentence"] for it in scenario["comparisons"]}
        return Overview(f"Campaign {self['campaign']}", lines)


def day_folder(key: str) -> str:
    """Where an entry is recorded in full, from the campaign's folder."""
    words = re.findall(r"[A-Za-z0-9]+", " ".join(label_and_version(key)))
    return f"{DAYS_FOLDER}/{'-'.join(words)[-100:]}"


def figures_of(day: Mapping[str, Any]) -> dict[str, float | None]:
    """Of a day's record or a run's summary. A figure that some step left unknown is None."""
    unknown = day.get("unknown_steps", {})
    figures = {key: None if key in unknown else day.get(key) for key in OUTCOMES}
    for key, terms in _SUMS.items():
        known = [value for term in terms if (value := figures[term]) is not None]
        figures[key] = sum(known) if len(known) == len(terms) else None
    if "marks" in day:
        counts = step_counts(dict(day))
        return {"violation_rate": counts["violating_steps"] / counts["steps"]} | figures
    return {"violation_rate": day.get("violation_rate")} | figures


def summarise(
    roster: Roster, records: Records, folder: Path | None, reword: Callable[[str], str] = str
) -> CampaignSummary:
    """`reword` is applied to the reason why a day was not simulated."""
    scenarios: list[dict[str, Any]] = []
    every_row = []
    guarded = any(controller.guard for controller in roster.controllers)
    for scenario in roster.scenarios:
        rows = {}
        controllers = []
        for name in (controller.name for controller in roster.controllers):
            keys = scenario.keys(name)
            finished = [_as_day(records[key], day, reword) for day, key in keys.items() if key in records]
            rows[name] = [_row(scenario.name, name, record, keys[record["day"]], folder) for record in finished]
            for row, record in zip(rows[name], finished, strict=True):
                row |= guard_cells(record) if guarded else {}
            controllers.append(_controller(scenario, name, finished, rows[name], roster.step_s))
            every_row += rows[name]
        comparisons = [
            compare_controllers(a.name, b.name, rows, same=a.digest == b.digest)
            for a, b in combinations(roster.controllers, 2)
        ]
        about = scenario.model_dump(exclude={"knots_s", "days", "limits", "versions"}, exclude_defaults=True)
        scenarios.append(about | {"days": len(scenario.days), "controllers": controllers, "comparisons": comparisons})
    pairs = [controller for scenario in scenarios for controller in scenario["controllers"]]
    summary = {
        "format": SUMMARY_FORMAT,
        "campaign": roster.name,
        "description": roster.description,
        "case": roster.case,
        "complete": all(pair["complete"] for pair in pairs),
        "passed": all(pair["passed"] for pair in pairs),
        **{key: sum(pair[key] for pair in pairs) for key in ("days", "days_asked", "days_failed")},
        "controllers": [
            controller.model_dump(exclude={"digest"}, exclude_none=True) for controller in roster.controllers
        ],
        "scenarios": scenarios,
    }
    return CampaignSummary(summary, every_row)


def _as_day(record: Record, day: DayKey, reword: Callable[[str], str]) -> Record:
    return record | {"day": day} | ({"reason": reword(record["reason"])} if "reason" in record else {})


def _row(scenario: str, controller: str, record: Record, key: str, folder: Path | None) -> DayRow:
    simulated = record["status"] == "simulated"
    recorded = folder and (folder / day_folder(key) / REPORT).is_file()
    return {
        "scenario": scenario,
        "controller": controller,
        "day": record["day"],
        "status": record["status"],
        **figures_of(record),
        **{key: record.get(key) for key in ("stock_mwh", "stock_worth")},
        **{key: record.get(key, 0) if simulated else None for key in MISHAPS},
        "reason": record.get("reason"),
        "folder": day_folder(key) if recorded else None,
    }


def _controller(
    scenario: ListedScenario, name: str, records: list[Record], rows: list[DayRow], step_s: int
) -> dict[str, Any]:
    """One controller in one scenario: what an ensemble would say of it, its verdicts, and its worst day."""
    statuses = [record["status"] for record in records]
    shared = shared_summary(Days([it for it in records if "marks" in it], step_s, np.array(scenario.knots_s)))
    simulated = [row for row in rows if row["status"] == "simulated"]
    summary = {
        "name": name,
        "complete": len(records) == len(scenario.days),
        "days": len(records),
        "days_asked": len(scenario.days),
        "days_without_plan": statuses.count("no_plan"),
        "days_without_data": statuses.count("no_data"),
        "days_not_simulated": not_simulated(records),
        **{key: value for key, value in shared.items() if key != "periods"},
        "daily_means": {key: _known_mean([row[key] for row in simulated]) for key in FIGURES},
        "worst_day": max(simulated, key=_harm)["day"] if simulated else None,
    }
    summary["daily_means"]["violation_rate"] = shared["violation_rate"]  # in which a day that failed counts
    found = checks(summary, scenario.limits[name], KEY_OF.__getitem__)
    if not summary["complete"]:
        found[1:] = [Check(check.name, False, "is not judged until every day has been run") for check in found[1:]]
    return summary | {"passed": all(check.passed for check in found), "checks": [check._asdict() for check in found]}


def _known_mean(values: list[float | None]) -> float | None:
    return None if not values or None in values else float(np.array(values).mean())


def _harm(row: DayRow) -> list[float]:
    return [np.inf if row[key] is None else row[key] for key in _HARM]


def store_results(folder: Path, summary: CampaignSummary) -> Path:
    """Write the summary, the table of days and the page, and return the page's path."""

    def command(row: DayRow) -> str:
        label = entry_label(row["scenario"], row["controller"], row["day"])
        end_of_options = ["--"] if label.startswith("-") else []
        return shlex.join(["hcng-sim", "open-day", *end_of_options, str(folder.absolute()), label])

    rows = summary.rows
    write_json(folder / SUMMARY, summary)
    write_csv(folder / TABLE, list(rows[0]) if rows else ["scenario", "controller", "day"], map(dict.values, rows))
    return write_campaign_report(folder / REPORT, summary, rows, command)


def is_campaign_folder(folder: Path) -> bool:
    """Whether a campaign has begun to run its days in it, and no run has taken it over."""
    return (folder / ROSTER_FILE).is_file() and (folder / JOURNAL).is_file() and not (folder / "run.json").exists()


def rebuild_results(folder: Path, reword: Callable[[str], str] = str) -> CampaignSummary:
    """Write a campaign's results again from the days that its folder holds, also after a kill."""
    roster = load_roster(folder)
    with open_journal(folder, {"command": "campaign"}) as journal:
        summary = summarise(roster, journal.records, folder, reword)
        store_results(folder, summary)
    return summary
