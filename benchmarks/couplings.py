"""Seeded couplings of a public grid with a gas network, as a new user would put them together.

Each network is as `hcng-sim import` reads it. The devices that join them are sized from the networks' own demand, with
no look at whether a plan exists. Those of HCNG_REFERENCE_DATA are left out of the draw where that is unset.
"""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from scenarios.grids import GridFile, read_grid
from scenarios.importers import read_gas_network

Raw = dict[str, Any]
PERIODS_S = (900, 1800, 3600, 3600, 7200, 10800)
_BUILT_IN_GRIDS = ("case9", "case14", "case24_ieee_rts", "case30", "case33bw", "case39")
_GRID_FILES = tuple(
    f"power_cases/{name}.m"
    for name in ("pglib_opf_case5_pjm", "pglib_opf_case14_ieee", "pglib_opf_case24_ieee_rts", "case33bw", "case39")
)
_GAS_FILES = (
    *(f"matgas_networks/{name}.m" for name in ("case-6", "case-30", "A1", "gaslib-40-E")),
    *(f"gaslib_native/GasLib-{size}/*" for size in (11, 24, 40)),
    "belgian20",
)
# For a town's network, by its gauge pressure in bar: the pipes' diameter in mm, their length in km, the demand in MW.
_TOWNS = {0.05: (200, 0.2, 4.0), 1.0: (150, 0.5, 20.0), 4.0: (200, 1.5, 80.0)}
_HOURS = np.array([0, 4, 8, 12, 16, 19, 22, 24])
_POWER_SHAPE = np.array([0.7, 0.62, 0.85, 0.9, 0.88, 1.0, 0.82, 0.7])
_GAS_SHAPE = np.array([0.8, 0.78, 1.0, 0.92, 0.9, 1.0, 0.86, 0.8])
_SUN_SHAPE = np.array([0, 0, 0.35, 0.8, 0.4, 0, 0, 0])
_WIND_SHAPE = np.array([0.7, 0.65, 0.5, 0.4, 0.42, 0.5, 0.62, 0.7])
_MJ_KG, _H2_MJ_KG = 52.0, 142.0  # near enough to size things by
_H2_ENERGY_PER_HVF = 0.32  # hydrogen's share of a lean blend's energy, over its share of the volume


class Coupling(NamedTuple):
    """A case's tables, for `build_case`, and what it was made from."""

    raw: Raw
    grid: str
    gas: str


def draw(seed: int, *, grid: str | None = None, gas: str | None = None, period_s: int | None = None) -> Coupling:
    """What is not given is drawn. A network's file is named from HCNG_REFERENCE_DATA."""
    rng = np.random.default_rng(seed)
    data = os.environ.get("HCNG_REFERENCE_DATA")
    drawn_grid = str(rng.choice(_BUILT_IN_GRIDS + (_GRID_FILES if data else ())))
    drawn_gas = str(rng.choice([*(_GAS_FILES if data else ()), *(f"town at {bar:g}" for bar in _TOWNS)]))
    drawn_period_s = int(rng.choice(PERIODS_S))
    grid, gas = grid or drawn_grid, gas or drawn_gas

    network = str(Path(data or "", grid)) if "/" in grid else grid
    raw: Raw = {
        "format": 1,
        "name": f"coupling-{seed}",
        "time": {"period_s": period_s or drawn_period_s},
        "grid": {"network": network, "load_scale": _profile(_POWER_SHAPE * rng.uniform(0.8, 1))},
        "gas": _town(rng, float(gas.split()[-1])) if gas.startswith("town") else _imported(rng, Path(data or ""), gas),
    }
    _couple(rng, raw, read_grid(network, Path()).with_reference())
    return Coupling(raw, Path(grid).stem, Path(gas.removesuffix("/*")).name.removesuffix(".m"))


def _profile(values: np.ndarray) -> Raw:
    return {"time_s": (3600 * _HOURS).tolist(), "value": values.tolist()}


def _imported(rng: np.random.Generator, data: Path, pattern: str) -> Raw:
    gas: Raw = read_gas_network(*sorted(data.glob(pattern)), scale=rng.uniform(0.6, 0.9)).case["gas"]
    if not any(load["flow_kg_s"] for load in gas["loads"]):  # the file leaves its demand to a market
        for load in gas["loads"]:
            load["flow_kg_s"] = rng.uniform(2, 10)
    return gas


