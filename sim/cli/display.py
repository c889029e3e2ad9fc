"""The short summaries of a plan and of a run that the terminal shows."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from dispatch.plan import Plan, Search
from hcng_base.wording import first_few
from monitoring.frames import steps_beyond
from monitoring.guard_counts import RESERVES_CAVEAT, guard_acts, guard_text
from monitoring.records.recording import Recording
from monitoring.report.wording import unserved_values

_LISTED = 5


def row(label: str, text: str) -> str:
    return f"  {label:<13}{text}"


def plan_lines(plan: Plan) -> Iterator[str]:
    band = plan.band
    yield f"Plan for {plan.case}, solved in {plan.solve_time_s:.1f} s"
    parts = ", ".join(f"{name.replace('_', ' ')} {cost:z,.0f}" for name, cost in plan.costs.items())
    yield row("Cost", f"{plan.cost:,.0f} ({parts})")
    yield from _conic_lines(plan)
    if band.high_mw.any() or band.low_mw.any():
        width = f"{band.sigmas:.2f} sigma, " if band.sigmas is not None else ""
        low_mw = band.low_mw.min()
        high_mw = band.high_mw.max()
        decimals = 2 if high_mw - low_mw < 20 else 0
        reach = f"up to {low_mw:+,.{decimals}f} and {high_mw:+,.{decimals}f} MW"
        yield row("Error band", f"{plan.settings.ambiguity} at a risk of {plan.settings.risk:g}: {width}{reach}")
    if plan.commitment:
        yield from _commitment_lines(plan, plan.commitment)
    yield from certificate_lines(plan)


def certificate_lines(plan: Plan) -> Iterator[str]:
    certificate = plan.certificate
    if not certificate:
        yield row("Certified", "no: not tried on the plant, where it may break limits far more often than its risk")
    elif plan.edited:
        yield row("Certified", "no: edited after it was tried on the plant; `certify` tries it again")
    elif plan.certified:
        added = (plan.cost - certificate.uncertified_cost) / max(abs(certificate.uncertified_cost), 1e-9)
        tightening = f", rounds of tightening {certificate.rounds}, cost {added:+.3%}" if certificate.rounds else ""
        days = f", the forecast for {certificate.days} days" if certificate.days > 1 else ""
        yield row("Certified", f"yes: clean on the plant (trial paths {certificate.paths}{days}{tightening})")
    else:
        after = f"after {certificate.rounds} rounds of tightening, " if certificate.rounds else ""
        yield row("Certified", f"no: {after}on the plant")
        yield from (row("", text) for text in certificate.still_broken[:_LISTED])
        if (more := len(certificate.still_broken) - _LISTED) > 0:
            yield row("", f"and {more} more, listed in the plan's file")
        yield row("", "Wider limits, or a shorter time.period_s, give a plan more room.")


def _commitment_lines(plan: Plan, search: Search) -> Iterator[str]:
    """A mark for each unit and knot: # on, . off."""
    gap = "unknown" if search.bound is None else f"{abs(search.cost - search.bound) / max(abs(search.cost), 1e-9):.2%}"
    yield row("Commitment", f"by {search.solver}, with a gap of {gap} in the linear model")
    for name, point in plan.setpoints.items():
        if name.endswith("/on"):
            marks = "".join("#" if on > 0.5 else "." for on in point.schedule)
            yield row("", f"{marks}  {name.removeprefix('unit/').removesuffix('/on')}")
    if worst := search.worst_case:
        yield row("Robust", f"no load shed within ±{worst.box_fraction:.0%} of the forecast, in the linear model")
        most = "no bound" if worst.mismatch_bound_mwh is None else f"at most {worst.mismatch_bound_mwh:,.0f}"
        yield row("", f"worst mismatch found {worst.mismatch_mwh:,.0f} MWh ({most}); scenarios {worst.scenarios}")


def _conic_lines(plan: Plan) -> Iterator[str]:
    if found := plan.misocp:
        rounds = f"{found.rounds} rounds"
        if found.rounds_cut_short:
            rounds += f" ({found.rounds_cut_short} cut short)"
        yield row("MISOCP", f"{found.ending} after {rounds}, at a cost of {found.conic_cost:,.0f}")
        gas = "real" if plan.settings.real_gas else "constant"
        yield row("", f"on Liu's model: a DC grid, {gas} Z, one HVF for the network")
        before = found.conic_pipe_law_residual_bar
        after = found.pipe_law_residual_bar
        yield row("Pipe law", f"missed by up to {before:.2g} bar; by {after:.2g} bar in the restored plan")
    if bound := plan.lower_bound:
        gap = "" if bound.gap is None else f" (gap {bound.gap:z.2%})"
        yield row("Lower bound", f"{bound.cost:,.0f}{gap}, for {bound.model}")


