"""The runs behind the figures in docs/evidence.md, ambiguity.md, misocp.md, validation.md and other pages.

`make evidence` keeps all that is finished in `evidence/`, so an interrupted run goes on where it stopped. Delete that
folder after changing the product.
"""

import argparse
import datetime as dt
import json
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import campaigns, friction, guard, manual, misocp, outages, sturdiness
from benchmarks.common import FOLDER, markdown, plan_path
from dispatch.bands import History, fit_band, sized
from dispatch.settings import Settings
from hcng_sim import Plan, Simulation, load_case, load_plan, read_series, run_backtest, run_ensemble
from scenarios.forecast.history import DAYLIGHT_SIGMA, RealDay
from scenarios.forecast.outlook import interpolate
from scenarios.loading import bundled_cases
from sim.runs.loop import Loop
from sim.studies.catalogue import STUDIES
from sim.studies.runner import run_study

RISKS = (0.05, 0.2)
SEED = 1
_STUDY_DAYS = {"commitment": 100}  # the others meet 20


@dataclass(frozen=True)
class Scope:
    folder: Path
    cases: Sequence[str]
    days: int
    real_days: int | None  # of each history; None for all
    studies: Sequence[str]
    workers: int

    @property
    def short(self) -> bool:
        return self.real_days is not None

    def plan(self, case: str, **settings: Any) -> Plan:
        return load_plan(plan_path(self.folder, case, **settings))


def case_rows(scope: Scope) -> Iterator[list[str]]:
    deviations = ("zero", "high", "low")
    yield ["Case", "Cost", "Certified", *(f"Violating steps, `{deviation}`" for deviation in deviations)]
    for name in scope.cases if scope.short else bundled_cases():
        case, plan = load_case(name), scope.plan(name, risk=0.05)
        summaries = [Loop(Simulation(case, plan, deviation=deviation)).run() for deviation in deviations]
        counts = [f"{summary['violation_rate'] * summary['steps']:.0f}" for summary in summaries]
        yield [f"`{name}`", f"{plan.cost:,.0f}", "yes" if plan.certified else "no", *counts]


def certification_rows(scope: Scope) -> Iterator[list[str]]:
    yield [
        "Case",
        "Plan",
        "Cost",
        "Above deterministic",
        "Against uncertified",
        "Share of the excess",
        "Hydrogen injected",
    ]
    for case in scope.cases:
        floor = scope.plan(case, participants="nobody", certify=False)
        plain = scope.plan(case, certify=False)
        for label, plan in (
            ("deterministic", floor),
            ("uncertified", plain),
            ("default", scope.plan(case, risk=0.05)),
            ("paper", scope.plan(case, preset="paper", risk=0.05)),
        ):
            more = plan.cost - plain.cost
            against = (
                [f"{more / plain.cost:+.3%}", f"{more / (plan.cost - floor.cost):+.1%}"]
                if label in ("default", "paper")
                else ["", ""]
            )
            hydrogen = f"{_hydrogen_t(plan):.1f} t ({_hydrogen_t(plan) / _hydrogen_t(plain):.0%})"
            yield [f"`{case}`", label, f"{plan.cost:,.0f}", f"{plan.cost - floor.cost:,.0f}", *against, hydrogen]


def _hydrogen_t(plan: Plan) -> float:
    rows = [point.schedule for name, point in plan.setpoints.items() if name.endswith("/inject_kg_s")]
    return float(np.trapezoid(np.sum(rows, axis=0), plan.outlook.knots_s)) / 1e3


def _ensembles(scope: Scope) -> Iterator[tuple[list[str], dict[str, Any]]]:
    kinds: list[tuple[str, dict[str, Any]]] = [("default", {"risk": risk}) for risk in RISKS]
    kinds += [("uncertified", {"certify": False}), *(("paper", {"preset": "paper", "risk": risk}) for risk in RISKS)]
    for case, (label, settings) in product(scope.cases, kinds):
        plan = scope.plan(case, **settings)
        out = scope.folder / f"ensemble-{case}-{label}-{plan.settings.risk}"
        summary = run_ensemble(load_case(case), plan, days=scope.days, seed=SEED, out=out, workers=scope.workers)
        yield [f"`{case}`", label, f"{plan.settings.risk:.2f}"], summary


def _rate(summary: dict[str, Any], key: str) -> str:
    low, high = summary[f"{key}_ci95"]
    return f"{100 * summary[key]:.2f} ({100 * low:.1f} to {100 * high:.1f})"


def ensemble_rows(scope: Scope) -> Iterator[list[str]]:
    yield ["Case", "Plan", "ε", "Steps", "Worst period", "Days", "Steps inside the band", "Highest HVF"]
    for labels, summary in _ensembles(scope):
        rates = [_rate(summary, f"{key}violation_rate") for key in ("", "worst_period_", "day_")]
        yield [*labels, *rates, f"{100 * summary['in_band_violation_rate']:.3f}", f"{100 * summary['max_hvf']:.1f}"]


