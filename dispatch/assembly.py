"""Reading a plan off a solution of the day-ahead model, whichever solver found it."""

import numpy as np

from dispatch.load_following import load_following
from dispatch.model.core.algebra import Expression, stack
from dispatch.model.core.day import Day
from dispatch.model.core.program import channels
from dispatch.model.day_ahead import DayAhead
from dispatch.model.devices.gas_shedding import without_residue
from dispatch.plan import COSTS, AffineRule, Plan, Start
from hcng_base.arrays import Floats
from plant_models.inputs import setpoint_layout


def assemble(day: Day, model: DayAhead, x: Floats) -> Plan:
    """`x` holds the programme's variables as a solver sees them. The plan's times are left at zero."""
    program = model.program
    x = without_residue(model.program, x)
    amounts = program.values(x, *(Expression(cost, (1, 1)) for cost in program.costs.values()))
    costs = dict.fromkeys(COSTS, 0.0) | {name: a.item() for name, a in zip(program.costs, amounts, strict=True)}
    start, expected = _states(day, model, x)
    expected |= _expected_of_devices(model, x)
    setpoints = _setpoints(day, model, x)
    return Plan(
        case=day.case.name,
        case_fingerprint=day.case.fingerprint,
        cost=sum(costs.values()),
        costs=costs,
        build_time_s=0.0,
        solve_time_s=0.0,
        settings=day.settings,
        outlook=day.outlook,
        band=day.band,
        start=start,
        setpoints=setpoints,
        load_following=load_following(day, setpoints),
        expected=expected,
    )


def _setpoints(day: Day, model: DayAhead, x: Floats) -> dict[str, AffineRule]:
    layout = setpoint_layout(day.case)
    controls = (model.controls[group] for group in layout.spans)
    schedules, factors = model.program.values(x, *(stack(tables) for tables in zip(*controls, strict=True)))
    return {
        name: AffineRule(
            schedule=schedule, response_high=factor * day.high_mw + 0.0, response_low=factor * day.low_mw + 0.0
        )
        for name, schedule, factor in zip(layout.channels.names, schedules, factors, strict=True)
    }


def _expected_of_devices(model: DayAhead, x: Floats) -> dict[str, Floats]:
    if not model.expected:
        return {}
    rows = model.program.values(x, *model.expected.values())
    return {channel: row.ravel() for channel, row in zip(model.expected, rows, strict=True)}


def _states(day: Day, model: DayAhead, x: Floats) -> tuple[Start, dict[str, Floats]]:
    case = day.case
    gas = model.gas
    values = model.program.values
    if gas is None:
        return Start(pressure_bar=np.zeros(0), node_mix=np.zeros(0), pipe_mix=[]), {}
    pressure_bar, store_kg = values(x, gas.pressure_bar, model.store_kg)
    node_mix, cell_mix = (np.clip(values(x, *blend.whole), 0, 1) for blend in (gas.node_blend, gas.cell_blend))
    node_mix = node_mix / node_mix.sum(axis=0)
    cell_mix = cell_mix / cell_mix.sum(axis=0)
    pipe_mix = np.split(cell_mix[:, :, 0].T, np.cumsum(day.cells))[:-1]
    names = [*channels("node", case.gas.nodes, "hvf"), *channels("node", case.gas.nodes, "pressure_bar")]
    names += channels("station", case.stations, "store_kg")
    expected = dict(zip(names, [*node_mix[0], *pressure_bar, *store_kg], strict=True))
    return Start(pressure_bar=pressure_bar[:, 0], node_mix=node_mix[:, :, 0].T, pipe_mix=pipe_mix), expected
