"""A run's frames and violations as DataFrames, and its summary in a few lines."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol

from hcng_base.arrays import Floats
from hcng_base.notebook import by_time, chosen_table, figure
from monitoring.frames import RunInfo, Violation

if TYPE_CHECKING:
    from pandas import DataFrame

RUN_TABLES = ("frames", "violations")


class KeptRun(Protocol):
    """What is kept of a run, in a folder or in memory."""

    @property
    def info(self) -> RunInfo: ...

    @property
    def frames(self) -> Floats: ...

    @property
    def violations(self) -> Sequence[Violation]: ...


def run_dataframe(run: KeptRun, table: str) -> "DataFrame":
    """One of the `RUN_TABLES`, indexed by time. A violation's time is its start."""

    def frames() -> "DataFrame":
        rows = run.frames
        step_s = run.info.step_s
        return by_time(range(0, len(rows) * step_s, step_s), rows, run.info.channels.names)

    def violations() -> "DataFrame":
        rows = sorted(run.violations, key=lambda episode: (episode.start_s, episode.channel, episode.kind))
        episodes = by_time((episode.start_s for episode in rows), rows, Violation._fields)
        return episodes.astype({"start_s": int, "end_s": int, "worst": float, "limit": float})  # even with no rows

    return chosen_table(table, {"frames": frames, "violations": violations})


def run_overview_lines(summary: Mapping[str, Any]) -> dict[str, str]:
    """The main figures of a summary. A run that was killed has none."""
    if "steps" not in summary:
        return {"Steps": "unknown, as the run is unfinished"}
    kinds = ", ".join(f"{kind}: {steps:,}" for kind, steps in summary["violating_steps_by_kind"].items() if steps)
    unserved = (f"{figure(summary[f'unserved_{what}_mwh'], ',.1f')} MWh of {what}" for what in ("gas", "power"))
    return {
        "Steps": f"{summary['steps']:,}" + ("" if summary["complete"] else ", unfinished"),
        "Violations": f"{summary['violation_rate']:.2%} of steps ({kinds})" if kinds else "none",
        "Highest HVF": figure(summary["max_hvf"], ".1%"),
        "Unserved": ", ".join(unserved),
        "Cost": figure(summary["cost"], ",.0f"),
    }
