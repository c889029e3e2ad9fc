"""What an outage did beyond what the day does without it, and the order of outages by that harm."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from math import inf
from typing import TYPE_CHECKING, Any, NamedTuple

from hcng_base.notebook import Overview, ReadableDict, chosen_table
from monitoring.frames import Frame, Observer, Violation, plant_limits, steps_beyond
from monitoring.guard_counts import GUARD_COLUMNS, guard_cells, guard_text, guard_total
from monitoring.report.outages_page import HARMS, harms_text
from sim.control.link import ControllerError
from sim.engine.simulation import Simulation
from sim.many_days.contenders import Contender
from sim.many_days.day_journal import FAILED, Record
from sim.many_days.day_record import OUTCOMES

if TYPE_CHECKING:
    from pandas import DataFrame

Row = dict[str, Any]  # one outage in the summary
_SUMMED = ("unserved_cost", "plant_violation_minutes", "unserved_gas_mwh", "unserved_power_mwh")
_FIGURES = (*OUTCOMES, "violation_rate", "fallback_steps")  # None for a day that failed
COLUMNS = (
    *("rank", "element", "at_s", "for_s", "harm", *_SUMMED, "cost", "time_to_first_limit_s", "first_limit"),
    *("first_limit_kind", "limits_most_broken", "violation_rate", "max_hvf", "fallback_steps", "unknown_figures"),
    *("reason", "rerun"),
)
_LISTED_LIMITS = 5
_LEAST_COST = 1.0  # a smaller difference in unserved cost is the solvers' rounding


class _Breach(NamedTuple):
    """The frames from `first_s` to `last_s` were beyond one limit of the plant."""

    kind: str
    channel: str
    side: int  # 1 above its limit, -1 below it, 0 without a reading
    first_s: int
    last_s: int


class _EndedViolations(Observer):
    def __init__(self) -> None:
        self.violations: list[Violation] = []

    def observe(self, frame: Frame) -> None:
        if frame.events:
            self.violations += (violation for violation in frame.events if violation.end_s is not None)

    def finish(self, summary: dict[str, Any], still_open: list[Violation]) -> None:
        self.violations += still_open


def record_day(simulation: Simulation, contender: Contender) -> Record:
    """Run a day to its end, and keep its summary and its violations of the plant's limits."""
    ended = _EndedViolations()
    try:
        summary = contender.run_day(simulation, [ended])
    except ControllerError as error:
        return {"status": FAILED, "reason": str(error)}
    del summary["step_time_s"]  # all else is the same on any machine
    on_plant = {(limit.kind, limit.channel.name) for limit in plant_limits(simulation.info.limits)}
    breaches = [
        [it.kind, it.channel, (it.worst > it.limit) - (it.worst < it.limit), it.start_s, it.end_s]
        for it in ended.violations
        if (it.kind, it.channel) in on_plant
    ]
    return {"status": "simulated", "revision": simulation.info.revision, "summary": summary, "breaches": breaches}


def _breaches(record: Record) -> list[_Breach]:
    return [_Breach(*row) for row in record["breaches"]]


def day_figures(record: Record, step_s: int) -> Row:
    """The summary that a run of the day gives, and the limits of the plant that it broke for longest."""
    if record["status"] == FAILED:
        return {"status": FAILED, "reason": record["reason"], **dict.fromkeys((*_FIGURES, "limits_most_broken"))}
    minutes = _minutes_by_limit(_breaches(record), step_s).most_common(_LISTED_LIMITS)
    most_broken = [{"kind": kind, "channel": channel, "minutes": length} for (kind, channel), length in minutes]
    return {"status": record["status"], "reason": None, **record["summary"], "limits_most_broken": most_broken}


def _minutes_by_limit(breaches: Iterable[_Breach], step_s: int) -> Counter[tuple[str, str]]:
    violations = (Violation(it.kind, "", it.channel, it.first_s, it.last_s, 0.0, 0.0) for it in breaches)
    return Counter({limit: steps * step_s / 60 for limit, steps in steps_beyond(violations, step_s).items()})


