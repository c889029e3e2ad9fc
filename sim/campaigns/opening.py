"""Running a day of a campaign again, to record it in full as an ordinary run."""

import json
import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dispatch.plan import Plan
from hcng_base.errors import InputError, suggest
from monitoring.report import write_report
from sim.campaigns.entries import DayEntry, entries_of, entry_label
from sim.campaigns.loading import open_campaign
from sim.campaigns.plans import plans_of
from sim.campaigns.results import Records, day_folder, figures_of, store_results, summarise
from sim.campaigns.roster import Roster, load_roster
from sim.control.link import ControllerError, Link
from sim.many_days.day_journal import REPORT, SUMMARY, DayJournal, Record, open_journal
from sim.many_days.workers import Workers
from sim.runs.new_run import run

log = logging.getLogger(__name__)
_DAYS_WORTH_A_WORKER = 8


@dataclass(frozen=True)
class _RecordingJob:
    entries: dict[str, DayEntry]
    folder: Path

    def __call__(self, key: str) -> Record:
        entry = self.entries[key]
        day = entry.day

        def run_recorded(link: Link | None) -> dict[str, Any]:
            assert isinstance(entry.plan, Plan)
            out = self.folder / day_folder(key)
            deviation = day.real or "model"
            return run(
                entry.case,
                entry.plan,
                out=out,
                overwrite=True,
                deviation=deviation,
                seed=day.seed,
                controller=link,
                guard=entry.contender.guard or False,
            )

        try:
            return {"day": key, "figures": figures_of(entry.contender.take_day(run_recorded))}
        except ControllerError as error:
            return self.lost(key, str(error))

    def lost(self, key: str, reason: str) -> Record:
        return {"day": key, "reason": reason}


def _is_recorded(folder: Path) -> bool:
    with suppress(OSError, ValueError, AttributeError):
        return json.loads((folder / SUMMARY).read_bytes()).get("complete") and (folder / REPORT).is_file()
    return False


def record_days(folder: Path, entries: list[DayEntry], records: Records, workers: Workers) -> None:
    """Record each entry that is not yet recorded to its end, and warn of any that does not go as it did before."""
    missing = {entry.key: entry for entry in entries if not _is_recorded(folder / day_folder(entry.key))}
    job = _RecordingJob(missing, folder.absolute())
    again = DayJournal()
    workers.fill(again, job, list(missing), None, _DAYS_WORTH_A_WORKER, job.lost, work="Days to record in full")
    for key, entry in missing.items():
        record = again.records[key]
        if "reason" in record:
            log.warning("Warning: %s is recorded up to where it failed: %s", entry.label, record["reason"])
            with suppress(InputError):  # a day that hung or crashed has not written its own
                write_report(folder / day_folder(key))
        if record.get("figures") != (None if "reason" in records[key] else figures_of(records[key])):
            log.warning(
                "Warning: %s went otherwise when it was recorded, so its run differs from its row. The controller "
                "does not repeat itself, or something that it reads has changed; if so, give it another version",
                entry.label,
            )


def open_day(folder: Path, label: str, file: Path | None = None, reword: Callable[[str], str] = str) -> Path:
    """Record the day SCENARIO/CONTROLLER/DAY of a campaign's folder, link it from the page, and return its folder.

    `file` is the campaign's, if it has moved.
    """
    roster = load_roster(folder)
    key = _key_of(roster, label)
    with open_journal(folder, {"command": "campaign"}) as journal:
        record = journal.records.get(key)
        if record is None:
            raise InputError(f"{label}: has not been run yet; run the campaign again, which continues it")
        if record["status"] in ("no_plan", "no_data"):
            raise InputError(f"{label}: was not simulated, so there is nothing to record: {record['reason']}")
        if not _is_recorded(folder / day_folder(key)):
            _record_as_before(folder, file or Path(roster.file), label, key, journal.records)
        store_results(folder, summarise(roster, journal.records, folder, reword))
    return folder / day_folder(key)


def _key_of(roster: Roster, label: str) -> str:
    keys = {
        entry_label(scenario.name, controller.name, day): key
        for scenario in roster.scenarios
        for controller in roster.controllers
        for day, key in scenario.keys(controller.name).items()
    }
    if label not in keys:
        raise InputError(f"the campaign has no day {label!r}, as SCENARIO/CONTROLLER/DAY; {suggest(label, keys)}")
    return keys[label]


def _record_as_before(folder: Path, file: Path, label: str, key: str, records: Records) -> None:
    if not file.is_file():
        raise InputError(f"{file}: the campaign's file is not there; say where it is with `campaign_file`")
    with open_campaign(file) as campaign:
        entries = entries_of(campaign, plans_of(campaign, folder, None))
        entry = next((entry for entry in entries if entry.key == key), None)
        if entry is None:
            raise InputError(
                f"{label}: its controller, scenario, case or plan has changed since it was run, so it cannot be "
                f"repeated; undo the change, or run {file} again for the days as they now are"
            )
        record_days(folder, [entry], records, Workers(contender=entry.contender))