def _cost_lines(summary: dict[str, Any], values: str) -> Iterator[str]:
    cost = summary["cost"]
    unserved_cost = summary["unserved_cost"]
    yield row("Cost", f"{cost:,.0f}")
    if unserved_cost is None:
        yield row("", "the cost of unserved energy is unknown")
    elif round(unserved_cost):
        yield row("", f"plus {unserved_cost:,.0f} for unserved energy, making {cost + unserved_cost:,.0f}")
        yield row("", f"at {values}; load shed on order is in the cost, at its own price")
        if summary["unserved_gas_mwh"]:
            yield row("", "fuel that a unit lacked is not priced here, but any power that this left unserved is")
    if unknown := summary["unknown_steps"]:
        figures = ", ".join(f"{name} ({steps or 'some'})" for name, steps in unknown.items())
        yield row("Unknown", f"steps that a failed solver left out of a figure: {figures}")


def guard_lines(summary: dict[str, Any], on_plant: str, *, planned: bool = True) -> Iterator[str]:
    """What comes before any violation rate. If the guard could act, the row `on_plant` leads."""
    if "guard" not in summary:
        return
    acts = guard_acts(summary)
    if acts:
        yield on_plant
    yield row("Guard", guard_text(summary))
    if threatened := summary["guard"].get("threatened"):
        yield row("", f"threatened: {first_few(threatened, _LISTED)}")
    if acts and summary["guard"]["interventions"]:
        yield row("", "it takes what is amiss to last, and keeps no reserve for its end or for a further event")
    if acts and planned:
        yield row("", RESERVES_CAVEAT)


def run_lines(folder: Path) -> Iterator[str]:
    recording = Recording.open(folder)
    summary = recording.summary
    info = recording.info
    kinds = ", ".join(f"{kind}: {steps}" for kind, steps in summary["violating_steps_by_kind"].items() if steps)
    yield f"Run of {info.case}: {summary['steps']:,} steps of {info.step_s} s"
    if recording.controller_name:
        yield row("Controller", recording.controller_name)
    minutes = summary["plant_violation_minutes"]
    on_plant = row("On the plant", f"{minutes:,.10g} min beyond limits, added up over the limits")
    yield from guard_lines(summary, on_plant, planned=info.risk is not None)
    yield row("Violations", f"{summary['violation_rate']:.2%} of steps ({kinds})" if kinds else "none")
    if info.risk is not None and summary["violation_rate"] > info.risk and not guard_acts(summary):
        yield row("", f"above the risk of {info.risk:g}, which bounds the rate over many days; see `ensemble`")
    if most_often := steps_beyond(recording.violations, info.step_s).most_common(2):
        yield row("Most often", ", ".join(f"{channel} ({count})" for (_, channel), count in most_often))
    if minutes and not guard_acts(summary):
        yield on_plant
    gap = summary["max_hvf_gap"]
    departure = f"; largest departure from the schedule {100 * gap:.1f} points" if gap else ""
    if any(name.startswith("node/") for name in info.channels.names):
        yield row("HVF", f"highest {summary['max_hvf']:.1%}{departure}")
    unserved_mwh = {what: summary.get(f"unserved_{what}_mwh") for what in ("gas", "power", "heat")}
    yield row(
        "Unserved", ", ".join(f"{mwh:,.1f} MWh of {what}" for what, mwh in unserved_mwh.items() if mwh is not None)
    )
    yield from _cost_lines(summary, unserved_values(info))
    if "co2_t" in summary:
        yield row("CO2", f"{summary['co2_t']:,.1f} t")
    if summary["fallback_steps"]:
        yield row("Fallback", f"{summary['fallback_steps']:,} steps had no usable answer from the controller")
    if unknown := summary.get("unknown_setpoints"):
        yield row("Warning", f"{unknown:,} set-points named no actuator, and did nothing")
        yield from (row("", f"{name!r}: {advice}") for name, advice in summary["unknown_setpoint_names"].items())
    if "overruns" in summary:
        median, p99, drift = (
            f"{1000 * summary[f'{key}_s']:.2f} ms" for key in ("jitter_median", "jitter_p99", "end_drift")
        )
        yield row(
            "Pacing", f"overruns {summary['overruns']}; jitter {median} (median), {p99} (99 %); end drift {drift}"
        )
    yield row("Report", str(folder / "report.html"))
