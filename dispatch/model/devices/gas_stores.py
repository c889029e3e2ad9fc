"""Stores of network gas: their schedule, and the blend that each holds on each path."""

from typing import NamedTuple

from dispatch.model.core.algebra import Expression, stack
from dispatch.model.core.day import Control, Day, prefer_steady
from dispatch.model.core.program import Program, channels, column


class StoreSchedule(NamedTuple):
    """It does not answer the error, so the level is the same on every path."""

    charge_mw: Expression
    discharge_mw: Expression
    level_mwh: Expression

    @property
    def controls(self) -> dict[str, Control]:
        """By the name of the plant's group of set-points."""
        return {
            "gas_charge_mw": Control.unresponsive(self.charge_mw),
            "gas_discharge_mw": Control.unresponsive(self.discharge_mw),
        }


def add_gas_stores(program: Program, day: Day) -> StoreSchedule | None:
    """The VPO paper's (8) to (10), and wear on all that goes in or out.

        gain = η_charge charge - discharge / η_discharge,   each flow between zero and its maximum
        E_k = E_k-1 + Δt (gain_k-1 + gain_k) / 2
        E_min ≤ E ≤ E_max,   E at the last knot = E_initial
        cost = Σ h wear_per_mwh (charge + discharge)

    Flows are in MW, the level E in MWh, and the period Δt and the knot's weight h in hours.
    """
    stores = day.case.gas.stores
    if not stores:
        return None
    charge_mw, discharge_mw = (_add_flow(program, day, way) for way in ("charge", "discharge"))
    program.pay("gas_storage", (charge_mw + discharge_mw) * (column(stores, "wear_per_mwh") * day.hours))

    least_mwh, initial_mwh, most_mwh = (column(stores, f"store_{key}_mwh") for key in ("min", "initial", "max"))
    later_mwh = program.variable("gas store", (len(stores), len(day.knots) - 1), scale=most_mwh, start=initial_mwh)
    level_mwh = stack([initial_mwh, later_mwh], axis=1)
    half_h = day.period_s / 7200
    gain_mw = charge_mw * column(stores, "charge_efficiency") - discharge_mw / column(stores, "discharge_efficiency")
    # Between knots the level is a parabola, which stays within the hull of its ends and this point.
    apex_mwh = (level_mwh + gain_mw * half_h)[:, :-1]
    program.require_zero(later_mwh - apex_mwh - gain_mw[:, 1:] * half_h, scale=most_mwh)
    names = channels("gas_store", stores, "level_mwh")
    program.limit(names, apex_mwh, low=least_mwh, high=most_mwh, scale=most_mwh, knots=day.knots[:-1])
    program.limit(
        names,
        later_mwh[:, -1:],
        low=initial_mwh,
        high=initial_mwh,
        scale=most_mwh,
        knots=day.knots[-1:],
        path="to end the day as full as it began",
    )
    return StoreSchedule(charge_mw, discharge_mw, level_mwh)


def _add_flow(program: Program, day: Day, way: str) -> Expression:
    stores = day.case.gas.stores
    most_mw = column(stores, f"{way}_max_mw")
    flow_mw = program.variable(f"gas {way}", (len(stores), len(day.knots)), scale=most_mw, low=0)
    program.limit(
        channels("gas_store", stores, f"commanded_{way}_mw"), flow_mw, high=most_mw, scale=most_mw, knots=day.knots
    )
    program.prefer_small(flow_mw / (3 * most_mw))  # or a store without losses would charge and discharge at once
    prefer_steady(program, flow_mw, 10 * most_mw)
    return flow_mw
