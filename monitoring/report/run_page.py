"""A run's report: the verdict, the headline figures, and the order of the sections."""

import json
from collections.abc import Iterator
from pathlib import Path

from monitoring.guard_counts import GUARDED, guard_acts
from monitoring.records.recording import Recording
from monitoring.report.equipment import declared_sections, hub_section, quality_section, voltage_control_section
from monitoring.report.gas import co2_section, hvf_section, linepack_section, pressure_section, store_section
from monitoring.report.guard import guard_section
from monitoring.report.guard_headlines import guard_trouble, plant_verdict
from monitoring.report.limit_charts import is_broken
from monitoring.report.markup import Html, note, table, tile, tiles, verdict
from monitoring.report.page import Section, write_page
from monitoring.report.power import balance_section, commitment_section, grid_section
from monitoring.report.reserves import error_section
from monitoring.report.run import Run
from monitoring.report.violations import kind_name, violations_section, worst_hour
from monitoring.report.wording import count, duration, number, percent, unserved_values

_SECTIONS = (
    *(guard_section, violations_section, balance_section, commitment_section, error_section, hvf_section),
    *(quality_section, pressure_section, linepack_section, store_section, co2_section, grid_section),
    *(voltage_control_section, hub_section),
)


def write_report(folder: Path) -> Path:
    """Write `report.html` into a run's folder, whether or not the run finished, and return its path."""
    recording = Recording.open(folder)
    run = Run(recording)
    info = run.info
    control = "no plan" if info.risk is None else f"under a plan with risk ε = {percent(info.risk)}"
    subtitle = f"{duration(run.end_s)} in {count(run.steps, 'step')} of {duration(info.step_s)}, {control}"
    if "guard" in run.summary:
        subtitle += f", {GUARDED[run.summary['guard']['mode']]}"
    lead = [*_unfinished(run), *_unknown_setpoints(run), *guard_trouble(run.summary)]
    lead += [_verdict(run), tiles(_figures(run))] if run.steps else []
    sections = _sections(run) if run.frames else []
    return write_page(recording.folder / "report.html", info.case, subtitle, lead, [*sections, _about(run)])


def _sections(run: Run) -> list[Section]:
    written = [section(run) for section in _SECTIONS]
    return [*written, *declared_sections(run, [section.title for section in written])]


def _unfinished(run: Run) -> Iterator[Html]:
    if run.steps < run.info.steps:
        headline = f"Unfinished: {run.steps:,} of {count(run.info.steps, 'step')} were recorded."
        cover = f"The figures cover the time up to {run.clock_time(run.end_s)}."
        yield verdict(headline, cover if run.steps else "There is no step to judge.", abnormal=True)


def _unknown_setpoints(run: Run) -> Iterator[Html]:
    if unknown := run.summary.get("unknown_setpoints"):
        names = "; ".join(f"{name!r}: {advice}" for name, advice in run.summary["unknown_setpoint_names"].items())
        yield verdict(f"{count(unknown, 'set-point')} named no actuator, and did nothing.", names, abnormal=True)


def _verdict(run: Run) -> Html:
    rate, risk = run.summary["violation_rate"], run.info.risk
    if guard_acts(run.summary):
        return plant_verdict(run.summary, planned=risk is not None)
    if not rate:
        checked = f"Each step was checked against {count(len(run.info.limits), 'limit')}."
        start = " Only the starting state, which is not a step, was beyond one." if run.violations else ""
        return verdict("No step broke a limit.", checked + start, abnormal=False)
    by_kind = sorted(run.summary["violating_steps_by_kind"].items(), key=lambda item: -item[1])
    detail = "Steps by kind: " + ", ".join(f"{kind_name(kind)} ({steps:,})" for kind, steps in by_kind if steps) + "."
    headline = f"Limits were broken in {percent(rate)} of steps"
    if risk is None:
        return verdict(f"{headline}.", detail, abnormal=True)
    headline += f", {'above' if rate > risk else 'within'} the plan's risk of {percent(risk)}."
    caveat = "The risk bounds the chance at each instant over many days, so one run neither proves nor refutes it."
    return verdict(headline, f"{detail} {caveat}", abnormal=rate > risk)