def _town(rng: np.random.Generator, gauge_bar: float) -> Raw:
    """A random tree with a few loops, fed at its root through a regulator."""
    diameter_mm, length_km, demand_mw = _TOWNS[gauge_bar]
    count = int(rng.integers(8, 20))
    ends = [(int(rng.integers(max(node - 4, 0), node)), node) for node in range(1, count)]
    ends += [tuple(rng.choice(count, 2, replace=False)) for _ in range(rng.integers(0, 4))]
    limits = {"p_min_bar": 1.01325 + 0.5 * gauge_bar, "p_max_bar": 1.01325 + gauge_bar}
    size = {"diameter_mm": diameter_mm, "roughness_mm": 0.05}
    shares = rng.dirichlet(np.ones(count - 1))
    return {
        "friction_model": "colebrook",
        "nodes": [{"name": "gate"}, *({"name": f"n{node}", **limits} for node in range(count))],
        "pipes": [
            {"name": f"p{k}", "from": f"n{a}", "to": f"n{b}", "length_km": length_km * rng.uniform(0.3, 1.5), **size}
            for k, (a, b) in enumerate(ends)
        ],
        "regulators": [{"name": "station", "from": "gate", "to": "n0", "outlet_bar": limits["p_max_bar"]}],
        "sources": [{"name": "supply", "node": "gate", "pressure_bar": 2 + 4 * gauge_bar}],
        "loads": [
            {"name": f"l{node}", "node": f"n{node}", "flow_kg_s": share * demand_mw / _MJ_KG}
            for node, share in enumerate(shares, 1)
        ],
    }


def _couple(rng: np.random.Generator, raw: Raw, grid: GridFile) -> None:
    """Add wind, PV with a surplus at noon, a cheap gas-fired unit, and a station that can pass the HVF cap."""
    gas = raw["gas"]
    loads = [load for load in gas["loads"] if load.get("flow_kg_s")]
    flows_kg_s = np.array([load["flow_kg_s"] for load in loads])
    for load in loads:
        load["flow_kg_s"] = _profile(load["flow_kg_s"] * _GAS_SHAPE)
    burnt_at, fed_at = rng.choice(len(loads), 2, p=flows_kg_s / flows_kg_s.sum())

    buses = list(grid.load_mva)
    bus_mw = np.array([abs(mva.real) for mva in grid.load_mva.values()])
    pv_bus, wind_bus, unit_bus = (buses[row] for row in rng.choice(len(buses), 3, p=bus_mw / bus_mw.sum()))
    demand_mw = bus_mw.sum()
    costs = [unit.cost_per_mwh + unit.cost_per_mw2h * min(unit.p_max_mw, demand_mw) for unit in grid.units()]
    power_per_mwh = float(np.median(costs)) or 30.0
    for source in gas["sources"]:
        source["price_per_mwh"] = power_per_mwh * rng.uniform(0.3, 0.4)

    raw["renewables"] = [
        {
            "name": kind,
            "kind": kind,
            "bus": bus,
            "rating_mw": rating_mw,
            "forecast_mw": _profile(rating_mw * shape),
            "sigma_fraction": rng.uniform(0.08, 0.15),
            "curtailment_per_mwh": power_per_mwh,
        }
        for kind, bus, rating_mw, shape in (
            ("pv", pv_bus, demand_mw * rng.uniform(0.8, 1.3), _SUN_SHAPE),
            ("wind", wind_bus, demand_mw * rng.uniform(0.05, 0.3), _WIND_SHAPE),
        )
    ]
    unit_mw = min(demand_mw * rng.uniform(0.1, 0.25), 0.08 * flows_kg_s.sum() * _MJ_KG)
    unit = {"name": "ccgt", "bus": unit_bus, "gas_node": loads[burnt_at]["node"], "efficiency": 0.5}
    unit |= {"p_max_mw": unit_mw, "ramp_mw_min": unit_mw / 20, "q_min_mvar": -unit_mw / 2, "q_max_mvar": unit_mw / 2}
    raw["units"] = [unit | {"reserve_up_per_mwh": 3, "reserve_down_per_mwh": 3}]

    station_mw = min(raw["renewables"][0]["rating_mw"] * rng.uniform(0.1, 0.3), 0.1 * flows_kg_s.sum() * _MJ_KG)
    made_kg_s = 0.7 * station_mw / _H2_MJ_KG
    station = {"name": "station", "bus": pv_bus, "gas_node": loads[fed_at]["node"], "efficiency": 0.7}
    station |= {"p_max_mw": station_mw, "inject_max_kg_s": made_kg_s}
    raw["stations"] = [station | {"store_max_kg": 4 * 3600 * made_kg_s, "store_initial_kg": 2 * 3600 * made_kg_s}]
    reachable_hvf = 0.7 * station_mw / (flows_kg_s[fed_at] * _MJ_KG) / _H2_ENERGY_PER_HVF
    gas["hvf_max"] = float(np.clip(reachable_hvf * rng.uniform(0.05, 0.3), 0.005, 0.2))


def large() -> Raw:
    """case1354pegase with GasLib-40, by the hour. PV stands at the 20 largest loads, at 1.5 times each."""
    raw = draw(1, grid="case1354pegase", gas="gaslib_native/GasLib-40/*", period_s=3600).raw
    load_mw = {bus: mva.real for bus, mva in read_grid("case1354pegase", Path()).load_mva.items()}
    buses = sorted(load_mw, key=lambda bus: -load_mw[bus])[:20]
    site = raw["renewables"][0]
    raw["renewables"] = [
        site | {"name": f"pv{bus}", "bus": bus, "rating_mw": rating_mw, "forecast_mw": _profile(rating_mw * _SUN_SHAPE)}
        for bus in buses
        for rating_mw in [1.5 * load_mw[bus]]
    ]
    raw["stations"][0]["bus"], raw["units"][0]["bus"] = buses[:2]
    return raw
