"""The cases of Zhao et al. and of the volt-pressure paper: a feeder with parts taken away, and what is then broken."""

from typing import Any

import numpy as np

from dispatch.plan import Plan
from monitoring.report.study_table import Column, Presentation, Row, headed
from scenarios.changing import change_case
from scenarios.schema.case import Case
from scenarios.schema.devices.voltage_control import VoltageControl
from sim.studies.measures.base import Measure, VariantRun
from sim.studies.measures.forecast_day import ForecastDay
from sim.studies.measures.violations import commonest_kinds, random_days

_RANGES = {
    "vm_pu": "bus",
    **dict.fromkeys(("wobbe_mj_m3", "gcv_mj_m3", "relative_density", "combustion_potential", "hvf"), "node"),
}


def without_stations(case: Case) -> Case:
    return case.model_copy(update={"stations": []})


def without_turbines(case: Case) -> Case:
    """One of the network's own generators cannot be taken away, so it stays, with no active power."""
    turbines = {unit.name for unit in case.units if unit.gas_node and not unit.balancing}
    kept = turbines.intersection(change.name for change in case.grid.units) if case.grid else set()
    case = change_case(case, {f"units[{name!r}].{key}": 0 for name in kept for key in ("p_min_mw", "p_max_mw")})
    return case.model_copy(update={"units": [unit for unit in case.units if unit.name not in turbines - kept]})


def uncoupled(case: Case) -> Case:
    return without_stations(without_turbines(case))


def without_dosers(case: Case) -> Case:
    return case.model_copy(update={"gas": case.gas.model_copy(update={"dosers": []})})


def without_quality_management(case: Case) -> Case:
    return case.model_copy(update={"gas": case.gas.model_copy(update={"dosers": [], "plan_within_limits": False})})


def without_volt_var(case: Case) -> Case:
    return case.model_copy(update={"voltage_control": VoltageControl(plan_within_limits=False)})


def with_twice_the_pv(case: Case) -> Case:
    sites = [
        site.model_copy(update={"rating_mw": 2 * site.rating_mw, "forecast_mw": site.forecast_mw.scaled(2)})
        if site.kind == "pv"
        else site
        for site in case.renewables
    ]
    control = case.voltage_control
    pv = {site.name for site in sites if site.kind == "pv"}
    assert control
    inverters = [
        it.model_copy(update={"rating_mva": 2 * it.rating_mva}) if it.rating_mva and it.name in pv else it
        for it in control.inverters
    ]
    control = control.model_copy(update={"inverters": inverters})
    return case.model_copy(update={"renewables": sites, "voltage_control": control})


def _on_forecast(case: Case, plan: Plan) -> dict[str, Any]:
    day = ForecastDay(case, plan)
    dosed_kg = day.integral("doser", "flow_kg_s")
    gases = np.array([doser.gas for doser in case.gas.dosers], str)
    found = {quantity: day.every(kind, quantity) for quantity, kind in _RANGES.items()}
    return {
        "violation_rate": day.summary["violation_rate"],
        "renewable_use": day.renewable_use,
        "hydrogen_kg": day.hydrogen_kg,
        **{f"{gas}_kg": float(dosed_kg[gases == gas].sum()) for gas in ("lpg", "nitrogen")},
        **{f"lowest_{quantity}": float(np.nanmin(values)) for quantity, values in found.items() if values.size},
        **{f"highest_{quantity}": float(np.nanmax(values)) for quantity, values in found.items() if values.size},
        "tap_moves": float(day.every("tap_changer", "moves").max(axis=0).sum()),
    }


def _figures(variant_run: VariantRun, plan: Plan) -> Row:
    return {
        "certified": plan.certified,
        "dosing_cost": plan.costs.get("dosing", 0.0),
        "forecast": variant_run.cached("forecast", plan, lambda: _on_forecast(variant_run.case, plan)),
        "plant": random_days(variant_run, plan),
    }


def _range(quantity: str, heading: str, unit: str, decimals: int, chart: str = "") -> list[Column]:
    return [
        Column(f"forecast.lowest_{quantity}", f"{heading} from", unit, decimals, chart=chart),
        Column(f"forecast.highest_{quantity}", f"{heading} to", unit, decimals),
    ]


_DAY = [
    Column("cost", "Cost"),
    Column("cost_above_deterministic", "Above the first", chart="Cost above the first variant"),
    Column("forecast.renewable_use", "Renewable use", "%", 1),
    Column("forecast.hydrogen_kg", "Hydrogen", "kg", 1, chart="Hydrogen injected"),
    Column("forecast.lpg_kg", "LPG", "kg", 1),
    Column("forecast.nitrogen_kg", "Nitrogen", "kg", 1),
]
_WOBBE = _range("wobbe_mj_m3", "Wobbe", "MJ/m³", 2)
_QUALITY = [
    *_WOBBE,
    *_range("gcv_mj_m3", "GCV", "MJ/m³", 1),
    *_range("relative_density", "Density", "", 3),
    *_range("combustion_potential", "Potential", "", 1),
]
_VOLTAGE = [*_range("vm_pu", "Voltage", "pu", 3), Column("forecast.tap_moves", "Tap moves"), *_WOBBE]
_VIOLATIONS = [
    Column("forecast.violation_rate", "on the forecast", "%", 1, "Steps", "Violations on the forecast"),
    Column("plant.violation_rate", "on random days", "%", 1, "Steps", "Violations on random days", of_days=True),
    Column("plant.by_kind", "Commonest kinds (%)", of_days=True, words=commonest_kinds),
]
_NOTE = (
    "The cost is the plan's. The other figures of the first two tables are the plant's, with no forecast error; ranges "
    "are over all steps and all buses or nodes. The plant is judged by the case's limits even if the plan ignores them."
)


def _measure(ranges: list[Column], *needs: str) -> Measure:
    def lacking(case: Case) -> list[str]:
        found = {"stations": case.stations, "gas.dosers": case.gas.dosers, "voltage_control": case.voltage_control}
        return [name for name in needs if not found[name]]

    tables = {"The day": _DAY, "Ranges": ranges, "Violations": _VIOLATIONS}
    return Measure(
        _figures, Presentation(tables, _NOTE, csv=headed("certified", "dosing_cost", "forecast.highest_hvf")), lacking
    )


QUALITY = _measure(_QUALITY, "stations", "gas.dosers")
VOLT_PRESSURE = _measure(_VOLTAGE, "stations", "gas.dosers", "voltage_control")
