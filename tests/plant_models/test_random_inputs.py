"""What must hold on any network, under any commands."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from plant_models import sparse_lu

seeds = st.integers(0, 2**32 - 1)


def random_gas(build, rng, hills_m=200.0, **keys):
    """A tree with up to three loops, hills, two blends of hydrogen, and flows that stop and reverse."""

    def swing(low, high):
        values = np.maximum(rng.uniform(low - 0.3 * (high - low), high, 5), low)
        return {"time_s": [0, 1800, 1860, 4000, 7200], "value": values.tolist()}

    count = int(rng.integers(2, 9))
    ends = [(int(rng.integers(k)), k) for k in range(1, count)]
    ends += [rng.choice(count, 2, replace=False).tolist() for _ in range(rng.integers(4))]
    return build.gas(
        hours=2.0,
        nodes={str(n): {"elevation_m": rng.uniform(0, hills_m)} for n in range(count)},
        pipes=[
            build.pipe(str(a), str(b), 10 ** rng.uniform(-1, 1.7), rng.uniform(300, 900), name=f"p{k}")
            for k, (a, b) in enumerate(ends)
        ],
        sources=[
            build.at("0", pressure_bar=swing(55, 60), hvf=swing(0.05, 0.3)),
            build.at(str(count - 1), flow_kg_s=swing(0, 30), hvf=swing(0.05, 0.3)),
        ],
        loads=[build.at(str(n), power_mw=swing(0, 600)) for n in range(count)],
        **keys,
    )


@given(seed=seeds, compressibility=st.sampled_from([1.0, "gerg2008"]))
def test_gases_are_conserved_and_blends_stay_within_those_supplied(drive, build, seed, compressibility):
    run = drive(random_gas(build, np.random.default_rng(seed), compressibility=compressibility)).assert_sound()
    hvf = run.every("node", "hvf")
    assert 0.05 - 1e-9 <= hvf.min() <= hvf.max() <= 0.3 + 1e-9
    net_kg_s = run.every("pipe", "inflow_kg_s") - run.every("pipe", "outflow_kg_s")
    assert np.allclose(np.diff(run.every("pipe", "linepack_kg"), axis=0), 60 * net_kg_s[1:], rtol=0, atol=1e-3)


@given(seed=seeds, inertia=st.booleans())
def test_links_of_any_kind_may_sit_anywhere(drive, build, seed, inertia):
    rng = np.random.default_rng(seed)
    raw = random_gas(build, rng, hills_m=0.0, compressibility="gerg2008", inertia=inertia)
    gas = raw["gas"]
    for pipe in gas["pipes"][::2]:
        kind, keys = [
            ("compressors", {"ratio": build.steps(rng.uniform(1, 1.3), 3000, rng.uniform(1, 1.3)), "efficiency": 0.3}),
            ("compressors", {"outlet_bar": rng.uniform(55, 70), "fuel_fraction": 0.01}),
            ("regulators", {"outlet_bar": rng.uniform(40, 60)}),
            ("valves", {"open": build.steps(1.0, 1200, 0.0, 4000, 1.0)}),
            ("resistors", {"loss_bar": 1.0}),
        ][rng.integers(5)]
        gas["nodes"].append({"name": pipe["name"]})
        gas.setdefault(kind, []).append(build.link(pipe["from"], pipe["name"], **keys))
        pipe["from"] = pipe["name"]
    run = drive(raw).assert_sound()
    for kind in ("compressor", "regulator"):
        assert run.every(kind, "flow_kg_s").min(initial=0) >= -1e-6


@given(seed=seeds)
def test_two_gases_from_two_held_pressures_are_conserved_through_looped_stations(drive, build, seed):
    """Each station is a ring of short pipes and a resistor, with a compressor across it and a valve that shuts."""
    rng = np.random.default_rng(seed)
    raw = random_gas(build, rng, hills_m=0.0, gases=[{"name": "lean", "relative_density": 0.66, "hhv_mj_kg": 42.0}])
    gas = raw["gas"] | {"valves": [], "resistors": [], "compressors": []}
    gas["nodes"].append({"name": "field"})
    gas["pipes"].append(build.pipe("field", gas["sources"][1]["node"]))
    gas["sources"].append(build.at("field", pressure_bar=rng.uniform(55, 60), gas="lean", hvf=0.1))
    for pipe in gas["pipes"][::2]:
        a, b, c, d = (pipe["from"], *(pipe["name"] + letter for letter in "bcd"))
        gas["nodes"] += [{"name": name} for name in (b, c, d)]
        gas["valves"] += [build.link(a, b), build.link(c, d), build.link(b, c, open=build.steps(1.0, 3000, 0.0))]
        gas["resistors"].append(build.link(d, a, drag=rng.uniform(20, 200), diameter_mm=300.0))
        gas["compressors"].append(build.link(b, d, ratio=rng.uniform(1, 1.1)))
        pipe["from"] = c
    hvf = drive(raw | {"gas": gas}).assert_sound().every("node", "hvf")
    assert 0.05 - 1e-9 <= hvf.min() <= hvf.max() <= 0.3 + 1e-9


@pytest.mark.parametrize("seed", [4, 44, 66, 73])
def test_a_hilly_loop_between_two_blends_starts_at_rest(drive, build, seed):
    """On these networks, flushing every pipe in turn with its inlet's blend swings for ever."""
    raw = random_gas(build, np.random.default_rng(seed))
    for element in raw["gas"]["sources"] + raw["gas"]["loads"]:
        element |= {key: given["value"][0] for key, given in element.items() if isinstance(given, dict)}
    pressure_bar = drive(raw).assert_sound().every("node", "pressure_bar")
    assert np.ptp(pressure_bar, axis=0).max() < 0.005  # a tenth of the tolerance on pressure limits


