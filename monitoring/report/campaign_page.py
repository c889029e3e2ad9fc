"""A campaign's report: its verdicts, which controller is better in what, and every day."""

from collections.abc import Callable, Iterator, Sequence
from itertools import cycle
from pathlib import Path

import numpy as np

from monitoring.frames import KINDS
from monitoring.guard_counts import GUARDED
from monitoring.report import charts
from monitoring.report.campaign_wording import (
    FIGURES,
    DayFigure,
    DayRow,
    Part,
    criteria_sentence,
    is_alike,
    is_partial,
    mean_text,
    mishap_sentences,
    passing_text,
    size_text,
)
from monitoring.report.markup import Html, alarm, folded, join, note, table, tag, verdict
from monitoring.report.page import Section, write_page
from monitoring.report.violations import kind_name
from monitoring.report.wording import clock_time, count, percent, stock_sentence

Command = Callable[[DayRow], str]  # the one that records a day in full
_CHARTED = ("plant_violation_minutes", "total_cost", "max_hvf")
_MARKS = ((charts.DARK, "circle-open"), (charts.PLANNED, "circle"), (charts.INK, "square-open"), (charts.MID, "square"))
_STATUSES = {"failed": "failed", "no_plan": "no plan", "no_data": "no data"}


def write_campaign_report(path: Path, summary: Part, rows: Sequence[DayRow], command: Command) -> Path:
    """`rows` are those of the table of days."""
    unfinished = "" if summary["complete"] else "Run the campaign again to continue it."
    failed = f"A controller failed on {count(summary['days_failed'], 'day')}." if summary["days_failed"] else ""
    detail = f"{failed} {unfinished}".strip()
    lead = [note(summary["description"]), verdict(criteria_sentence(summary), detail, abnormal=not summary["passed"])]
    sections = [Section("Findings", [_findings(summary)])]
    for place, scenario in enumerate(summary["scenarios"], 1):
        its_rows = [row for row in rows if row["scenario"] == scenario["name"]]
        sections.append(Section(f"{place}. {scenario['name']}", list(_scenario(scenario, its_rows, command))))
    sections.append(Section("How to read this", list(_method(summary))))
    return write_page(path, summary["campaign"], size_text(summary), lead, sections)


def _verdict_text(controller: Part) -> Html:
    if not controller["complete"]:
        return alarm("unfinished")
    if missed := [check["name"] for check in controller["checks"] if not check["passed"]]:
        return alarm("fails: " + ", ".join("lost days" if name == "complete" else name for name in missed))
    return join([passing_text(controller)])


def _findings(summary: Part) -> Html:
    names = [controller["name"] for controller in summary["controllers"]]
    compared = ["On the same days"] if len(names) > 1 else []
    rows = []
    for scenario in summary["scenarios"]:
        sentences = join(tag("p", comparison["sentence"], css="prose") for comparison in scenario["comparisons"])
        verdicts = map(_verdict_text, scenario["controllers"])
        rows.append([tag("strong", scenario["name"]), *verdicts, *([sentences] if compared else [])])
    header = ["Scenario", *names, *compared]
    return table(header, rows, text_columns=len(header))


def _scenario(scenario: Part, rows: list[DayRow], command: Command) -> Iterator[Html]:
    controllers = scenario["controllers"]
    by_controller = {it["name"]: [row for row in rows if row["controller"] == it["name"]] for it in controllers}
    yield note(scenario["description"] and scenario["description"].rstrip(".") + ".", *_setting(scenario))
    yield _means_table(controllers, by_controller)
    yield from _kinds_table(controllers)
    if troubles := [tag("li", alarm(f"{it['name']}: "), text) for it in controllers for text in _troubles(it)]:
        yield tag("ul", *troubles, css="troubles")
    for comparison in scenario["comparisons"]:
        if comparison["days"]:
            yield tag("h3", f"{comparison['b']} against {comparison['a']}", css="apart")
            yield tag("p", comparison["sentence"])
            yield _differences_table(comparison)
            yield note(stock_sentence(comparison["a"], comparison["b"], comparison["stock"]["change_mwh"]))
    if any(row["status"] == "simulated" for row in rows):
        yield charts.small_multiples([_days_chart(key, by_controller, scenario["real"]) for key in _CHARTED])
    yield _checks_table(controllers)
    yield from (_days_table(name, its_rows, command) for name, its_rows in by_controller.items() if its_rows)


