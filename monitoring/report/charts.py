"""Charts as plain plotly.js dictionaries. Titles and legends are HTML, so they wrap on a narrow screen."""

import base64
import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from html import escape
from typing import Any, NamedTuple

import numpy as np

from hcng_base.arrays import Flags, Floats
from monitoring.report.markup import Html, tag
from monitoring.report.wording import DAY_S

# Greys differ in lightness. The one strong colour, Okabe and Ito's vermilion, is kept for what is abnormal.
INK = "#23292f"
DARK = "#66727e"
MID = "#9ca8b3"
LIGHT = "#cbd3da"
PALE = "#e9edf0"
PLANNED = "#5b8db8"
ALARM = "#d55e00"

_MIDNIGHT = datetime(2001, 1, 1)  # on a date axis from here, the year and the day of the year both count from 1


class Layer(NamedTuple):
    """One thing drawn, and its entry in the legend."""

    name: str
    colour: str
    swatch: str  # "solid", "dash", "dot" or "area"
    traces: Sequence[dict[str, Any]] = ()
    shapes: Sequence[dict[str, Any]] = ()


@dataclass(frozen=True)
class Axis:
    """A horizontal axis, and where on it the values of a trace lie."""

    layout: dict[str, Any]
    positions: dict[str, Any]


def number_axis(title: str, values: Floats) -> Axis:
    return Axis({"title": {"text": plain(title)}}, {"x": values})


def clock_axis(end_s: int, points: int, start_s: int = 0) -> Axis:
    """Evenly spaced points from `start_s` to `end_s`. All such axes on a page zoom together."""
    day = "" if end_s <= DAY_S else "day %-j" if end_s < 365 * DAY_S else "year %-y, day %-j"
    below = day and f"\n{day}"
    spacing_ms = 1000 * (end_s - start_s) / max(points - 1, 1)
    layout = {
        "type": "date",
        "range": [_date(start_s), _date(end_s or 60)],
        "hoverformat": f"{day} %H:%M{':%S' if spacing_ms % 60_000 and not day else ''}".strip(),
        "tickformatstops": [
            {"dtickrange": [None, 59_999], "value": f"%H:%M:%S{below}"},
            {"dtickrange": [60_000, 1000 * DAY_S - 1], "value": f"%H:%M{below}"},
            {"dtickrange": [1000 * DAY_S, None], "value": day or "%H:%M"},
        ],
    }
    return Axis(layout, {"x0": _date(start_s), "dx": spacing_ms or 1})


def _date(time_s: float) -> str:
    return (_MIDNIGHT + timedelta(seconds=time_s)).isoformat(" ", "milliseconds")


def plain(text: str) -> str:
    """Text that plotly.js shows as it is, without reading its own tags or templates in it."""
    return escape(text, quote=False).replace("%", "&#37;").replace("$", "&#36;")


def _scatter(name: str, values: Floats, colour: str, width: float, dash: str = "solid", **more: Any) -> dict[str, Any]:
    stroke = {"color": colour, "width": width, "dash": {"dash": "5px,3px", "dot": "2px,2px"}.get(dash, dash)}
    mode = "lines" if len(values) > 1 else "markers"
    dot = {"color": colour, "size": 4.5}
    return {"name": plain(name), "y": values, "mode": mode, "line": stroke, "marker": dot, **more}


def line(name: str, values: Floats, colour: str = INK, dash: str = "solid") -> Layer:
    return Layer(name, colour, dash, [_scatter(name, values, colour, 1.4, dash)])


def stacked(name: str, values: Floats, colour: str) -> Layer:
    """An area on top of the chart's earlier `stacked` layers."""
    return Layer(name, colour, "area", [_scatter(name, values, colour, 0, stackgroup="stack", fillcolor=colour)])


def band(name: str, low: Floats, high: Floats, colour: str = PALE) -> Layer:
    """The area between two curves. Nested bands, widest first, make a fan."""
    bottom = _scatter(f"{name}, bottom", low, colour, 0)
    return Layer(
        name, colour, "area", [bottom, _scatter(f"{name}, top", high, colour, 0, fill="tonexty", fillcolor=colour)]
    )


def levels(name: str, values: Iterable[float]) -> Layer:
    """Horizontal lines, such as limits."""
    across = {
        "type": "line",
        "xref": "paper",
        "x0": 0,
        "x1": 1,
        "line": {"color": DARK, "width": 1.4, "dash": "2px,2px"},
    }
    return Layer(name, DARK, "dot", shapes=[{**across, "y0": value, "y1": value} for value in values])


