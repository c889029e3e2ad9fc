"""A case's set-points and conditions, in the order of the plant's two vectors."""

from plant_models.channels import Channel
from plant_models.devices.registry import kinds_in
from plant_models.inputs import Layout, constant, given
from scenarios.schema.case import Case
from scenarios.schema.profile import ONE, Profile


def setpoint_layout(case: Case) -> Layout:
    gas = case.gas
    return Layout(
        {
            "unit_mw": given("unit", case.units, "power_mw"),
            "unit_vm_pu": [(Channel("unit", u.name, "vm_pu"), Profile.constant(u.vm_pu)) for u in case.units],
            "curtail_mw": constant("renewable", case.renewables, "curtail_mw", None),
            "station_mw": given("station", case.stations, "power_mw"),
            "inject_kg_s": given("station", case.stations, "inject_kg_s"),
            "source_setting": given("source", gas.sources, "flow_kg_s", "pressure_bar"),
            "link_setting": given("compressor", gas.compressors, "ratio", "outlet_bar")
            + given("regulator", gas.regulators, "outlet_bar")
            + given("valve", gas.valves, "open"),
            **{name: group for kind in kinds_in(case) for name, group in kind.setpoints(case).items()},
        }
    )


def condition_layout(case: Case) -> Layout:
    gas, grid = case.gas, case.grid
    switched = {branch.name: branch.in_service for branch in grid.branches} if grid else {}
    return Layout(
        {
            "load_scale": [(Channel("system", "grid", "load_scale"), grid.load_scale)] if grid else [],
            "available_mw": constant("renewable", case.renewables, "available_mw", None),
            "demand": given("load", gas.loads, "flow_kg_s", "power_mw"),
            "source_hvf": given("source", gas.sources, "hvf"),
            "price_per_mwh": given("source", gas.sources, "price_per_mwh"),
            **{name: group for kind in kinds_in(case) for name, group in kind.conditions(case).items()},
            "station_on": constant("station", case.stations, "in_service", ONE),
            "source_on": constant("source", gas.sources, "in_service", ONE),
            "compressor_on": constant("compressor", gas.compressors, "in_service", ONE),
            "unit_on": constant("unit", case.units, "in_service", ONE),
            "branch_on": [
                (Channel("branch", branch.name, "in_service"), switched.get(branch.name, ONE))
                for branch in (case.network.branches if grid else [])
            ],
        }
    )
