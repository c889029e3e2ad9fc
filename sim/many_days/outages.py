"""Each single outage in turn, as a whole day, beside the day without one."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w

from dispatch.plan import Plan
from hcng_base.errors import InputError, suggest
from hcng_base.files import write_text
from monitoring.frames import RunInfo
from monitoring.records.tables import write_csv, write_json
from monitoring.report.outages_page import write_outages_report
from scenarios.checks.targets import matching
from scenarios.loading import with_events
from scenarios.saving import save_case
from scenarios.schema.case import CASE_FORMAT, Case
from scenarios.schema.registry import KINDS
from scenarios.schema.script import Event
from sim.control.link import Link
from sim.control.user_code import AnyController, NamedCode
from sim.engine.simulation import Simulation, require_loaded
from sim.engine.weather import require_deviation, require_seed
from sim.guard.settings import Guard
from sim.many_days.contenders import Contender
from sim.many_days.day_journal import (
    FAILED,
    JOURNAL,
    REPORT,
    SUMMARY,
    DayJournal,
    Record,
    case_inputs,
    open_journal,
    plan_digest,
    require_usable,
)
from sim.many_days.outage_harm import (
    OutagesSummary,
    day_figures,
    harm_done,
    ranked,
    record_day,
    table_columns,
    table_rows,
    totals,
)
from sim.many_days.workers import ProgressCallback, Workers
from sim.runs import folders

SUMMARY_FORMAT = 1
DEFAULT_FOR_S = 4 * 3600  # long enough for a pipeline's line pack to run down
TABLE = "outages.csv"
CASE_FILE = "outages-case.toml"
PLAN_FILE = "outages-plan.json"
MODEL_FILE = "outages-guard-model.toml"
EVENTS_FOLDER = "outages-events"
_OWN_FILES = (TABLE, CASE_FILE, MODEL_FILE, EVENTS_FOLDER)
_BASELINE = "without an outage"  # its key in the journal
_DAYS_WORTH_A_WORKER = 20
_LONGEST_S = 1e8
_NO_EQUIPMENT = ("system", "gas", "bus", "node")

Rerun = Callable[[Path | None], str]  # from an outage's file of events, or None for no outage, to how to run that day


class Outage(NamedTuple):
    """One element, out of service for a while."""

    element: str  # as kind/name
    event_kind: str
    number: int  # its place among all the case's elements that can have an outage, from 1
    at_s: float
    for_s: float

    @property
    def key(self) -> str:
        """Its day in the journal."""
        return f"without {self.element} from {self.at_s} s"

    @property
    def event(self) -> Event:
        """What a run's script holds for it."""
        return Event(kind=self.event_kind, target=self.element, start_s=self.at_s, end_s=self.at_s + self.for_s)

    @property
    def events_file(self) -> str:
        """Within the folder of results. The number keeps apart names that differ only in what a path cannot hold."""
        safe_name = re.sub(r"[^A-Za-z0-9]+", "-", self.element).strip("-")[:60]
        return f"{EVENTS_FOLDER}/{self.at_s}s-{self.number}-{safe_name}.toml"


def outage_events(case: Case) -> dict[str, str]:
    """For each element whose kind declares an outage, the kind of event that takes it out."""
    return {f"{kind.name}/{it.name}": kind.outage for kind in KINDS if kind.outage for it in kind.elements(case)}


def chosen_outages(
    case: Case, at_s: float | Iterable[float] | None, for_s: float, elements: str | Iterable[str] | None
) -> list[Outage]:
    """Each chosen element at each time. The arguments are those of `run_outages`."""
    events = outage_events(case)
    if not events:
        raise InputError(f"the case {case.name!r} has no element that can have an outage; choose another case")
    chosen = _matched(elements, list(events))
    if not (_is_number(for_s) and 1 <= for_s <= _LONGEST_S):
        raise InputError(f"`for_s` is {for_s!r:.40}; expected seconds, from 1 to {_LONGEST_S:,.0f}")
    return [
        Outage(element, event_kind, number, time_s, _plain(for_s))
        for time_s in _times_s(at_s, case.time.horizon_s)
        for number, (element, event_kind) in enumerate(events.items(), 1)
        if element in chosen
    ]


