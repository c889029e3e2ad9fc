"""The report on single outages: their ranking, when the worst break limits, and how to see each in full."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from monitoring.guard_counts import guard_acts
from monitoring.report.charts import ALARM, LIGHT, Span, clock_axis, lane, timeline
from monitoring.report.guard_headlines import guard_sentence, guard_trouble
from monitoring.report.markup import Html, alarm, folded, note, table, tag, tile, tiles, verdict
from monitoring.report.page import Section, write_page
from monitoring.report.wording import clock_time, count, duration, number

Summary = dict[str, Any]
Row = dict[str, Any]
# What an outage can do, worst first, and how that reads after a count.
HARMS = {
    "failed": "failed in the controller",
    "unknown": "did unknown harm",
    "unserved": "left load unserved",
    "limits": "broke limits only",
    "none": "broke no new limit",
}
ORDER = "failed, then unknown, then by unserved cost, minutes beyond the plant's limits, soonest limit, and cost"
_LISTED = 20
_MOST_FOLDED = 2000


def harms_text(totals: dict[str, Any]) -> str:
    """As in "3 left load unserved, 9 broke no new limit"."""
    return ", ".join(f"{outages:,} {HARMS[harm]}" for harm, outages in totals["by_harm"].items() if outages)


def times_text(summary: Summary) -> str:
    """As in "from 06:00 or 12:00, for 4 h"."""
    starts = " or ".join(clock_time(int(at_s)) for at_s in summary["at_s"])
    cut_short = max(summary["at_s"]) + summary["for_s"] > summary["day_s"]
    return f"from {starts}, for {duration(round(summary['for_s']))}{' or until the day ends' * cut_short}"


def figure_text(row: Row, key: str) -> str:
    """One of a day's figures. If some of its steps are unknown, it is a lower bound."""
    if row[key] is None:
        return "unknown"
    text = number(round(row[key], 1) if key.endswith(("_mwh", "_minutes")) else round(row[key]), digits=3)
    return f"≥ {text}" if key in row["unknown_steps"] else text


def first_limit_time(row: Row) -> str:
    """From the outage until it breaks a limit that the baseline keeps at that time."""
    if row["new_violations_s"] is None:
        return "unknown"
    return duration(round(row["time_to_first_limit_s"])) if row["first_limit"] else "never"


def not_tried_text(summary: Summary) -> str:
    """The case's kinds of equipment that have no outage, if any."""
    return ", ".join(kind.replace("_", " ") for kind in summary["kinds_without_outage"])


def write_outages_report(path: Path, summary: Summary) -> Path:
    """`summary` is that of `run_outages`, whether or not it is complete."""
    rows = summary["outages"]
    control = "the affine policy" if summary["controller"] == "affine" else f"the controller {summary['controller']}"
    subtitle = (
        f"Each element out alone, {times_text(summary)}, under {control}, "
        f"with deviation {summary['deviation']} and seed {summary['seed']}"
    )
    sections = [
        _ranking_section(summary),
        _failures_section(rows),
        _timeline_section(summary),
        _groups_section(summary),
        _reruns_section(summary),
    ]
    lead = [*_verdicts(summary), tiles(_figures(summary))]
    return write_page(path, f"Single outages of {summary['case']}", subtitle, lead, sections)


def _name(row: Row) -> str:
    return f"{row['element']} at {clock_time(int(row['at_s']))}"


def _verdicts(summary: Summary) -> Iterator[Html]:
    totals = summary["totals"]
    baseline = summary["baseline"]
    if not summary["complete"]:
        headline = f"Unfinished: {totals['outages']:,} of {count(summary['outages_asked'], 'outage')} were tried."
        yield verdict(headline, "Run the same command again to add the rest.", abnormal=True)
    if baseline and baseline["reason"]:
        headline = "The day without an outage failed, so what each outage adds is unknown."
        yield verdict(headline, baseline["reason"], abnormal=True)
    if not totals["outages"]:
        return
    not_tried = not_tried_text(summary)
    caveat = f"Not tried, since these kinds have no outage: {not_tried}." if not_tried else ""
    caveat = f"{guard_sentence(totals)} {caveat}".strip()
    yield from guard_trouble(totals)
    if totals["by_harm"]["none"] == totals["outages"]:
        yield verdict("No outage broke a limit that the day keeps without it.", caveat, abnormal=False)
    else:
        yield verdict(f"Of {count(totals['outages'], 'outage')}, {harms_text(totals)}.", caveat, abnormal=True)


def _figures(summary: Summary) -> Iterator[Html]:
    rows = summary["outages"]
    for label, key, unit in (
        ("Highest unserved cost", "unserved_cost", ""),
        ("Longest beyond limits", "plant_violation_minutes", " min"),
        ("Most power unserved", "unserved_power_mwh", " MWh"),
        ("Most gas unserved", "unserved_gas_mwh", " MWh"),
    ):
        if known := [row for row in rows if row[key] is not None]:
            worst = max(known, key=lambda row: row[key])
            abnormal = round(worst[key], 1) > 0
            detail = _name(worst) if abnormal else "in any outage"
            detail += f"; unknown in {len(rows) - len(known):,}" if len(known) < len(rows) else ""
            yield tile(label, figure_text(worst, key) + unit, detail, abnormal=abnormal)
    if breaking := [row for row in rows if row["first_limit"]]:
        soonest = min(breaking, key=lambda row: row["time_to_first_limit_s"])
        alike = sum(row["time_to_first_limit_s"] == soonest["time_to_first_limit_s"] for row in breaking)
        detail = _name(soonest) if alike == 1 else f"in {alike:,} outages"
        yield tile("Soonest limit broken after", first_limit_time(soonest), detail)


