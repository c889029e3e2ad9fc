"""What a grid file holds that is ignored, simplified or not judged. These are notes: none is a fault of the case."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from hcng_base.wording import first_few
from scenarios.checks.changed_units import dropped_cost_note
from scenarios.grids import GridFile
from scenarios.schema.grid_table import Grid
from scenarios.schema.unit_changes import changed_units

_MOST_NAMED = 5


def grid_notes(network: GridFile, grid: Grid) -> list[str]:
    """A sentence each, and only on what this file holds and this `[grid]` table does not settle."""
    kept = grid.generators == "keep"
    notes = [*(_generators(network, grid) if kept else ()), *_dc_lines(network), *_not_judged(network, grid)]
    notes += _held_fixed(network.net)
    if unused := [*network.unused, *_unused_columns(network, kept)]:
        notes.append(f"The grid file's {', '.join(unused)} are not used.")
    return notes


def _about(names: Iterable[Any], sentence: str) -> list[str]:
    """The sentence and the first few names, if there are any."""
    shown = first_few(map(str, names), _MOST_NAMED)
    return [f"{sentence}: {shown}."] if shown else []


def _in_service(net: Any, table: str) -> Any:
    return net[table][net[table].in_service.astype(bool)]


def _labelled(table: str, rows: Any) -> list[str]:
    return [f"{table} {label}" for label in rows.index]


def _given(rows: Any, column: str) -> Any:
    """The rows in which an optional column is true, or a number other than zero."""
    return rows[rows[column].notna() & rows[column].ne(0)] if column in rows else rows.iloc[:0]


def _generators(network: GridFile, grid: Grid) -> Iterator[str]:
    units = changed_units(network.units(), grid.units)
    yield from filter(None, (dropped_cost_note(change, network) for change in grid.units))
    if reference := next((unit for unit in units if unit.name == network.promoted), None):
        yield (
            f"No reference bus has a generator in service, so the first PV bus, {reference.bus}, becomes the "
            f"reference, and {reference.name} balances the grid."
        )
    clipped = []
    for unit in units:
        given_mw = unit.power_mw.value[0] if unit.power_mw else unit.p_min_mw
        if (reached_mw := min(max(given_mw, unit.p_min_mw), unit.p_max_mw)) != given_mw:
            clipped.append(f"{unit.name} ({given_mw:g} to {reached_mw:g} MW)")
    yield from _about(clipped, "These units' outputs lie outside their ranges, so a run without a plan clips them")
    fixed = [unit.name for unit in units if unit.name in network.fixed_voltage]
    yield from _about(fixed, "A plan keeps the voltage (and a gen's output) of these uncontrollable units")


def _dc_lines(network: GridFile) -> list[str]:
    return _about(
        (unit.name for unit in network.converters()),
        "A DC line is a pair of units at the file's power, less its losses. No plan moves them, and one end does not "
        "stop with the other",
    )


def _not_judged(network: GridFile, grid: Grid) -> Iterator[str]:
    net = network.net
    rated = {branch.name for branch in grid.branches if branch.rating_mva}
    unrated = (b.name for b in network.branches if b.name not in rated and not b.rating_mva > 0)
    yield from _about(unrated, "These branches have no rating, so their loading is not checked")
    links = _labelled("impedance", _in_service(net, "impedance")) + _labelled("switch", _given(net.switch, "in_ka"))
    yield from _about(links, "The ratings of impedances and switches are not checked")
    yield from _about(network.bus_switches, "The flow through these switches between buses is not worked out")

    limits = net.bus.reindex(columns=["min_vm_pu", "max_vm_pu"]).astype(float)
    no_low = ~(limits.min_vm_pu > 0) & (grid.vm_min_pu is None)
    no_high = ~(limits.max_vm_pu < 2) & (grid.vm_max_pu is None)  # pandapower writes 0 and 2 for no limit
    unlimited = np.array(list(network.buses))[((no_low | no_high) & net.bus.in_service).to_numpy(bool)]
    yield from _about(unlimited, "These buses lack a voltage limit, which grid.vm_min_pu and vm_max_pu would give")


def _held_fixed(net: Any) -> Iterator[str]:
    fixed = _labelled("storage", _in_service(net, "storage"))
    yield from _about(fixed, "Storage keeps the file's power and never fills or empties; [[batteries]] do")
    loads = _labelled("load", _given(_in_service(net, "load"), "controllable"))
    yield from _about(loads, "No plan moves these controllable loads")
    others = [name for table in ("motor", "ward") for name in _labelled(table, _in_service(net, table))]
    yield from _about(others, "These draw the file's power, whatever load_scale is")
    stepped = [name for table in ("trafo", "trafo3w") for name in _labelled(table, _tapped(_in_service(net, table)))]
    shunts = _in_service(net, "shunt")
    stepped += _labelled("shunt", shunts[shunts.max_step > 1]) if "max_step" in shunts else []
    yield from _about(stepped, "These tap changers and stepped shunts stay at the file's position")


def _tapped(transformers: Any) -> Any:
    """Those with a range of taps. A converted MATPOWER case gives a fixed ratio as a tap without one."""
    taps = transformers.reindex(columns=["tap_min", "tap_max"]).astype(float)
    return transformers[taps.tap_max > taps.tap_min]


def _unused_columns(network: GridFile, generators_kept: bool) -> Iterator[str]:
    net = network.net

    def any_given(tables: str, columns: str) -> bool:
        return any(len(_given(net[table], column)) for table in tables.split() for column in columns.split())

    if any_given("ext_grid gen line trafo", "s_sc_max_mva xdss_pu r0_ohm_per_km vk0_percent"):
        yield "short-circuit data"
    if any_given("line", "temperature_degree_celsius"):
        yield "line temperatures"
    if not generators_kept:
        return
    if any_given("gen", "min_vm_pu") and not network.from_matpower:
        yield "generators' own voltage limits"
    if any_given("gen", "slack_weight"):
        yield "slack weights"
    if any_given("poly_cost", "cq0_eur cq1_eur_per_mvar cq2_eur_per_mvar2") or net.pwl_cost.power_type.eq("q").any():
        yield "costs of reactive power"
    priced = set(zip(net.poly_cost.et, net.poly_cost.element, strict=True))
    if any(f"{table}{label}" not in network.generator_names for table, label in priced if _runs(net, table, label)):
        yield "costs of elements that no plan moves"


def _runs(net: Any, table: str, label: int) -> bool:
    return table in net and bool(net[table].in_service.get(label, False))
