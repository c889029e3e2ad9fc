"""GasLib's networks, read from their own files, each run for a day at its nomination."""

import pytest

from scenarios.importers.gaslib import read_gaslib


@pytest.mark.parametrize("size", [11, 24, 40, 582])
def test_gaslib_runs_a_day_and_serves_every_load(drive, reference_data, published, rows, size):
    (network,) = (reference_data / f"gaslib_native/GasLib-{size}").glob("*.net")
    run = drive(read_gaslib(network).case).assert_sound()
    assert len(run.case.gas.nodes) == size
    assert len(run.frames) == 1441
    nominated_kg_s = sum(load.flow_kg_s.at(0) for load in run.case.gas.loads)
    assert run.every("load", "flow_kg_s").sum(axis=1) == pytest.approx(nominated_kg_s)
    faulty = (run["system/plant/gas_failed"] > 0) | (run["system/plant/unserved_gas_mw"] > 0)
    check = f"GasLib-{size}: steps failed or with gas unserved"
    published(check, faulty.sum(), 0)

    (held,) = (source for source in run.case.gas.sources if source.holds_pressure)
    pressure_bar, nodes = run.every("node", "pressure_bar"), run.case.gas.nodes
    outside = (pressure_bar < [n.p_min_bar for n in nodes]) | (pressure_bar > [n.p_max_bar for n in nodes])
    stated = f"`{held.name}` at {held.pressure_bar.at(0):g} bar; {outside.any(axis=0).sum()} nodes outside their limits"
    assert stated in next(row["Reference"] for row in rows if row["Check"] == check)
