"""A self-contained kind of device joins the plan through its `contribute` alone."""

import numpy as np
import pytest

from dispatch.model.core.contribution import Contribution, Feed
from dispatch.model.core.day import Control
from dispatch.model.core.flexible import DRAWS, add_flexible
from dispatch.model.devices import hubs
from dispatch.model.grid.topology import Topology
from scenarios.schema.devices.flexible import Flexible


@pytest.mark.parametrize("base", ["grid", "coupled"])
def test_a_kind_feeds_its_bus_and_reports_what_it_expects(base, small_plan, monkeypatch):
    def contribute(program, day):
        """A device that may draw 5 MW or give 20 MW, and is paid to give."""
        device = Flexible(name="probe", bus=day.case.units[0].bus, p_min_mw=-20, p_max_mw=5)
        live = Topology.of(day).energised([device.bus])
        power = add_flexible(program, day, "probe", [device], live=live, takes_part=False, sign=DRAWS)
        program.pay("units", power.schedule * (100 * day.hours))
        fed = Feed([device.bus], Control(-power.schedule, -power.factor))
        return Contribution(buses=[fed], expected={"probe/probe/power_mw": power.schedule})

    def made_mw(plan):
        """The units' output at the first knot, less what is curtailed or electrolysed."""
        signs = {"unit/steam/power_mw": 1, "unit/peaker/power_mw": 1}
        signs |= {"renewable/solar/curtail_mw": -1, "station/plant/power_mw": -1}
        return sum(sign * plan.setpoints[name].schedule[0] for name, sign in signs.items() if name in plan.setpoints)

    without = small_plan(base, power_flow="dc")
    monkeypatch.setattr(hubs, "contribute", contribute)
    plan = small_plan(base, power_flow="dc")

    assert plan.expected["probe/probe/power_mw"] == pytest.approx(np.full(4, -20), abs=1e-3)
    assert set(plan.expected) == {*without.expected, "probe/probe/power_mw"}
    assert made_mw(without) - made_mw(plan) == pytest.approx(20, abs=1e-3)  # a DC grid has no losses