def kind_rows(scope: Scope) -> Iterator[list[str]]:
    found = [
        (labels, {kind: rates["violation_rate"] for kind, rates in s["by_kind"].items()})
        for labels, s in _ensembles(scope)
    ]
    kinds = [kind for kind in found[0][1] if any(rates[kind] for _, rates in found)]
    yield ["Case", "Plan", "ε", *kinds]
    for labels, rates in found:
        yield [*labels, *(f"{100 * rates[kind]:.3f}" if rates[kind] else "never" for kind in kinds)]


def backtest_rows(scope: Scope) -> Iterator[list[str]]:
    data = Path(os.environ["HCNG_REFERENCE_DATA"])
    rts, elia = data / "pv_wind_rts_gmlc/prescient_{}_pv.csv#10_PV", data / "pv_elia_forecast_actual/ods032.csv#{}"
    histories = [
        ("RTS-GMLC", rts, ("DAY_AHEAD", "REAL_TIME"), dt.date(2020, 1, 31), range(0, 336, 6)),
        ("Elia", elia, ("Day Ahead 11AM forecast", "Measured & Upscaled"), dt.date(2025, 10, 1), range(61)),
    ]
    yield [
        "History",
        "Set",
        "Days",
        "No plan",
        "Certified",
        "Daylight steps",
        "Worst period",
        "Days that violate",
        "Steps inside the band",
    ]
    for (name, spec, columns, first, offsets), ambiguity in product(histories, ("unimodal", "gaussian")):
        forecast, actual = (
            read_series(str(spec).format(column), timezone=None if name == "Elia" else "UTC") for column in columns
        )
        days = [first + dt.timedelta(offset) for offset in offsets[: scope.real_days]]
        out = scope.folder / f"backtest-{name}-{ambiguity}"
        s = run_backtest(load_case("demo"), forecast, actual, days, out=out, workers=scope.workers, ambiguity=ambiguity)
        rates = [_rate(s, f"{key}violation_rate") for key in ("daylight_", "worst_period_", "day_")]
        counts = [str(s[key]) for key in ("days", "days_without_plan", "days_certified")]
        yield [name, f"`{ambiguity}`", *counts, *rates, f"{100 * s['in_band_violation_rate']:.3f}"]


def set_rows(scope: Scope) -> Iterator[list[str]]:
    """Each ambiguity set's cost on the case's own day, and its band on real ones."""
    case, folder = load_case("demo"), Path(os.environ["HCNG_REFERENCE_DATA"]) / "pv_wind_rts_gmlc"
    pair = [read_series(f"{folder}/prescient_{kind}_pv.csv#10_PV") for kind in ("DAY_AHEAD", "REAL_TIME")]
    choices = [
        {"ambiguity": name} for name in ("box", "gaussian", "kl", "wasserstein", "outer", "unimodal", "split", "moment")
    ]
    choices += [{"ambiguity": name, "cross_validate": True} for name in ("wasserstein", "unimodal")]
    time_s, tallies = np.arange(150.0, 86400, 300), np.zeros((len(choices), 3))
    for offset in range(0, 336, 6)[: scope.real_days]:
        day = RealDay(*pair, dt.date(2020, 1, 31) + dt.timedelta(offset), capacity_mw=25.9)
        outlook = day.outlook(case)
        history = History(*day.past_total_errors_mw(case, outlook.knots_s))
        error_mw = day.errors_mw(case, outlook, time_s).sum(axis=0)
        for choice, tally in zip(choices, tallies, strict=True):
            band = fit_band(outlook, sized(outlook, Settings.of(**choice), history), case, history)
            rows = np.array([band.low_mw, band.high_mw, outlook.total_sigma_mw])
            low_mw, high_mw, sigma_mw = interpolate(time_s, outlook.knots_s, rows)
            outside = (error_mw < low_mw - 1e-6) | (error_mw > high_mw + 1e-6)
            tally += np.array([outside, high_mw - low_mw, time_s > 0]) @ (sigma_mw > DAYLIGHT_SIGMA * sigma_mw.max())
    yield ["Set", "Cost", "Steps outside", "Width, MW"]
    for choice, (outside, width_mw, steps) in zip(choices, tallies, strict=True):
        label = f"`{choice['ambiguity']}`" + ", cross-validated" * ("cross_validate" in choice)
        cost = scope.plan("demo", preset="paper", **choice).cost
        yield [label, f"{round(cost, -2):,.0f}", f"{100 * outside / steps:.1f} %", f"{width_mw / steps:.0f}"]


def study_rows(scope: Scope) -> Iterator[list[str]]:
    """Each study's own tables and plots are in its folder."""
    yield ["Study", "Variants", "With a plan"]
    for name in scope.studies:
        study, out = STUDIES[name], scope.folder / f"study-{name}"
        days = min(scope.days, _STUDY_DAYS.get(name, 20))
        rows = run_study(study, load_case(study.case), days=days, out=out, workers=scope.workers)["rows"]
        yield [f"`{name}`", str(len(rows)), str(sum(row["status"] == "planned" for row in rows))]