def _times_s(at_s: Any, day_s: float) -> list[float]:
    times_s = _one_or_more("at_s", day_s // 2 if at_s is None else at_s)
    for time_s in times_s:
        if not (_is_number(time_s) and 0 <= time_s < day_s):
            raise InputError(f"`at_s` is {time_s!r:.40}; expected seconds from 0 to below the day's {day_s:.0f}")
    return sorted(set(map(_plain, times_s)))


def _matched(patterns: Any, names: list[str]) -> set[str]:
    chosen = set()
    for pattern in _one_or_more("elements", "*" if patterns is None else patterns):
        found = matching(pattern, names) if isinstance(pattern, str) else []
        if not found:
            kinds = dict.fromkeys(f"{name.partition('/')[0]}/*" for name in names)
            advice = suggest(str(pattern), [*kinds, *names])
            raise InputError(f"`elements` {pattern!r:.80} matches nothing that can have an outage; {advice}")
        chosen.update(found)
    return chosen


def _one_or_more(parameter: str, given: Any) -> list[Any]:
    values = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not values:
        raise InputError(f"`{parameter}` is empty; give at least one, or leave it out")
    return values


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _plain(seconds: float) -> float:
    """So that 3600 and 3600.0 give one key and one file."""
    return int(seconds) if seconds == int(seconds) else float(seconds)


@dataclass(frozen=True)
class _OutageDay:
    case: Case
    plan: Plan
    deviation: str
    seed: int
    contender: Contender
    outages: dict[str, Outage]  # by their keys

    def __call__(self, key: str) -> Record:
        case = self.case if key == _BASELINE else with_events(self.case, [self.outages[key].event])
        simulation = Simulation(case, self.plan, deviation=self.deviation, seed=self.seed)
        return {"day": key, **record_day(simulation, self.contender)}

    def lost(self, key: str, reason: str) -> Record:
        return {"day": key, "status": FAILED, "reason": reason}


def run_outages(
    case: Case,
    plan: Plan,
    *,
    at_s: float | Sequence[float] | None = None,
    for_s: float = DEFAULT_FOR_S,
    elements: str | Sequence[str] | None = None,
    deviation: str = "zero",
    seed: int = 0,
    out: str | Path | None = None,
    overwrite: bool = False,
    retry_failed: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: ProgressCallback | None = None,
    controller: AnyController | Contender | None = None,
    deadline_ms: float | None = None,
    guard: Guard | bool = False,
    rerun: Rerun | None = None,
) -> OutagesSummary:
    """Simulate the day once for each single outage, and once without any, and return them ranked by harm.

    Each element is taken out at each of `at_s`, by default halfway through the day, for `for_s` seconds. `elements`
    chooses some by name, with * for any text. With `out`, a second call adds only the outages that the folder lacks.
    With `retry_failed`, it also runs again the days on which the controller failed.
    The results then say how to record each day in full: in Python, unless `rerun(events_file)` words it otherwise.
    With `guard`, every day is guarded, the one without an outage too.
    """
    require_loaded(case, "None" if plan is None else plan)
    require_deviation(deviation)
    require_seed(seed)
    outages = chosen_outages(case, at_s, for_s, elements)
    contender = Contender.of(controller, deadline_ms).with_guard(guard, case)
    pool = Workers(workers, scheduler, contender)
    folder = None if out is None else Path(out)
    job = _OutageDay(case, plan, deviation, int(seed), contender, {outage.key: outage for outage in outages})
    info = Simulation(case, plan, deviation=deviation, seed=job.seed).info
    plan.warn_of_certificate(case)
    inputs = outages_inputs(case, for_s, deviation, job.seed, contender) | {"plan": plan_digest(plan)}
    if folder:
        require_folder(folder, inputs, overwrite)
    with open_journal(folder, inputs, overwrite) as journal:
        if folder:
            _store_inputs(folder, job, overwrite)
        journal.review_failed([_BASELINE, *job.outages], retry_failed)
        try:
            pool.fill(journal, job, [_BASELINE, *job.outages], progress, _DAYS_WORTH_A_WORKER, job.lost)
        finally:
            summary = _summary(job, journal, info)
            if folder:
                _add_reruns(summary, folder.absolute(), rerun or _python_rerun(folder.absolute(), job))
                _store_results(folder, summary)
    return OutagesSummary(summary)


def outages_inputs(case: Case, for_s: float, deviation: str, seed: int, contender: Contender) -> dict[str, Any]:
    """What all the days in a folder share, besides the plan. Times and elements may be added later."""
    shared = {"duration": float(for_s), "deviation": deviation, "seed": seed, "controller": contender.identity}
    return case_inputs("outages", case) | shared


def require_folder(folder: Path, inputs: dict[str, Any], overwrite: bool) -> None:
    """Refuse a folder that holds other results than those of these inputs."""
    require_usable(folder, inputs, overwrite)
    if not (folder / JOURNAL).is_file():
        folders.require_free(folder, _OWN_FILES, overwrite)


def _summary(job: _OutageDay, journal: DayJournal, info: RunInfo) -> dict[str, Any]:
    outages = job.outages.values()
    baseline = journal.records.get(_BASELINE)
    rows = ranked(
        {"element": outage.element, "event": outage.event_kind, "at_s": outage.at_s, "for_s": outage.for_s}
        | harm_done(record, baseline, outage.at_s, info.step_s)
        | day_figures(record, info.step_s)
        | {"events_file": outage.events_file}
        for outage in outages
        if (record := journal.records.get(outage.key))
    )
    times_s = sorted({outage.at_s for outage in outages})
    never_out = {channel.kind for channel in info.channels} - {kind.name for kind in KINDS if kind.outage}
    return {
        "format": SUMMARY_FORMAT,
        "case": job.case.name,
        "complete": baseline is not None and len(rows) == len(outages),
        "outages_asked": len(outages),
        "at_s": times_s,
        "for_s": next(iter(outages)).for_s,
        "day_s": info.steps * info.step_s,
        "step_s": info.step_s,
        "deviation": job.deviation,
        "seed": job.seed,
        "controller": job.contender.name,
        "kinds_without_outage": sorted(never_out.difference(_NO_EQUIPMENT)),
        "totals": totals(rows),
        "totals_by_time": [{"at_s": at_s} | totals([row for row in rows if row["at_s"] == at_s]) for at_s in times_s],
        "baseline": day_figures(baseline, info.step_s) if baseline else None,
        "outages": rows,
    }


def _store_inputs(folder: Path, job: _OutageDay, overwrite: bool) -> None:
    """All that a single run of any of the days needs, but for the controller."""
    if overwrite:
        folders.clear(folder, _OWN_FILES)
    save_case(job.case, folder / CASE_FILE, overwrite=True)
    job.plan.save(folder / PLAN_FILE)
    if job.contender.guard and job.contender.guard.model:
        save_case(job.contender.guard.model, folder / MODEL_FILE, overwrite=True)
    for outage in job.outages.values():
        script = {"format": CASE_FORMAT, "events": [outage.event.model_dump(exclude_defaults=True)]}
        write_text(folder / outage.events_file, tomli_w.dumps(script))


def _add_reruns(summary: dict[str, Any], folder: Path, rerun: Rerun) -> None:
    if summary["baseline"]:
        summary["baseline"]["rerun"] = rerun(None)
    for row in summary["outages"]:
        row["rerun"] = rerun(folder / row["events_file"])


def _python_rerun(folder: Path, job: _OutageDay) -> Rerun:
    """A controller that was given as an object goes by its name, and a link as `link`."""
    name = job.contender.controller_name
    controller = job.contender.controller
    if isinstance(controller, Link):
        name = "link"
    elif controller is None or isinstance(controller, NamedCode):
        name = repr(name)

    def call(events_file: Path | None) -> str:
        events = f", {str(events_file)!r}" if events_file else ""
        case = f"hcng_sim.load_case({str(folder / CASE_FILE)!r}{events})"
        plan = f"hcng_sim.load_plan({str(folder / PLAN_FILE)!r})"
        settings = f"deviation={job.deviation!r}, seed={job.seed}, controller={name}"
        settings += _guard_argument(folder, job.contender.guard)
        return f"hcng_sim.run({case}, {plan}, {settings}, keep_frames=True)"

    return call


def _guard_argument(folder: Path, guard: Guard | None) -> str:
    if guard is None:
        return ""
    settings = ["advise=True"] if guard.advise else []
    settings += [f"model=hcng_sim.load_case({str(folder / MODEL_FILE)!r})"] if guard.model else []
    return f", guard=hcng_sim.Guard({', '.join(settings)})" if settings else ", guard=True"


def _store_results(folder: Path, summary: dict[str, Any]) -> None:
    write_json(folder / SUMMARY, summary)
    write_csv(folder / TABLE, table_columns(summary), table_rows(summary))
    write_outages_report(folder / REPORT, summary)
