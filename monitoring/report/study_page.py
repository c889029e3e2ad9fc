"""A study's page: its table, its charts, and why some variants have no plan."""

from collections.abc import Callable
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np

from monitoring.report.charts import DARK, INK, MID, PLANNED, Axis, Chart, Layer, levels, line, plain, side_by_side
from monitoring.report.markup import Html, folded, note, table
from monitoring.report.page import Section, write_page
from monitoring.report.study_table import HEADER, cells, setting

Row = dict[str, Any]
Measure = Callable[[Row], float | None]
_STROKES = ((INK, "solid"), (PLANNED, "solid"), (DARK, "dash"), (PLANNED, "dash"), (MID, "solid"), (INK, "dot"))


def write_study_page(path: Path, summary: dict[str, Any]) -> Path:
    rows = summary["rows"]
    meaning = note(
        "The model's rate is how often a normal error with mean √γ1 σ and variance γ2 σ²",
        "exceeds its reserves. The plant's rates count every limit, minute by minute, under the case's own errors.",
    )
    refusals = [
        folded(f"{row['variant']}, {row['about']}: {row['status']}", *map(note, row["reason"].splitlines()))
        for row in rows
        if row["reason"]
    ]
    sections = [
        Section("Charts", [_charts(summary)] if any(not row["reason"] for row in rows) else []),
        Section("Table", [meaning, table(HEADER, map(cells, rows), text_columns=2)]),
        Section("Without a plan", refusals),
    ]
    return write_page(path, summary["title"], setting(summary), [], sections)


def _percent(rate: float | None) -> float | None:
    return None if rate is None else 100 * rate


def _on_plant(key: str) -> Measure:
    return lambda row: _percent((row["plant"] or {}).get(key))


def _charts(summary: dict[str, Any]) -> Html:
    rate = "Violation rate (%)"
    measures: list[tuple[str, str, Measure]] = [
        ("Cost above the deterministic plan", "Cost", lambda row: row["cost_above_deterministic"]),
        ("Worst period, in the model", rate, lambda row: _percent(row["model_worst_period_violation_rate"])),
        ("Worst period, on the plant", rate, _on_plant("worst_period_violation_rate")),
        ("All steps, on the plant", rate, _on_plant("violation_rate")),
    ]
    rows, x_title = summary["rows"][1:], summary["x_title"]  # the first would only stretch the scales
    remark = f"{summary['rows'][0]['variant']} is in the table only"
    if x_title:
        places = sorted({row["x"] for row in rows if row["x"] is not None}) or [0]
        room = 0.03 * (places[-1] - places[0]) or 1
        axis = Axis({"title": {"text": plain(x_title)}, "range": [places[0] - room, places[-1] + room]}, {})
        remark += "; a missing point has no plan" * any(row["reason"] for row in rows)
    else:
        axis = Axis({"type": "category", "range": [-0.5, len(rows) - 0.5]}, {})
    draw = _curves if x_title else _bars
    charts = [
        Chart(title, y_title, axis, draw(rows, measure), remark, include=[0, 0.1])
        for title, y_title, measure in measures[: None if summary["days"] else 2]
    ]
    return side_by_side(charts)


def _bars(rows: list[Row], measure: Measure) -> list[Layer]:
    labels = [plain(row["variant"]) + (f"<br>{row['status']}" if row["reason"] else "") for row in rows]
    bars = {"type": "bar", "name": "", "x": labels, "y": list(map(measure, rows)), "width": 0.5}
    return [Layer("", PLANNED, "area", [bars | {"marker": {"color": PLANNED}}])]


def _curves(rows: list[Row], measure: Measure) -> list[Layer]:
    layers, names = [], dict.fromkeys(row["curve"] for row in rows if row["x"] is not None)
    for name, (colour, dash) in zip(names, cycle(_STROKES)):
        points = [row for row in rows if row["curve"] == name and row["x"] is not None]
        layer = line(name, np.array(list(map(measure, points)), float), colour, dash)
        placed = {"x": [row["x"] for row in points], "mode": "lines+markers"}
        layers.append(layer._replace(traces=[trace | placed for trace in layer.traces]))
    flat = ((row["variant"], measure(row)) for row in rows if row["x"] is None)
    return layers + [levels(name, [value]) for name, value in flat if value is not None]
