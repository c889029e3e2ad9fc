"""A run's frames, violations and guard's moves as DataFrames, and its summary in a few lines."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol

from hcng_base.arrays import Floats
from hcng_base.notebook import by_time, chosen_table, figure
from monitoring.frames import RunInfo, Violation
from monitoring.guard_counts import RESERVES_CAVEAT, guard_acts, guard_text
from monitoring.guard_notes import GuardNote, Move

if TYPE_CHECKING:
    from pandas import DataFrame


class KeptRun(Protocol):
    """What is kept of a run, in a folder or in memory."""

    @property
    def info(self) -> RunInfo: ...

    @property
    def frames(self) -> Floats: ...

    @property
    def violations(self) -> Sequence[Violation]: ...

    def guard_notes(self) -> Iterable[GuardNote]: ...


def table_names(summary: Mapping[str, Any]) -> str:
    """The tables that a run with this summary has."""
    return "frames, violations" + ", guard" * ("guard" in summary)


def run_dataframe(run: KeptRun, table: str) -> "DataFrame":
    """One of a run's tables, indexed by time. A violation's time is its start, and a move's the end of its step."""

    def frames() -> "DataFrame":
        rows = run.frames
        step_s = run.info.step_s
        return by_time(range(0, len(rows) * step_s, step_s), rows, run.info.channels.names)

    def violations() -> "DataFrame":
        rows = sorted(run.violations, key=lambda episode: (episode.start_s, episode.channel, episode.kind))
        episodes = by_time((episode.start_s for episode in rows), rows, Violation._fields)
        return episodes.astype({"start_s": int, "end_s": int, "worst": float, "limit": float})  # even with no rows

    def guard() -> "DataFrame":
        times_s = []
        rows = []
        for note in run.guard_notes():
            soonest = (note.threats[0].channel, note.threats[0].breaks_s) if note.threats else (None, None)
            times_s += [note.time_s] * len(note.moves)
            rows += [(note.state, *move, *soonest) for move in note.moves]
        moves = by_time(times_s, rows, ("state", *Move._fields, "threatened", "breaks_s"))
        return moves.astype({"asked": float, "given": float, "at_s": int, "breaks_s": float})

    return chosen_table(table, {"frames": frames, "violations": violations, "guard": guard})


def guard_overview_lines(summary: Mapping[str, Any], unit: str) -> dict[str, str]:
    """What an overview of a guarded result says before any violation rate."""
    if not guard_acts(summary):
        return {"Guard": guard_text(summary)} if "guard" in summary else {}
    minutes = f"{figure(summary['plant_violation_minutes'], ',.1f')} {unit} beyond limits"
    return {"On the plant": minutes, "Guard": guard_text(summary), "Note": RESERVES_CAVEAT}


def run_overview_lines(summary: Mapping[str, Any]) -> dict[str, str]:
    """The main figures of a summary. A run that was killed has none."""
    if "steps" not in summary:
        return {"Steps": "unknown, as the run is unfinished"}
    kinds = ", ".join(f"{kind}: {steps:,}" for kind, steps in summary["violating_steps_by_kind"].items() if steps)
    unserved = (f"{figure(summary[f'unserved_{what}_mwh'], ',.1f')} MWh of {what}" for what in ("gas", "power"))
    return {
        "Steps": f"{summary['steps']:,}" + ("" if summary["complete"] else ", unfinished"),
        **guard_overview_lines(summary, "min"),
        "Violations": f"{summary['violation_rate']:.2%} of steps ({kinds})" if kinds else "none",
        "Highest HVF": figure(summary["max_hvf"], ".1%"),
        "Unserved": ", ".join(unserved),
        "Cost": figure(summary["cost"], ",.0f"),
    }
