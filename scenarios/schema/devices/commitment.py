"""Units that can be started and stopped. Their keys are those of `Unit`."""

from collections.abc import Iterator
from typing import Any

from scenarios.schema.declaration import (
    Bound,
    Kind,
    Reading,
    Setpoint,
)
from scenarios.schema.devices.kept_units import kept_unit_rows


def committed_limits(unit: Any, power: Bound, ramps: list[Bound], step_s: int) -> Iterator[Bound]:
    """A unit's range shrinks with `on`, and its ramp may widen. Times up and down are known only to within a step."""
    yield power._replace(low_reach="min_relief_mw", high=0.0, high_reach="highest_mw")
    falling_relief = "ramp_down_relief_mw_min" if unit.ramp_down_mw_min else "ramp_relief_mw_min"
    for ramp in ramps:
        yield ramp._replace(low_reach=falling_relief, high_reach="ramp_relief_mw_min")
    yield Bound("unit", power.element, "commanded_on", 0, 1, rating=1)
    yield Bound("unit", power.element, "early_h", None, 0, tolerance=(step_s - 0.5) / 3600)


COMMITTABLE_UNIT = Kind(
    name="unit",
    table="units",
    unlisted=kept_unit_rows,
    only_with="committable",
    readings=(
        Reading("on", measured=True),
        Reading("starts"),
        Reading("wait_h"),
        Reading("early_h"),
        Reading("highest_mw"),
        Reading("min_relief_mw"),
        Reading("ramp_relief_mw_min"),
    ),
    setpoints=(
        Setpoint(
            "on",
            span=lambda unit: (0.0, 1.0),
            group="unit_committed",
            moves="on_off",
            otherwise=lambda delivery: "ramp",
        ),
    ),
    state=("on", "starts", "wait_h"),
    section="Starts and stops",
)
COMMITTABLE_WITH_RAMP_DOWN = Kind(
    name="unit",
    select=lambda case: [unit for unit in case.committable_units if unit.ramp_down_mw_min],
    readings=(Reading("ramp_down_relief_mw_min"),),
)
KINDS = (COMMITTABLE_UNIT, COMMITTABLE_WITH_RAMP_DOWN)