def _figures(run: Run) -> Iterator[Html]:
    summary, risk = run.summary, run.info.risk
    rate = summary["violation_rate"]
    steps = f"{round(rate * run.steps):,} of {count(run.steps, 'step')}"
    minutes = summary["plant_violation_minutes"]
    on_plant = tile(
        "Beyond the plant's limits", number(minutes, "min"), "added up over the limits", abnormal=minutes > 0
    )
    if guard_acts(summary):
        yield on_plant
        yield tile("Violation rate", percent(rate), steps + "; reserves included" * (risk is not None))
    else:
        against = "" if risk is None else f"; ε = {percent(risk)}"
        yield tile("Violation rate", percent(rate), steps + against, abnormal=rate > (risk or 0))
        if rate and run.end_s > 3600:
            start_s, share = worst_hour(run)
            yield tile("Worst hour", percent(share), f"of its steps, from {run.clock_time(start_s)}")
        yield on_plant
    if nodes := run.every("node", "hvf"):
        richest = max(nodes, key=lambda node: run.curves.extremes(node)[1])
        caps = "".join(f"; cap {percent(limit.bound)}" for limit in run.limits[richest])
        where = f"at node {richest.element}{caps}" if summary["max_hvf"] > 0 else "no hydrogen"
        yield tile("Highest HVF", percent(summary["max_hvf"], 4), where, abnormal=is_broken(run, richest))
        yield _unserved(run, "gas", "to loads and gas-fired units")
    if run.every("bus", "vm_pu"):
        yield _unserved(run, "power", "load cut off or shed")
    if "unserved_heat_mwh" in summary:
        yield _unserved(run, "heat", "at the hubs")
    if "co2_t" in summary:
        yield tile("CO2", number(summary["co2_t"], "t"), "emitted, less any taken up")
    yield tile("Cost", number(summary["cost"]), "as priced in the case" if risk is None else "reserves included")
    cost = summary["unserved_cost"]
    detail = f"on top of the cost, at {unserved_values(run.info)}; load shed on order is in the cost"
    yield tile("Unserved cost", "Unknown" if cost is None else number(cost), detail, abnormal=cost is None or cost >= 1)


def _unserved(run: Run, carrier: str, detail: str) -> Html:
    key = f"unserved_{carrier}_mwh"
    energy_mwh = run.summary[key]
    text = number(energy_mwh, "MWh", 3)
    if unknown_steps := run.summary["unknown_steps"].get(key):
        return tile(f"Unserved {carrier}", f"≥ {text}", f"unknown in {count(unknown_steps, 'step')}", abnormal=True)
    return tile(f"Unserved {carrier}", text, detail, abnormal=round(energy_mwh, 4) > 0)


def _about(run: Run) -> Section:
    summary, info = run.summary, run.info
    facts = {
        "Run": info.run_id,
        "Recorded": f"{count(len(info.channels), 'channel')}, {count(len(info.limits), 'limit')}",
    }
    if run.stages:
        until = run.clock_time(run.stages[-1].last_step * info.step_s)
        facts["Earlier release"] = f"Computed and judged the steps up to {until}"
    if summary.get("step_time_s"):
        facts["Wall time of a step"] = number(1000 * summary["step_time_s"], "ms", 3)
    if summary.get("fallback_steps"):
        facts["Fallback steps"] = f"{summary['fallback_steps']:,}"
    for key, value in run.settings.items():
        if value is not None:
            facts[key.replace("_", " ").capitalize()] = value if isinstance(value, str) else json.dumps(value)
    lead = note(
        "Times count from the start of the run. Drag across a chart to zoom them all, and double-click to go back.",
        _thinning(run) if run.curves.thinned else "",
    )
    return Section("About", [lead, table(["Item", "Value"], facts.items(), text_columns=2)])


def _thinning(run: Run) -> str:
    return (
        f"Each stretch of about {duration(round(run.end_s / run.curves.stretches))} is drawn by its lowest and highest "
        "values, or in a stacked chart by its mean. The recording keeps every step."
    )