@given(seed=seeds)
def test_the_order_and_direction_of_elements_do_not_matter(drive, build, seed):
    """On level ground: where unlike blends meet on a hilly loop, their weights amplify even rounding errors."""
    rng = np.random.default_rng(seed)
    raw = random_gas(build, rng, hills_m=0.0)
    first = drive(raw)
    for pipe in raw["gas"]["pipes"][::2]:
        pipe["from"], pipe["to"] = pipe["to"], pipe["from"]
    for table in ("nodes", "pipes", "loads", "sources"):
        rng.shuffle(raw["gas"][table])
    second = drive(raw)
    for node in raw["gas"]["nodes"]:
        for quantity in ("pressure_bar", "hvf"):
            channel = f"node/{node['name']}/{quantity}"
            assert second[channel] == pytest.approx(first[channel], abs=1e-5)


@given(seed=seeds)
def test_devices_keep_their_limits_under_any_commands(drive, build, seed):
    rng = np.random.default_rng(seed)
    store = {"store_min_kg": 9900.0, "store_max_kg": 10100.0, "charge_efficiency": 0.9, "discharge_efficiency": 0.95}
    raw = build.coupled(fired={"p_min_mw": 50.0, "ramp_mw_min": 20.0}, station=store)
    ranges = {
        "unit/fired/power_mw": (-100, 500),
        "station/h2/power_mw": (-50, 200),
        "station/h2/inject_kg_s": (-0.7, 1.2),
        "source/well/flow_kg_s": (-10, 40),
        "compressor/entry-boosted/ratio": (0.8, 1.6),
    }
    run = drive(raw, {name: rng.uniform(*span, 61) for name, span in ranges.items()}).assert_sound()
    fired_mw, store_kg = run["unit/fired/power_mw"], run["station/h2/store_kg"]
    assert 50 <= fired_mw.min() <= fired_mw.max() <= 300
    assert np.abs(np.diff(fired_mw)).max() <= 20 + 1e-9
    assert 9900 - 1e-6 <= store_kg.min() <= store_kg.max() <= 10100 + 1e-6
    made_kg = 60 * run["station/h2/power_mw"][1:].sum() * 0.7 * 0.9 / (286.15 / 2.01588)
    assert store_kg[-1] - 1e4 == pytest.approx(made_kg - run["gas/hydrogen/supplied_kg"][-1] / 0.95, abs=1e-6)
    assert run["compressor/entry-boosted/flow_kg_s"].min() >= -1e-6


@given(seed=seeds, count=st.integers(1, 25))
def test_the_sparse_solver_agrees_with_lapack(seed, count):
    rng = np.random.default_rng(seed)
    pairs = rng.integers(count, size=(2 * count, 2)).tolist()
    matrix, vector = np.zeros((count, count)), rng.normal(size=count)
    for a, b in pairs:
        matrix[a, b], matrix[b, a] = rng.normal(size=2)
    np.fill_diagonal(matrix, np.abs(matrix).sum(axis=1) + 1)
    expected = np.linalg.solve(matrix, vector)
    pattern, slots = sparse_lu.analyse(count, pairs)
    entries = np.array([matrix[place] for place in sorted(slots, key=slots.get)])
    sparse_lu.factorise(pattern, entries)
    sparse_lu.substitute(pattern, entries, vector)
    assert vector == pytest.approx(expected, abs=1e-12)
