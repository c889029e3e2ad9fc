"""A driver that steps a `Plant` by its case's own values, and builders of small cases as nested dictionaries."""

import numpy as np
import pytest

from plant_models.plant import Plant
from scenarios.loading import build_case
from scenarios.schema.profile import sample


class Run:
    """Drives a plant through its case. `run["node/a/hvf"]` is that channel at time 0 and after each step.

    `inputs` replaces set-points and conditions by name, each with a number or a function of the times in seconds.
    """

    def __init__(self, raw, inputs=None, gas_state=None):
        self.case = case = build_case({"format": 1, "name": "test", **raw})
        self.plant = plant = Plant(case)
        self.time_s = np.arange(0, case.time.horizon_s + 1, case.time.step_s, dtype=float)
        layouts = plant.setpoint_layout, plant.condition_layout
        self.setpoints, self.conditions = tables = [sample(layout.profiles, self.time_s) for layout in layouts]
        for name, value in (inputs or {}).items():
            side = int(name not in layouts[0].channels.places)
            tables[side][layouts[side].channels.place(name)] = value(self.time_s) if callable(value) else value
        self.apply(0)
        plant.start(gas_state)
        self.frames = np.array([self.read(), *map(self.step, range(1, len(self.time_s)))])
        self.channels = plant.channels + [channel for block in plant.appended for channel in block.channels]
        self._places = {channel.name: i for i, channel in enumerate(self.channels)}

    def read(self):
        return np.concatenate(self.plant.parts + [block.flat for block in self.plant.appended])

    def apply(self, k):
        self.plant.setpoints[:], self.plant.conditions[:] = self.setpoints[:, k], self.conditions[:, k]

    def step(self, k):
        self.apply(k)
        self.plant.step()
        return self.read()

    def __getitem__(self, name):
        return self.frames[:, self._places[name]]

    def every(self, kind, quantity):
        """A row per time and a column per element."""
        return self.frames[:, [(c.kind, c.quantity) == (kind, quantity) for c in self.channels]]

    def assert_sound(self):
        """Every step converged, every reading is physical, and each gas is conserved to 1e-6 of its throughput."""
        assert not self["system/plant/gas_failed"].any()
        assert not self["system/plant/grid_failed"].any()
        assert np.isfinite(self.frames).all()
        assert (self.every("node", "pressure_bar") > 0).all()
        assert (np.abs(self.every("node", "hvf") - 0.5) <= 0.5).all()
        supplied, withdrawn, held = (self.every("gas", f"{q}_kg") for q in ("supplied", "withdrawn", "linepack"))
        throughput_kg = np.maximum(supplied[-1], withdrawn[-1])
        rounding_kg = 1e-12 * held.sum(axis=1).max() + 1e-9  # for a gas that never flows
        assert (np.abs(supplied - withdrawn - (held - held[0])) <= 1e-6 * throughput_kg + rounding_kg).all()
        return self


class Build:
    @staticmethod
    def steps(*changes):
        """`steps(5, 600, 8)` is 5 up to and including the step that ends at 600 s, and 8 afterwards."""
        values, times = changes[::2], changes[1::2]
        return {
            "time_s": [t + late for t in times for late in (0, 1)],
            "value": [values[k + late] for k in range(len(times)) for late in (0, 1)],
        }

    @staticmethod
    def link(start, end, **keys):
        return {"name": f"{start}-{end}", "from": start, "to": end, **keys}

    @staticmethod
    def pipe(start, end, length_km=20.0, diameter_mm=500.0, **keys):
        return Build.link(start, end, length_km=length_km, diameter_mm=diameter_mm, **({"friction": 0.01} | keys))

    @staticmethod
    def at(node, **keys):
        """A source or a load, named after its node."""
        return {"name": node, "node": node, **keys}

    @staticmethod
    def gas(hours=1.0, step_s=60, nodes=None, **keys):
        """An ideal gas of relative density 0.6 and 52 MJ/kg at 288.15 K. Any node that is mentioned exists."""
        rows = [row for rows in keys.values() if isinstance(rows, list) for row in rows]
        mentioned = {row[key]: {} for row in rows for key in ("from", "to", "node") if key in row} | (nodes or {})
        listed = [{"name": name, **extra} for name, extra in mentioned.items()]
        return {"time": {"hours": hours, "step_s": step_s}, "gas": {"compressibility": 1.0, "nodes": listed, **keys}}

    @staticmethod
    def grid(network, minutes=10, **keys):
        return {"time": {"hours": minutes / 60}, "grid": {"network": network, **keys}}

    @staticmethod
    def coupled(network="case5", hours=1.0, fired=None, station=None, **gas):
        """A gas-fired unit, a PV site and a hydrogen station on a gas network with a compressor and two sources.

        case118 keeps its generators. On case5 they are replaced by `slack` and `coal`.
        """
        b = Build
        defaults = {
            "compressibility": "gerg2008",
            "pipes": [b.pipe("boosted", "hub", 40.0, 600.0), b.pipe("hub", "town"), b.pipe("well", "hub", 10.0)],
            "compressors": [b.link("entry", "boosted", ratio=1.2, efficiency=0.3)],
            "sources": [b.at("entry", pressure_bar=50.0), b.at("well", flow_kg_s=10.0, flow_max_kg_s=20.0)],
            "loads": [b.at("town", power_mw=1500.0)],
        }
        unit = {"name": "fired", "bus": 2, "p_max_mw": 300.0, "power_mw": 200.0, "gas_node": "town", "efficiency": 0.5}
        others = [
            {"name": "slack", "bus": 3, "p_max_mw": 600.0, "balancing": True},
            {"name": "coal", "bus": 4, "p_max_mw": 600.0, "power_mw": 450.0},
        ]
        electrolyser = {"name": "h2", "bus": 1, "gas_node": "hub", "p_max_mw": 100.0, "efficiency": 0.7}
        electrolyser |= {"store_max_kg": 2e4, "store_initial_kg": 1e4, "inject_max_kg_s": 1.0}
        electrolyser |= {"power_mw": 50.0, "inject_kg_s": 0.25}
        return b.gas(hours, **(defaults | gas)) | {
            "grid": {"network": network, "generators": "replace" if network == "case5" else "keep"},
            "units": [unit | (fired or {}), *(others if network == "case5" else [])],
            "renewables": [{"name": "pv", "bus": 1, "rating_mw": 200.0}],
            "stations": [electrolyser | (station or {})],
        }


@pytest.fixture(scope="session")
def drive():
    return Run


@pytest.fixture(scope="session")
def build():
    return Build
