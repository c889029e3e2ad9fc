"""Replaying and resuming a folder whose run.json says that an earlier release made it. See also tests/released."""

import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from hcng_sim import Recording, load_case, replay, run

PRESSURE = "node/town/pressure_bar"


def make_earlier(folder, factor):
    """As a release would have left it whose plant gave `factor` times the pressure from step 40 on."""
    about = json.loads((folder / "run.json").read_text())
    about["info"]["revision"] -= 1
    (folder / "run.json").write_text(json.dumps(about))
    table = pq.read_table(folder / "frames.parquet")
    column = table[PRESSURE].to_numpy().copy()
    column[40:] *= factor
    changed = table.set_column(table.column_names.index(PRESSURE), PRESSURE, pa.array(column))
    pq.write_table(changed, folder / "frames.parquet")


@pytest.fixture
def stopped(pipeline, tmp_path):
    def controller(seen):
        if seen.step == 50:
            raise KeyboardInterrupt
        return {"source/supply/pressure_bar": 49.0}

    with pytest.raises(KeyboardInterrupt):
        run(load_case(pipeline), out=tmp_path / "old", controller=controller)
    return tmp_path / "old"


def test_rounding_is_no_difference_before_or_after_a_resume(stopped, cli):
    make_earlier(stopped, 1 + 9e-10)
    assert "identical to 1e-9" in cli("replay", stopped).out
    assert cli("resume", stopped, "--json").summary["complete"]
    assert replay(stopped)["identical"]


def test_a_difference_points_to_the_corrections(stopped, cli):
    make_earlier(stopped, 1 + 2e-9)
    done = cli("replay", stopped)
    assert done.status == 1
    assert "step 40" in done.err
    assert "Corrections that change a replay" in done.err


def test_a_run_that_departs_is_left_whole_and_goes_on_in_a_new_folder(stopped, cli):
    make_earlier(stopped, 1.01)
    before = {path: path.read_bytes() for path in stopped.iterdir()}
    done = cli("resume", stopped)
    assert done.status == 2
    assert "`replay` it into a new folder" in done.err
    cli("replay", stopped, "-o", "new")
    assert cli("resume", "new", "--json").summary["complete"]
    new = Recording.open("new")
    assert new.frames[49, new.info.channels.place("source/supply/commanded_pressure_bar")] == 49
    assert {path: path.read_bytes() for path in stopped.iterdir()} == before