def _ranking_section(summary: Summary) -> Section:
    rows = summary["outages"]
    baseline = summary["baseline"]
    header = ["Rank", "Element", "From", "First limit", "After", "Unserved cost", "Beyond limits, min"]
    header += ["Gas unserved, MWh", "Power unserved, MWh", "Cost"]
    header += ["Steps that the guard changed"] * guard_acts(summary["totals"] | (baseline or {}))
    top = [["", tag("em", "No outage"), "", _limits_cell(baseline), "", *_figure_cells(baseline)]] if baseline else []
    top += map(_cells, rows[:_LISTED])
    content = [
        note(
            f"Worst first: {ORDER}. Figures are for the whole day.",
            "The first limit is the first of the plant's that is broken while the day without an outage keeps it.",
            "Open it to see the limits that were broken for longest.",
        ),
        tag("div", table(header, top, text_columns=4), css="ranking"),
    ]
    if rest := rows[_LISTED:_MOST_FOLDED]:
        label = f"Ranks {_LISTED + 1} to {rest[-1]['rank']:,}; outages.csv has all {len(rows):,}"
        content.append(folded(label, tag("div", table(header, map(_cells, rest), text_columns=4), css="ranking")))
    return Section("Ranking", content)


def _cells(row: Row) -> list[str]:
    when = clock_time(int(row["at_s"]))
    return [str(row["rank"]), row["element"], when, _limits_cell(row), first_limit_time(row), *_figure_cells(row)]


def _limits_cell(row: Row) -> str:
    """The first limit, and folded under it those that were broken for longest."""
    if row["reason"]:
        return alarm("The controller failed")
    most_broken = [f"{limit['channel']}: {number(limit['minutes'], 'min')}" for limit in row["limits_most_broken"]]
    if not most_broken:
        return "–"
    return folded(row.get("first_limit") or "Broken most", *(tag("p", limit) for limit in most_broken))


def _figure_cells(row: Row) -> list[str]:
    keys = ("unserved_cost", "plant_violation_minutes", "unserved_gas_mwh", "unserved_power_mwh", "cost")
    cells: list[str] = [alarm(figure_text(row, key), row[key] is None) for key in keys]
    return [*cells, f"{row['guard']['changed_steps']:,}"] if guard_acts(row) else cells


def _failures_section(rows: Sequence[Row]) -> Section:
    failed = [[_name(row), row["reason"]] for row in rows[:_MOST_FOLDED] if row["reason"]]
    lead = note("The controller did not finish these days, so none of their figures is known.")
    return Section("Failed days", [lead, table(["Outage", "Reason"], failed, text_columns=2)] if failed else [])


def _timeline_section(summary: Summary) -> Section:
    rows = [row for row in summary["outages"] if row["first_limit"]][:_LISTED]
    if not rows:
        return Section("Timeline", [])
    lanes = []
    for row in rows:
        name = f"{row['rank']}. {row['element']}"
        end_s = min(row["at_s"] + row["for_s"], summary["day_s"])
        out = Span(row["at_s"], end_s, f"{_name(row)}: out of service")
        broken = [
            Span(first_s - summary["step_s"], last_s, f"Beyond a limit, {clock_time(first_s)} to {clock_time(last_s)}")
            for first_s, last_s in row["new_violations_s"]
        ]
        lanes.append(lane(name, [out], LIGHT, thickness=0.8)._replace(name="Out of service"))
        lanes.append(lane(name, broken, ALARM, thickness=0.35)._replace(name="Beyond a limit that is otherwise kept"))
    axis = clock_axis(summary["day_s"], 2, start_s=max(int(min(summary["at_s"])) - 1800, 0))
    chart = timeline(f"The worst {count(len(rows), 'outage')}", axis, lanes, "of those that broke a limit")
    return Section("Timeline", [chart.html()])


def _groups_section(summary: Summary) -> Section:
    harms = [harm for harm, outages in summary["totals"]["by_harm"].items() if outages]
    groups: dict[tuple[str, float], list[Row]] = defaultdict(list)
    for row in summary["outages"]:
        groups[row["element"].partition("/")[0], row["at_s"]].append(row)
    rows = [
        [kind.replace("_", " ").capitalize(), clock_time(int(at_s)), members[0]["element"], f"{len(members):,}"]
        + [f"{sum(row['harm'] == harm for row in members):,}" for harm in harms]
        for (kind, at_s), members in sorted(groups.items())
    ]
    header = ["Kind", "From", "Ranked first", "Outages", *(HARMS[harm].capitalize() for harm in harms)]
    return Section("By kind", [table(header, rows, text_columns=3)] if rows else [])


def _reruns_section(summary: Summary) -> Section:
    days = {f"{row['rank']}. {_name(row)}": row for row in summary["outages"][:_MOST_FOLDED]}
    if summary["baseline"]:
        days["No outage"] = summary["baseline"]
    reruns = [tag("div", tag("h3", label), tag("code", day["rerun"], css="rerun")) for label, day in days.items()]
    content = [note("Each of these runs one day again, and records all of it. outages.csv has them too."), *reruns[:1]]
    if len(reruns) > 1:
        content.append(folded("The other days", tag("div", *reruns[1:], css="reruns", tabindex="0")))
    return Section("See one in full", content if reruns else [])