def _troubles(controller: Part) -> Iterator[str]:
    failed = [check["message"] for check in controller["checks"] if not check["passed"]]
    yield from failed if controller["complete"] else failed[:1]  # the first says that days are lacking
    yield from mishap_sentences(controller)


def _kinds_table(controllers: Sequence[Part]) -> Iterator[Html]:
    """Of the kinds of limit that any controller broke, if there are any."""
    rates = {it["name"]: {kind: of["violation_rate"] for kind, of in it["by_kind"].items()} for it in controllers}
    if broken := [kind for kind in KINDS if any(its[kind] for its in rates.values())]:
        rate = FIGURES["violation_rate"]
        rows = [[name, *(rate.text(its[kind]) for kind in broken)] for name, its in rates.items()]
        yield table(["Steps beyond a limit of", *map(kind_name, broken)], rows)


def _setting(scenario: Part) -> Iterator[str]:
    yield f"{count(scenario['days'], 'real day' if scenario['real'] else 'random day')} from {scenario['origin']},"
    risks = " or ".join(map(percent, scenario["risks"]))
    uncertified = f" ({count(scenario['uncertified_plans'], 'plan')} not certified)" * bool(
        scenario["uncertified_plans"]
    )
    yield f"planned with risk ε = {risks}{uncertified}." if risks else "with no plan."
    for label, key, describe in (("Events", "events", _event_text), ("Sensor faults", "sensors", _sizes_text)):
        if scenario[key]:
            yield f"{label}: {'; '.join(map(describe, scenario[key]))}."


def _sizes_text(entry: Part) -> str:
    untold = ("kind", "target", "start_s", "end_s")
    sizes = ", ".join(f"{key} {value:g}" for key, value in entry.items() if key not in untold)
    return " ".join(filter(None, [entry.get("kind"), entry.get("target"), sizes and f"({sizes})"]))


def _event_text(event: Part) -> str:
    until = f"to {clock_time(round(event['end_s']))}" if "end_s" in event else "on"
    return f"{_sizes_text(event)} from {clock_time(round(event['start_s']))} {until}"


def _day_link(row: DayRow) -> Html:
    day = str(row["day"])
    return tag("a", day, href=f"{row['folder']}/report.html") if row["folder"] else join([day])


def _means_table(controllers: Sequence[Part], rows: dict[str, list[DayRow]]) -> Html:
    lines = []
    for controller in controllers:
        worst = next((row for row in rows[controller["name"]] if row["day"] == controller["worst_day"]), None)
        means = (alarm(mean_text(controller, key), is_partial(controller, key)) for key in FIGURES)
        failed = alarm(f"{controller['days_failed']:,}", controller["days_failed"] > 0)
        lines.append([controller["name"], *means, failed, _day_link(worst) if worst else "none"])
    return table(["Mean of a day", *(figure.title for figure in FIGURES.values()), "Failed days", "Worst day"], lines)


def _differences_table(comparison: Part) -> Html:
    differences = comparison["differences"]
    incomplete = any(difference["days"] < comparison["days"] for difference in differences.values())
    outcomes = ["won", "lost", "tied", *(["unknown"] if incomplete else [])]
    rows = []
    for key, difference in differences.items():
        figure = FIGURES[key]
        change = "unknown" if difference["change"] is None else figure.change_text(difference["change"])
        counts = [f"{difference[outcome]:,}" for outcome in (*outcomes, *(["days"] if incomplete else []))]
        rows.append([figure.title, _reading(difference), change, _interval_text(figure, difference), _bar(difference)])
        rows[-1] += counts
    header = ["Figure", "Better", f"{comparison['b']} less {comparison['a']}, a day", "95 % interval", ""]
    header += ["Days won", *outcomes[1:]] + ["in the mean"] * incomplete
    return table(header, rows, text_columns=2)


def _reading(difference: Part) -> Html:
    if difference["better"]:
        return tag("strong", difference["better"])
    return tag("span", "no day differs" if is_alike(difference) else "cannot tell", css="muted")


def _interval_text(figure: DayFigure, difference: Part) -> str:
    interval = difference["change_ci95"]
    return " to ".join(figure.change_text(end, with_unit=False) for end in interval) if interval else "none"