def harm_done(record: Record, baseline: Record | None, at_s: float, step_s: int) -> Row:
    """Which of `HARMS` an outage did, and when it broke limits that the baseline kept at the time.

    Of the limits that break in the same first step, the one that then stays broken longest is named.
    """
    row: Row = dict.fromkeys(("harm", "time_to_first_limit_s", "first_limit", "first_limit_kind", "new_violations_s"))
    if record["status"] == FAILED:
        return row | {"harm": "failed"}
    if baseline is None or baseline["status"] == FAILED:
        return row | {"harm": "unknown"}

    first_frame_s = (int(at_s // step_s) + 1) * step_s  # of the first step that the outage touches
    new = list(_new_breaches(_breaches(record), _breaches(baseline), first_frame_s, step_s))
    row["new_violations_s"] = _merged_s(new, step_s)
    if new:
        first = min(new, key=lambda breach: (breach.first_s, -breach.last_s, breach.channel))
        row["time_to_first_limit_s"] = first.first_s - at_s
        row["first_limit"] = first.channel
        row["first_limit_kind"] = first.kind

    if _unknown_figures(record["summary"]) or _unknown_figures(baseline["summary"]):
        return row | {"harm": "unknown"}
    if record["summary"]["unserved_cost"] - baseline["summary"]["unserved_cost"] >= _LEAST_COST:
        return row | {"harm": "unserved"}
    return row | {"harm": "limits" if new else "none"}


def _new_breaches(breaches: list[_Breach], usual: list[_Breach], from_s: int, step_s: int) -> Iterator[_Breach]:
    """What is left of the breaches from `from_s` on, without the frames in which the `usual` ones break that limit."""
    usual_by_channel = defaultdict(list)
    for breach in sorted(usual, key=lambda breach: breach.first_s):
        usual_by_channel[breach.kind, breach.channel].append(breach)
    for breach in breaches:
        first_s = max(breach.first_s, from_s)
        for known in usual_by_channel[breach.kind, breach.channel]:
            same_limit = known.side in (breach.side, 0)  # a lost reading breaks both sides
            if same_limit and known.first_s <= breach.last_s and known.last_s >= first_s:
                if known.first_s > first_s:
                    yield breach._replace(first_s=first_s, last_s=known.first_s - step_s)
                first_s = known.last_s + step_s
        if first_s <= breach.last_s:
            yield breach._replace(first_s=first_s)


def _merged_s(breaches: list[_Breach], step_s: int) -> list[list[int]]:
    """The times of the first and last frames of each stretch in which any of the limits is broken."""
    stretches: list[list[int]] = []
    for breach in sorted(breaches, key=lambda breach: breach.first_s):
        if stretches and breach.first_s <= stretches[-1][1] + step_s:
            stretches[-1][1] = max(stretches[-1][1], breach.last_s)
        else:
            stretches.append([breach.first_s, breach.last_s])
    return stretches


def _unknown_figures(figures: Row) -> list[str]:
    """Those that a failed day or a failed solver left unknown, in any step."""
    return [key for key in _SUMMED if figures[key] is None or key in figures["unknown_steps"]]


def ranked(rows: Iterable[Row]) -> list[Row]:
    """Worst first, each with its `rank` from 1. Outages that tie keep their order."""

    def harm(row: Row) -> tuple[float, ...]:
        first_s = row["time_to_first_limit_s"]
        return (
            row["status"] == FAILED,
            bool(_unknown_figures(row)),
            round((row["unserved_cost"] or 0) / _LEAST_COST),
            row["plant_violation_minutes"] or 0,
            -(inf if first_s is None else first_s),
            row["cost"] or 0,
        )

    return [{"rank": rank, **row} for rank, row in enumerate(sorted(rows, key=harm, reverse=True), 1)]


def totals(rows: Sequence[Row]) -> dict[str, Any]:
    """How many outages did each harm, and the sums of their figures. A sum with an unknown term is None."""
    unknown = {key for row in rows for key in _unknown_figures(row)}
    harms = Counter(row["harm"] for row in rows)
    sums = {key: None if key in unknown else sum(row[key] for row in rows) for key in _SUMMED}
    return {"outages": len(rows), "by_harm": {harm: harms[harm] for harm in HARMS}, **sums, **guard_total(rows)}


def table_columns(summary: dict[str, Any]) -> tuple[str, ...]:
    """The guard's come last, if there was one."""
    return COLUMNS + (GUARD_COLUMNS if "guard" in summary["totals"] else ())


def table_rows(summary: dict[str, Any]) -> Iterator[list[Any]]:
    """Each outage's `table_columns`, each a number, a text or None."""
    columns = table_columns(summary)
    return (_table_row(row | guard_cells(row), columns) for row in summary["outages"])


def _table_row(row: Row, columns: Sequence[str]) -> list[Any]:
    limits = (f"{limit['channel']} ({limit['minutes']:.10g} min)" for limit in row["limits_most_broken"] or ())
    texts = {"limits_most_broken": "; ".join(limits), "unknown_figures": "; ".join(_unknown_figures(row))}
    return [texts.get(column, row.get(column)) for column in columns]


class OutagesSummary(ReadableDict):
    """What `run_outages` returns: its summary, as a dict. It also gives its table."""

    def to_dataframe(self, table: str = "outages") -> "DataFrame":
        """The "outages", as in outages.csv, by their rank."""
        return chosen_table(table, {"outages": self._outages})

    def _outages(self) -> "DataFrame":
        import pandas as pd

        return pd.DataFrame(table_rows(self), columns=table_columns(self)).set_index("rank")

    def _overview(self) -> Overview:
        worst = [f"{row['element']} at {row['at_s']} s" for row in self["outages"][:3] if row["harm"] != "none"]
        lines = {"Outages": harms_text(self["totals"]), "Worst": ", ".join(worst)}
        lines |= {"Guard": guard_text(self["totals"]), "Tables": "outages"}
        return Overview(f"Single outages of {self['case']}", lines)