def misocp_rows(scope: Scope) -> Iterator[list[str]]:
    """Its times belong together, so the table is kept whole or not at all."""
    path = scope.folder / "misocp.json"
    if not path.exists():
        path.write_text(json.dumps(list(misocp.rows(short=scope.short))), encoding="utf-8")
    yield from json.loads(path.read_text(encoding="utf-8"))


def outage_rows(scope: Scope) -> Iterator[list[str]]:
    yield ["Case", "Outages", "Steps with a cut", "Largest imbalance, MW", "Beyond a range, MW", "Left dark"]
    for name in scope.cases if scope.short else bundled_cases():
        worst = outages.sweep(load_case(name), scope.plan(name, risk=0.05), pairs=3 if scope.short else 30)
        imbalance_mw = max(worst.imbalance_as_set_mw, worst.imbalance_cut_mw)
        figures = f"{imbalance_mw:.1e}", f"{worst.beyond_range_mw:g}", str(worst.left_dark)
        yield [f"`{name}`", str(worst.outages), f"{worst.steps_cut:,} of {worst.steps:,}", *figures]


def coupling_rows(scope: Scope) -> Iterator[list[str]]:
    seeds = [31] if scope.short else sturdiness.UNSEEN_SEEDS
    return sturdiness.rows(scope.folder / "couplings", seeds, scope.workers)


def manual_rows(scope: Scope) -> Iterator[list[str]]:
    pages = manual.PAGES[:1] if scope.short else manual.PAGES
    return manual.rows(scope.folder / "manual", Path(os.environ["HCNG_REFERENCE_DATA"]), pages)


def friction_rows(scope: Scope) -> Iterator[list[str]]:
    """It installs pandapipes, so a short run gives only the headings."""
    return iter([friction.HEADINGS]) if scope.short else friction.rows(scope.folder / "friction")


def campaign_rows(scope: Scope) -> Iterator[list[str]]:
    """Its 400 days are the example's own, so a short run gives only the headings."""
    return iter([campaigns.HEADINGS]) if scope.short else campaigns.rows(scope.folder / "campaign", scope.workers)


def coverage_rows(scope: Scope) -> Iterator[list[str]]:
    return campaigns.coverage_rows(trials=20 if scope.short else 4000)


def guard_exercise_rows(scope: Scope) -> Iterator[list[str]]:
    return guard.exercise_rows(scope.folder, guard.EXERCISES[: 1 if scope.short else None], scope.workers)


def _guarded_outages(scope: Scope) -> tuple[Path, dict[str, Sequence[float]], int, int]:
    """The other three cases meet each outage at one time of day."""
    cases = dict.fromkeys(scope.cases, guard.OUTAGE_HOURS[: 1 if scope.short else None])
    others = {} if scope.short else {name: guard.OUTAGE_HOURS[-1:] for name in bundled_cases() if name not in cases}
    return scope.folder, cases | others, scope.workers, 5 if scope.short else 1


def guard_day_rows(scope: Scope) -> Iterator[list[str]]:
    return guard.random_day_rows(scope.folder, scope.cases, 1 if scope.short else scope.days, scope.workers)


def guard_controller_rows(scope: Scope) -> Iterator[list[str]]:
    return guard.random_controller_rows(scope.folder, [480] if scope.short else [1, 30], scope.workers)


TABLES = {
    "studies": study_rows,
    "sets": set_rows,
    "backtests": backtest_rows,
    "cases": case_rows,
    "certification": certification_rows,
    "ensembles": ensemble_rows,
    "kinds": kind_rows,
    "outages": outage_rows,
    "misocp": misocp_rows,
    "couplings": coupling_rows,
    "manual": manual_rows,
    "friction": friction_rows,
    "campaign": campaign_rows,
    "coverage": coverage_rows,
    "guard-exercises": guard_exercise_rows,
    "guard-outages": lambda scope: guard.outage_rows(*_guarded_outages(scope)),
    "guard-remaining": lambda scope: guard.remaining_rows(*_guarded_outages(scope)),
    "guard-days": guard_day_rows,
    "guard-controller": guard_controller_rows,
}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", action="append", choices=list(TABLES), help="this table alone; may be repeated")
    parser.add_argument("--folder", type=Path, default=FOLDER)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--short", action="store_true", help="demo alone, and a few days")
    options = parser.parse_args(arguments)
    size = (["demo"], 5, 1, ["methods"]) if options.short else (["demo", "belgium118"], 300, None, list(STUDIES))
    scope = Scope(options.folder, *size, options.workers)
    scope.folder.mkdir(parents=True, exist_ok=True)
    for name in options.only or TABLES:
        if name in ("backtests", "sets", "manual", "couplings") and not os.environ.get("HCNG_REFERENCE_DATA"):
            print(f"No {name}: set HCNG_REFERENCE_DATA to the folder of reference data\n")
            continue
        table = markdown(TABLES[name](scope))
        (scope.folder / f"{name}.md").write_text(table, encoding="utf-8")
        print(f"{name}\n\n{table}", flush=True)


if __name__ == "__main__":
    main()
