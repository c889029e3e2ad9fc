"""A study's page: its table, its charts, and why some variants have no plan."""

from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np

from monitoring.report.charts import DARK, INK, MID, PLANNED, Axis, Chart, Layer, levels, line, plain, side_by_side
from monitoring.report.markup import Html, folded, note, table
from monitoring.report.page import Section, write_page
from monitoring.report.study_table import Column, Presentation, Row, cells, setting

_STROKES = ((INK, "solid"), (PLANNED, "solid"), (DARK, "dash"), (PLANNED, "dash"), (MID, "solid"), (INK, "dot"))


def write_study_page(path: Path, summary: dict[str, Any], presentation: Presentation) -> Path:
    rows = summary["rows"]
    refusals = [
        folded(f"{row['variant']}, {row['about']}: {row['status']}", *map(note, row["reason"].splitlines()))
        for row in rows
        if row["reason"]
    ]
    tables = [
        Section(title or "Table", [_table(rows, columns)]) for title, columns in presentation.filled(summary).items()
    ]
    sections = [
        Section("Charts", [_charts(summary, presentation)] if any(not row["reason"] for row in rows) else []),
        *tables,
        Section("What the figures mean", [note(presentation.note)] if presentation.note else []),
        Section("Without a plan", refusals),
    ]
    return write_page(path, summary["title"], setting(summary, presentation), [], sections)


def _table(rows: list[Row], columns: list[Column]) -> Html:
    header = ["Variant", "What", *(column.title for column in columns)]
    return table(header, (cells(row, columns) for row in rows), text_columns=2)


def _charts(summary: dict[str, Any], presentation: Presentation) -> Html:
    rows = summary["rows"][0 if presentation.chart_first else 1 :]
    x_title = summary["x_title"]
    remarks = [] if presentation.chart_first else [f"{summary['rows'][0]['variant']} is in the table only"]
    if x_title:
        places = sorted({row["x"] for row in rows if row["x"] is not None}) or [0]
        room = 0.03 * (places[-1] - places[0]) or 1
        axis = Axis({"title": {"text": plain(x_title)}, "range": [places[0] - room, places[-1] + room]}, {})
        if any(row["reason"] for row in rows):
            remarks.append("a missing point has no plan")
    else:
        axis = Axis({"type": "category", "range": [-0.5, len(rows) - 0.5]}, {})
    draw = _curves if x_title else _bars
    charts = [
        Chart(column.chart, column.title, axis, draw(rows, column), "; ".join(remarks), include=[0, 0.1])
        for columns in presentation.filled(summary).values()
        for column in columns
        if column.chart
    ]
    return side_by_side(charts)


def _bars(rows: list[Row], column: Column) -> list[Layer]:
    labels = [plain(row["variant"]) + (f"<br>{row['status']}" if row["reason"] else "") for row in rows]
    bars = {"type": "bar", "name": "", "x": labels, "y": list(map(column.value, rows)), "width": 0.5}
    return [Layer("", PLANNED, "area", [bars | {"marker": {"color": PLANNED}}])]


def _curves(rows: list[Row], column: Column) -> list[Layer]:
    layers = []
    names = dict.fromkeys(row["curve"] for row in rows if row["x"] is not None)
    for name, (colour, dash) in zip(names, cycle(_STROKES)):
        points = [row for row in rows if row["curve"] == name and row["x"] is not None]
        layer = line(name, np.array(list(map(column.value, points)), float), colour, dash)
        placed = {"x": [row["x"] for row in points], "mode": "lines+markers"}
        layers.append(layer._replace(traces=[trace | placed for trace in layer.traces]))
    flat = ((row["variant"], column.value(row)) for row in rows if row["x"] is None)
    return layers + [levels(name, [value]) for name, value in flat if value is not None]
