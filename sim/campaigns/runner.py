"""Running a campaign: its plans, every day that its folder lacks, and the worst days in full."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import replace
from importlib import metadata
from pathlib import Path

from dispatch.plan import Plan
from hcng_base.errors import InputError
from monitoring.records.tables import write_json
from sim.campaigns.entries import DayEntry, EntriesJob, entries_of, entry_label, entry_name
from sim.campaigns.loading import Campaign, open_campaign
from sim.campaigns.opening import record_days
from sim.campaigns.plans import PLANS_FOLDER, plans_of
from sim.campaigns.results import DAYS_FOLDER, CampaignSummary, day_folder, store_results, summarise
from sim.campaigns.roster import ROSTER_FILE, roster_of
from sim.many_days.contenders import Contender
from sim.many_days.day_journal import REPORT, RESULTS, SUMMARY, TABLE, DayJournal, open_journal
from sim.many_days.workers import ProgressCallback, Workers
from sim.runs import folders

log = logging.getLogger(__name__)
_DAYS_WORTH_A_WORKER = 25
_OURS = (*RESULTS, ROSTER_FILE, PLANS_FOLDER, DAYS_FOLDER)


def run_campaign(
    file: str | Path,
    *,
    out: str | Path | None = None,
    overwrite: bool = False,
    retry_failed: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: ProgressCallback | None = None,
    reword: Callable[[str], str] = str,
) -> CampaignSummary:
    """Take each controller of a campaign's file through each scenario, and return the summary.

    With `out`, each day is stored in that folder as it finishes, and a second call runs only the days that are new or
    whose inputs have changed. `reword` is applied to the reason why a day was not simulated.
    With `retry_failed`, it also runs again the days on which the controller failed.
    """
    pool = Workers(workers, scheduler)
    folder = None if out is None else Path(out).expanduser()
    with open_campaign(file) as campaign:
        if folder:
            _require_inputs_safe(campaign, folder)
        inputs = {"command": "campaign", "release": metadata.version("hcng-sim"), "campaign's name": campaign.name}
        with open_journal(folder, inputs, overwrite) as journal:
            if folder:  # results of the campaign as it was must not outlive a kill
                afresh = (PLANS_FOLDER, DAYS_FOLDER) if overwrite else ()
                folders.clear(folder, (SUMMARY, TABLE, REPORT, ROSTER_FILE, *afresh))
            return _run(campaign, journal, folder, pool, progress, reword, retry_failed)


def _require_inputs_safe(campaign: Campaign, folder: Path) -> None:
    for path in campaign.inputs:
        if any(path.resolve().is_relative_to((folder / name).resolve()) for name in _OURS):
            raise InputError(f"{path}: is an input, and the results would replace it; choose another folder as `out`")


def _run(
    campaign: Campaign,
    journal: DayJournal,
    folder: Path | None,
    pool: Workers,
    progress: ProgressCallback | None,
    reword: Callable[[str], str],
    retry_failed: bool,
) -> CampaignSummary:
    plans = plans_of(campaign, folder, pool, progress)
    entries = list(entries_of(campaign, plans))
    roster = roster_of(campaign, plans, entries)
    if folder:
        write_json(folder / ROSTER_FILE, roster.model_dump(exclude_none=True), indent=None)
    retried = journal.review_failed([entry.key for entry in entries], retry_failed)
    if folder:  # a failed day that was opened must not pass for the new one
        folders.clear(folder, [day_folder(str(key)) for key in retried])
    _tell_of_earlier_days(entries, journal)
    try:
        for workers, group in _groups(campaign, entries, pool):
            with workers.contender.taking_days():
                _fill(journal, group, workers, _among_all(progress, entries, journal))
                if folder:
                    worst = _worst_labels(summarise(roster, journal.records, folder))
                    local = replace(workers, scheduler=None)  # a cluster has no disk in common with this process
                    record_days(folder, [entry for entry in group if entry.label in worst], journal.records, local)
    finally:
        summary = summarise(roster, journal.records, folder, reword)
        if folder:
            store_results(folder, summary)
    return summary


def _tell_of_earlier_days(entries: list[DayEntry], journal: DayJournal) -> None:
    missing = [entry for entry in entries if entry.key not in journal.records]
    if finished := len(entries) - len(missing):
        log.info("%s of %s days are already finished", f"{finished:,}", f"{len(entries):,}")
    earlier = {entry_name(key) for key in journal.records}
    if changed := sum(entry.label in earlier for entry in missing):
        log.info("%s days are run again, since their controller, scenario, case or plan has changed", f"{changed:,}")


def _groups(campaign: Campaign, entries: list[DayEntry], pool: Workers) -> Iterator[tuple[Workers, list[DayEntry]]]:
    """Each link takes its days in turn, and goes first since its program is waiting. All other days share the pool."""
    in_python: list[Contender] = []
    for controller in campaign.controllers:
        contender = controller.contender
        if controller.is_link:
            yield Workers(contender=contender), [entry for entry in entries if entry.contender is contender]
        else:
            in_python.append(contender)
    if in_python:
        users_code = next((contender for contender in in_python if contender.controller), Contender())
        group = [entry for entry in entries if any(entry.contender is contender for contender in in_python)]
        yield replace(pool, contender=users_code), group


def _among_all(progress: ProgressCallback | None, entries: list[DayEntry], journal: DayJournal) -> ProgressCallback:
    """Turns the progress of the next group into that of the campaign."""
    before = sum(entry.key in journal.records for entry in entries)
    return lambda finished, _: progress(before + finished, len(entries)) if progress else None


def _fill(journal: DayJournal, group: list[DayEntry], workers: Workers, progress: ProgressCallback) -> None:
    missing = {entry.key: entry for entry in group if entry.key not in journal.records}
    if planned := next((entry for entry in missing.values() if isinstance(entry.plan, Plan)), None):
        planned.simulation().step()  # compiles the plant's kernels once, before any worker needs them
    job = EntriesJob(missing)
    workers.fill(journal, job, list(missing), progress, _DAYS_WORTH_A_WORKER, job.lost, label=entry_name)


def _worst_labels(summary: CampaignSummary) -> set[str]:
    return {
        entry_label(scenario["name"], controller["name"], controller["worst_day"])
        for scenario in summary["scenarios"]
        for controller in scenario["controllers"]
        if controller["worst_day"] is not None
    }
