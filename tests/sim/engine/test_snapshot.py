"""A restored simulation goes on with the same bits as one that never stopped."""

import io

import numpy as np
import pytest

from hcng_sim import InputError, Simulation, load_case
from scenarios.loading import build_case, find_case
from scenarios.toml_files import read_toml


def stored(snapshot):
    np.savez(file := io.BytesIO(), **snapshot)
    file.seek(0)
    return dict(np.load(file, allow_pickle=False))


def rest(simulation):
    frames = [simulation.frame]
    while not simulation.done:
        frames.append(simulation.step())
    return [(f.step, f.kind_mask, repr(f.events), f.vector.tobytes()) for f in frames], simulation.summary()


@pytest.fixture(scope="module")
def switching():
    """The demo in half-hour steps, with a line out from 10:00 to 14:00."""
    raw = read_toml(find_case("demo"))
    raw["time"]["step_s"] = 1800
    outage = {"time_s": [35999, 36000, 50399, 50400], "value": [1, 0, 0, 1]}
    raw["grid"]["branches"] = [{"name": load_case("demo").network.branches[0].name, "in_service": outage}]
    return build_case(raw)


@pytest.mark.parametrize("step", [0, 19, 23, 48, 72, 96])
def test_a_restored_simulation_gives_the_same_bits(switching, step):
    first, second = (Simulation(switching, seed=3, days=2) for _ in range(2))
    for _ in range(step):
        first.step()
    if not first.done:
        first.observe()  # writes the coming step's switches, which have not acted yet
    snapshot = stored(first.snapshot())
    expected = rest(first)
    for simulation in (second, first):  # forwards in a new one, and backwards in the old
        simulation.restore(snapshot)
        assert rest(simulation) == expected


def test_a_snapshot_of_another_simulation_is_refused(pipeline):
    case = load_case(pipeline)
    with pytest.raises(InputError, match="another simulation"):
        Simulation(case, days=2).restore(Simulation(case).snapshot())
