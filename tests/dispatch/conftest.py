"""Small cases as nested dictionaries, and the means to plan them."""

import pytest

from hcng_sim import make_plan
from scenarios.loading import build_case


def _changed(raw, changes):
    """`{"gas.pipes.0.length_km": 5}` sets a key, None removes it, and a last part of `+` appends to a list."""
    for path, value in changes.items():
        *parents, key = path.split(".")
        place = raw
        for part in parents:
            place = place[int(part)] if part.isdigit() else place.setdefault(part, [])
        if key == "+":
            place.extend(value)
        elif value is None:
            del place[key]
        else:
            place[key] = value
    return raw


def _gas():
    return {
        "hvf_max": 0.2,
        "nodes": [{"name": "terminal"}, {"name": "works", "p_min_bar": 35}],
        "pipes": [
            {"name": "main", "from": "terminal", "to": "works", "length_km": 40, "diameter_mm": 500, "friction": 0.01}
        ],
        "sources": [{"name": "import", "node": "terminal", "pressure_bar": 60, "price_per_mwh": 30}],
        "loads": [{"name": "kilns", "node": "works", "power_mw": 900}],
    }


def _grid():
    """The PJM five-bus grid at half load, which is 500 MW."""
    return {
        "grid": {"network": "case5", "generators": "replace", "load_scale": 0.5},
        "units": [
            {"name": "steam", "bus": 3, "p_max_mw": 600, "balancing": True, "cost_per_mwh": 30},
            {"name": "peaker", "bus": 2, "p_max_mw": 300, "cost_per_mwh": 40},
        ],
        "renewables": [{"name": "solar", "bus": 1, "rating_mw": 200, "forecast_mw": 100, "sigma_fraction": 0.1}],
    }


def _coupled():
    station = {"name": "plant", "bus": 1, "gas_node": "works", "p_max_mw": 40, "efficiency": 0.7}
    station |= {"store_max_kg": 4000, "store_initial_kg": 1000, "inject_max_kg_s": 0.3}
    changes = {
        "units.0.p_min_mw": 330,
        "units.1.gas_node": "works",
        "units.1.efficiency": 0.5,
        "units.1.cost_per_mwh": 2,
        "renewables.0.forecast_mw": {"time_s": [0, 3600, 7200, 10800], "value": [0, 100, 180, 0]},
        "renewables.0.curtailment_per_mwh": 30,
    }
    return _changed(_grid() | {"gas": _gas(), "stations": [station]}, changes)


_BASES = {"gas": lambda: {"gas": _gas()}, "grid": _grid, "coupled": _coupled}


@pytest.fixture(scope="session")
def small_case():
    """`small_case("gas", {"gas.loads.0.power_mw": 5})`: three hours of a "gas", "grid" or "coupled" system, changed."""

    def build(base, changes=None):
        return build_case(_changed({"format": 1, "name": base, "time": {"hours": 3}, **_BASES[base]()}, changes or {}))

    return build


@pytest.fixture(scope="session")
def small_plan(small_case):
    """The uncertified plan of a small case."""
    return lambda base, changes=None, **settings: make_plan(small_case(base, changes), certify=False, **settings)