def _bar(difference: Part) -> Html:
    """The interval and the mean on a scale of their own, with zero in the middle."""
    interval = difference["change_ci95"]
    if not interval or not any(interval):
        return Html()
    reach = max(map(abs, interval))
    low, high, mean = (f"{60 + 55 * value / reach:.1f}" for value in (*interval, difference["change"]))
    colour = charts.INK if difference["better"] else charts.MID
    return tag(
        "svg",
        tag("path", d="M60 0V16", stroke=charts.DARK),
        tag("path", d=f"M{low} 8H{high}", stroke=colour, stroke_width="2"),
        tag("circle", cx=mean, cy="8", r="3.5", fill=colour),
        width="120",
        height="16",
        aria_hidden="true",
    )


def _days_chart(key: str, rows: dict[str, list[DayRow]], real: bool) -> charts.Chart:
    figure = FIGURES[key]
    layers = []
    for (name, its_rows), (colour, symbol) in zip(rows.items(), cycle(_MARKS)):
        layer = charts.line(name, figure.scale * np.array([row[key] for row in its_rows], float), colour)
        marker = {"color": colour, "symbol": symbol, "size": 6 if symbol.endswith("open") else 4}
        placed = {"x": [str(row["day"]) if real else row["day"] for row in its_rows], "mode": "markers"}
        layers.append(layer._replace(swatch=f"mark {symbol}", traces=[layer.traces[0] | placed | {"marker": marker}]))
    axis = charts.Axis({"type": "category", "nticks": 3} if real else {"title": {"text": "Day"}, "zeroline": False}, {})
    return charts.Chart(figure.title, figure.unit, axis, layers, "of each day")


def _checks_table(controllers: Sequence[Part]) -> Html:
    rows = [
        [controller["name"], check["name"], "passes" if check["passed"] else alarm("fails"), check["message"]]
        for controller in controllers
        for check in controller["checks"]
    ]
    return folded("Every check", table(["Controller", "Criterion", "Verdict", "Why"], rows, text_columns=4))


def _days_table(controller: str, rows: Sequence[DayRow], command: Command) -> Html:
    lines = []
    for row in rows:
        figures = [figure.text(row[key]) for key, figure in FIGURES.items()]
        status = tag("span", alarm(_STATUSES[row["status"]]), title=row["reason"]) if row["reason"] else ""
        opens = tag("code", command(row)) if row["status"] in ("simulated", "failed") else ""
        lines.append([join([_day_link(row), " ", status]), *figures, opens])
    header = ["Day", *(figure.title for figure in FIGURES.values()), "To open it in full (a click selects all)"]
    reasons = [note(f"Day {row['day']}: {row['reason']}") for row in rows if row["reason"]]
    return folded(f"Every day under {controller}", table(header, lines), *reasons)


def _source_text(controller: Part) -> str:
    version = controller["version"] and f", version {controller['version']}"
    return controller["source"] + version + (f", {GUARDED[controller['guard']]}" if "guard" in controller else "")


def _method(summary: Part) -> Iterator[Html]:
    controllers = summary["controllers"]
    rows = [[it["name"], _source_text(it)] for it in controllers]
    yield table(["Controller", "Source"], rows, text_columns=2)
    yield note(
        "In every figure, less is better. Total cost is the cost plus unserved energy at its stated value.",
        "Within a scenario, all controllers meet the same weather, events and sensor noise, so they are compared day",
        "by day. Days are won and lost by the controller that is named first.",
        "A controller is called better only if the whole 95 % interval of the mean difference is on its side of zero.",
        "As a rule, that takes at least eight days that differ.",
    )
    yield note(
        "Each interval allows for one more day that is worse, either way, than any that was seen. It cannot allow for",
        "a rare day that is far worse still, and if no day differs there is no interval. Each stands alone, so among",
        "many a few will miss. Days are taken as independent, which real days in a row are not quite.",
    )
    yield note(
        "A day that a controller fails is lost by it, and violates in every step. Its other figures are unknown, so",
        "their means leave it out, and that controller is never called better in them.",
        "The worst day is the finished one with the most plant violation minutes, then the most unserved energy.",
        "A plan's risk and certificate are for the affine policy, with no events.",
    )
    yield note(
        "A day's command runs it again and links it here. It refuses if the controller's code or another input has",
        "changed since. A change to a data file that a controller reads, or to a program at a tcp:// address, cannot",
        "be seen: give that controller another version in the campaign's file.",
    )
