"""Networks from other tools' files, run on the plant."""

from pathlib import Path

import pytest

from scenarios.importers import read_gas_network


def test_an_imported_network_has_the_pressures_that_pandapipes_finds(drive):
    """Reference: pandapipes 0.16, `pipeflow(net, use_numba=False)` on the same file, in gauge bar.

    Its friction law and Z are not ours, which is worth 0.003 bar here; gauge for absolute would be 1 bar.
    """
    reference_barg = [15.0, 14.62813, 14.05020, 14.05020, 17.06289, 16.74494, 4.0]
    case = read_gas_network(Path(__file__).parents[1] / "scenarios/importers/pandapipes_town.json").case
    run = drive(case | {"time": {"hours": 1}}).assert_sound()
    assert run.every("node", "pressure_bar")[-1] - 1.01325 == pytest.approx(reference_barg, abs=0.01)


@pytest.mark.parametrize("name", ["belgian20", "matgas_networks/gaslib-40-E.m"])
def test_assumed_controls_serve_every_load(drive, reference_data, name):
    run = drive(read_gas_network(reference_data / name).case | {"time": {"hours": 1}}).assert_sound()
    assert not run["system/plant/unserved_gas_mw"].any()
