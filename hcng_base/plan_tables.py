"""A plan's tables, from the plan as its file holds it. Its report and its DataFrames share them."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from hcng_base.errors import InputError
from hcng_base.notebook import by_time, chosen_table

if TYPE_CHECKING:
    from pandas import DataFrame

PlanData = Mapping[str, Any]
SIDES = {1: "upper", -1: "lower"}
BINDING_COLUMNS = ("channel", "side", "time_s", "saving_per_unit")
NO_INSIGHT = "only an unedited plan of the smooth method has prices and binding limits, and older ones lack them"
PLAN_TABLES = ("setpoints", "response_low", "response_high", "band", "expected", "flows", "prices", "binding")


def whole_knots_s(plan: PlanData) -> list[int]:
    """The period boundaries, to the second."""
    return [round(time_s) for time_s in plan["outlook"]["knots_s"]]


def setpoint_columns(plan: PlanData, part: str) -> dict[str, list[float]]:
    """Each set-point's "schedule", "response_low" or "response_high", at the knots."""
    return {name: rule[part] for name, rule in plan["setpoints"].items()}


def binding_rows(insight: PlanData, knots_s: list[int]) -> list[tuple[str, str, int, float]]:
    """A row of `BINDING_COLUMNS` for each limit, at each knot where it binds."""
    return [
        (limit["channel"], SIDES[limit["side"]], time_s, saving)
        for limit in insight["binding"]
        for time_s, saving in zip(knots_s, limit["saving"], strict=True)
        if saving
    ]


def plan_dataframe(plan: PlanData, table: str) -> "DataFrame":
    """One of the `PLAN_TABLES`, indexed by time."""
    knots_s = whole_knots_s(plan)

    def at_knots(columns: Mapping[str, Any]) -> "DataFrame":
        return by_time(knots_s, columns).astype(float)

    def insight() -> PlanData:
        if not plan["insight"]:
            raise InputError(f"the plan has no table {table!r}: {NO_INSIGHT}; plan again")
        return plan["insight"]

    def binding() -> "DataFrame":
        rows = binding_rows(insight(), knots_s)
        found = by_time((time_s for _, _, time_s, _ in rows), rows, BINDING_COLUMNS)
        return found.drop(columns="time_s").astype({"saving_per_unit": float}).sort_index(kind="stable")

    makers = {
        "setpoints": lambda: at_knots(setpoint_columns(plan, "schedule")),
        "response_low": lambda: at_knots(setpoint_columns(plan, "response_low")),
        "response_high": lambda: at_knots(setpoint_columns(plan, "response_high")),
        "band": lambda: at_knots({edge: plan["band"][edge] for edge in ("low_mw", "high_mw")}),
        "expected": lambda: at_knots(plan["expected"]),
        "flows": lambda: at_knots(insight()["flows"]),
        "prices": lambda: at_knots(insight()["prices"]),
        "binding": binding,
    }
    return chosen_table(table, makers)