def flagged(name: str, values: Floats, where: Flags) -> Layer:
    """The abnormal stretches of a curve, thick and in colour. Dots at their ends keep the briefest visible."""
    beside = np.pad(where, 1)
    ends = where & ~(beside[:-2] & beside[2:])
    traces = [
        _scatter(name, np.where(chosen, values, np.nan), ALARM, 2.4, mode=mode, hoverinfo="skip")
        for chosen, mode in ((where, "lines"), (ends, "markers"))
        if chosen.any()
    ]
    return Layer(name, ALARM, "solid", traces)


class Span(NamedTuple):
    start_s: float
    end_s: float
    label: str


def lane(name: str, spans: Sequence[Span], colour: str = ALARM, thickness: float = 0.55) -> Layer:
    """A row of a timeline, for a chart with a clock axis. An outline keeps the briefest span visible."""
    bars = {
        "type": "bar",
        "orientation": "h",
        "name": plain(name),
        "y": [plain(name)] * len(spans),
        "base": [_date(span.start_s) for span in spans],
        "x": [1000 * (span.end_s - span.start_s) for span in spans],
        "hovertext": [plain(span.label) for span in spans],
        "hoverinfo": "text",
        "width": thickness,
        "marker": {"color": colour, "line": {"color": colour, "width": 1}},
    }
    return Layer("", colour, "area", [bars])


def with_room(values: Sequence[float]) -> list[float]:
    """A range around some values, for `Chart.include`. It is wide enough that rounding noise stays flat."""
    room = max(0.06 * (max(values) - min(values)), 0.001 * max(map(abs, values)), 1e-4)
    return [min(values) - room, max(values) + room]


@dataclass(frozen=True)
class Chart:
    title: str
    y_title: str  # with the unit
    axis: Axis
    layers: Sequence[Layer]
    remark: str = ""
    include: Sequence[float] = ()  # values that the vertical axis must reach
    height_px: int = 0  # by default, the page decides
    layout: dict[str, Any] = field(default_factory=dict)  # replaces parts of plotly's layout

    def html(self, *, with_legend: bool = True) -> Html:
        caption = tag("figcaption", tag("h3", self.title), tag("span", self.remark))
        plot = tag("div", css="plot", style=f"height:{self.height_px}px" if self.height_px else "")
        data = tag("script", Html(self._json()), type="application/json")
        return tag("figure", caption, legend(self.layers) if with_legend else "", plot, data)

    def _json(self) -> str:
        traces = [t if "x" in t else t | self.axis.positions for layer in self.layers for t in layer.traces]
        layout = {
            "xaxis": self.axis.layout,
            "yaxis": {"title": {"text": plain(self.y_title)}, "autorangeoptions": {"include": list(self.include)}},
            "shapes": [shape for layer in self.layers for shape in layer.shapes],
        }
        text = json.dumps({"data": traces, "layout": layout | self.layout}, default=_packed, separators=(",", ":"))
        return text.replace("<", "\\u003c")  # nothing in it can then end the script element


def timeline(title: str, axis: Axis, lanes: Sequence[Layer], remark: str = "") -> Chart:
    """Layers from `lane`, from the top down. Those of one name share a row."""
    names = list(dict.fromkeys(trace["name"] for layer in lanes for trace in layer.traces))
    rows = {"type": "category", "categoryarray": names, "range": [len(names) - 0.5, -0.5]}
    labels = {"showgrid": True, "ticklabelstandoff": 6, "tickfont": {"size": 12}}
    layout = {"yaxis": rows | labels, "hovermode": "closest", "hoverdistance": 12, "barmode": "overlay"}
    return Chart(title, "", axis, lanes, remark, height_px=54 + 26 * len(names), layout=layout)


def _packed(values: Floats) -> dict[str, str]:
    """plotly.js's own form for an array: single precision, in base 64. NaN makes a gap."""
    single = np.where(np.abs(values) < 1e30, values, np.nan).astype("<f4")
    return {"dtype": "f4", "bdata": base64.b64encode(single.tobytes()).decode()}


def legend(layers: Iterable[Layer]) -> Html:
    """Empty for a lone layer, which the chart's title names."""
    drawn = {layer.name: layer for layer in layers if layer.name and (layer.traces or layer.shapes)}
    if len(drawn) < 2:
        return Html()
    entries = (tag("li", tag("i", css=it.swatch, style=f"color:{it.colour}"), it.name) for it in drawn.values())
    return tag("ul", *entries, css="legend")


def side_by_side(charts: Iterable[Chart]) -> Html:
    """Charts that share the page's width, each with its own legend."""
    return tag("div", *(chart.html() for chart in charts), css="charts")


def small_multiples(charts: Sequence[Chart]) -> Html:
    """Small charts of one design, under one legend."""
    grid = tag("div", *(chart.html(with_legend=False) for chart in charts), css="charts small")
    return tag("div", legend(layer for chart in charts for layer in chart.layers), grid)
