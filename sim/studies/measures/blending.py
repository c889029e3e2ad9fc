"""Qiu's measure of a blend (section III-C): what hydrogen does to the day's cost and CO2, and to the pipes' worth."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dispatch.plan import Plan
from monitoring.report.study_table import Column, Presentation, Row, headed
from scenarios.schema.case import Case
from scenarios.schema.profile import Profile
from sim.studies.measures.base import Measure, VariantRun
from sim.studies.measures.forecast_day import ForecastDay

_AIR_KG_M3 = 1.2254  # at 15 °C and 1.01325 bar


def with_mixing_hvf(hvf: float) -> Callable[[Case], Case]:
    def change(case: Case) -> Case:
        held = {"mixing_hvf": Profile.constant(hvf)}
        stations = [it.model_copy(update=held) if it.mixes_with else it for it in case.stations]
        return case.model_copy(update={"stations": stations})

    return change


def _on_plant(case: Case, plan: Plan) -> dict[str, Any]:
    day = ForecastDay(case, plan)
    gas = case.gas
    kg_m3 = _AIR_KG_M3 * day.every("node", "relative_density")
    starts, ends = (kg_m3[:, gas.node_index([getattr(pipe, end) for pipe in gas.pipes])] for end in ("start", "end"))
    flow_m3_s = (day.every("pipe", "inflow_kg_s") / starts + day.every("pipe", "outflow_kg_s") / ends) / 2
    linepack_m3 = day.every("pipe", "linepack_kg") / ((starts + ends) / 2)
    error_bar = np.abs(day.every("node", "pressure_bar") - day.every("node", "planned_pressure_bar"))
    return {
        **{key: day.summary.get(key) for key in ("cost", "co2_t", "violation_rate")},
        "renewable_use": day.renewable_use,
        "hydrogen_t": day.hydrogen_kg / 1e3,
        "flow_m3_h": 3600 * float(np.abs(flow_m3_s).mean()),
        "linepack_flexibility": float(np.mean(np.ptp(linepack_m3, axis=0) / linepack_m3.min(axis=0))),  # (57)
        "mean_pressure_error_bar": float(error_bar.mean()),
        "worst_pressure_error_bar": float(error_bar.max()),
    }


def _figures(variant_run: VariantRun, plan: Plan) -> Row:
    return {
        "certified": plan.certified,
        "plant": variant_run.cached("forecast", plan, lambda: _on_plant(variant_run.case, plan)),
    }


def _against_first(row: Row, first: Row) -> Row:
    """(56) and (58)."""
    own, base = row["plant"], first["plant"]
    flow, flexibility = (own[key] / base[key] if base[key] else None for key in ("flow_m3_h", "linepack_flexibility"))
    return {"relative_delivery_capacity": flow and 2 - flow, "relative_flexibility": flexibility}


def _lacking(case: Case) -> list[str]:
    needs = {"station with a mixing zone": any(it.mixes_with for it in case.stations), "pipes": case.gas.pipes}
    return [name for name, found in needs.items() if not found]


_TABLES = {
    "The day": [
        Column("cost", "Cost", chart="Cost of the plan"),
        Column("plant.co2_t", "CO2", "t", chart="CO2 emitted"),
        Column("plant.renewable_use", "Renewable use", "%", 1, chart="Renewable output that is used"),
        Column("plant.hydrogen_t", "Hydrogen", "t"),
        Column("plant.violation_rate", "Violating", "%", 1),
    ],
    "The pipes": [
        Column("plant.flow_m3_h", "Mean flow", "m³/h"),
        Column("relative_delivery_capacity", "Delivery capacity", "%", 1, chart="Relative energy delivery capacity"),
        Column("plant.linepack_flexibility", "Flexibility", "%", 1),
        Column("relative_flexibility", "Relative flexibility", "%", 1, chart="Relative line-pack flexibility"),
        Column("plant.mean_pressure_error_bar", "Mean error", "bar", 2, chart="The plan's error in pressure"),
        Column("plant.worst_pressure_error_bar", "Worst error", "bar", 2),
    ],
}
_NOTE = (
    "All but the cost is measured on the plant, with no forecast error. Delivery capacity is 2 less the ratio of the "
    "pipes' mean flow, by volume, to that of the first variant. Flexibility is the range of a pipe's line pack over "
    "its lowest, as a mean of the pipes. The error is the gap between the plant's pressures and the plan's."
)
BLEND = Measure(
    _figures, Presentation(_TABLES, _NOTE, days="", csv=headed("certified", "plant.cost")), _lacking, _against_first
)
