"""A study's summary as a table for a spreadsheet."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from monitoring.tables import write_csv

_RATES = ("violation_rate", "worst_period_violation_rate", "day_violation_rate")
_PLAIN = (
    *("variant", "about", "status", "risk", "band_sigmas", "cost", "cost_above_deterministic", "reserve_cost"),
    *("model_violation_rate", "model_worst_period_violation_rate"),
)


def write_study_csv(path: Path, summary: dict[str, Any]) -> None:
    rows = [dict(_cells(row)) for row in summary["rows"]]
    header = [*dict.fromkeys(key for row in sorted(rows, key=len, reverse=True) for key in row), "reason"]
    lines = (
        [*(cells.get(key) for key in header[:-1]), " ".join((row["reason"] or "").split())]
        for cells, row in zip(rows, summary["rows"], strict=True)
    )
    write_csv(path, header, lines)


def _cells(row: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    yield from ((key, row[key]) for key in _PLAIN)
    plant = row["plant"] or {}
    for rate in _RATES:
        yield f"plant_{rate}", plant.get(rate)
        low, high = plant.get(f"{rate}_ci95") or (None, None)
        yield f"plant_{rate}_ci95_low", low
        yield f"plant_{rate}_ci95_high", high
    yield from ((f"plant_{key}", plant.get(key)) for key in ("cost", "max_hvf", "physical_violation_rate"))
    for kind, rates in plant.get("by_kind", {}).items():
        yield f"plant_{kind}_violation_rate", rates["violation_rate"]
