import csv
import json
import os
import subprocess
import sys
from math import nan
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest

from hcng_base.errors import InputError
from monitoring.frames import UPPER, Limit
from monitoring.records import recording
from monitoring.records.recorder import Recorder
from monitoring.records.recording import RAW_FRAMES, Recording
from plant_models.channels import Channel

HVF = [0.3, 0.1, 0.25, 0.26, 0.1, 0.4]
KILLED = """
import os, signal, sys, time
from pathlib import Path
from conftest import Script
from monitoring.records.recorder import Recorder

recorder, run = Recorder(Path(sys.argv[1]), {}), Script([0.3, 0.1] * 50, padding=20)
run.play(recorder, until=9)
time.sleep(0.3)
run.play(recorder, until=20)
os.kill(os.getpid(), signal.SIGKILL)
"""


def test_a_finished_run_reads_back_as_it_was(script, tmp_path):
    response, reserve = Channel("unit", "u", "response_mw"), Channel("unit", "u", "reserve_up_mw")
    readings = {response.name: 1, reserve.name: 2, "bus/1/vm_pu": nan}
    run = script(HVF, readings, limits=[Limit("reserve", response, UPPER, 0.0, 0.1, reserve)])
    run.play(Recorder(tmp_path, {"seed": 3}))
    record = Recording.open(tmp_path)
    np.testing.assert_array_equal(record.frames, run.rows)
    assert record.violations == [event for event in run.events if event.end_s is not None]
    assert (record.summary, record.settings, record.info.limits) == (run.summary, {"seed": 3}, run.info.limits)
    assert {path.name for path in tmp_path.iterdir()} == {
        "run.json",
        "summary.json",
        "violations.csv",
        "frames.parquet",
    }


def test_parquet_has_a_time_and_a_column_per_channel_across_row_groups(script, tmp_path, monkeypatch):
    monkeypatch.setattr(recording, "_GROUP_BYTES", 8 * 5 * 70)
    monkeypatch.setattr(recording, "_FEWEST_GROUP_ROWS", 1)
    run = script(np.linspace(0, 0.1, 200), padding=3).play(Recorder(tmp_path, {}))
    table = pq.read_table(tmp_path / "frames.parquet")
    assert pq.read_metadata(tmp_path / "frames.parquet").num_row_groups == 3
    assert table.column_names == ["time_s", *run.info.channels.names]
    np.testing.assert_array_equal(np.column_stack(table.columns), np.column_stack([60 * np.arange(200), run.rows]))


@pytest.mark.parametrize(("name", "cell"), [("=1+1", "'=1+1"), ('<b>"x",</b>', '<b>"x",</b>')])
def test_a_hostile_name_stays_text(script, tmp_path, name, cell):
    script(HVF, node=name).play(Recorder(tmp_path, {}))
    with (tmp_path / "violations.csv").open() as file:
        assert [row["element"] for row in csv.DictReader(file)] == [cell] * 3
    assert [violation.element for violation in Recording.open(tmp_path).violations] == [name] * 3


def test_a_killed_run_opens_and_is_marked_incomplete(script, tmp_path):
    script(HVF).play(Recorder(tmp_path, {}))  # nothing of this earlier run may remain
    here = Path(__file__).parents[1]  # where conftest.py is
    environment = os.environ | {"PYTHONPATH": f"{here}{os.pathsep}{here.parents[1]}"}
    assert subprocess.run([sys.executable, "-c", KILLED, tmp_path], env=environment, cwd=here).returncode == -9
    with (tmp_path / RAW_FRAMES).open("ab") as frames, (tmp_path / "violations.csv").open("a") as violations:
        frames.write(b"half a row")
        violations.write("hvf,to")
    record = Recording.open(tmp_path)
    assert record.summary == {"complete": False}
    assert len(record.frames) >= 11
    np.testing.assert_array_equal(record.frames, script([0.3, 0.1] * 50, padding=20).rows[: len(record.frames)])
    assert [violation.start_s for violation in record.violations[:5]] == [0, 120, 240, 360, 480]
    assert not (tmp_path / "frames.parquet").exists()


def test_the_first_frame_reaches_the_disk_before_any_wait(script, tmp_path):
    run = script(HVF).play(recorder := Recorder(tmp_path, {}), until=0)
    assert Recording.open(tmp_path).frames.tolist() == [[0.3, 50]]
    run.finish(recorder)
    assert Recording.open(tmp_path).summary["complete"] is False


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs the device that is always full")
def test_a_full_disk_is_a_clear_error(script, tmp_path):
    (tmp_path / RAW_FRAMES).symlink_to("/dev/full")
    run, recorder = script(HVF), Recorder(tmp_path, {})
    with pytest.raises(InputError, match="No space left"):
        run.play(recorder)
    with pytest.raises(InputError, match="No space left"):
        recorder.close_files([])
    assert json.loads((tmp_path / "summary.json").read_text()) == {"complete": False}


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("run.json", None, "not a run's folder"),
        ("run.json", '{"format": 99}', "upgrade hcng-sim"),
        ("run.json", '{"format": 1, "info": {}}', "is damaged"),
        ("frames.parquet", "junk", "frames.parquet: cannot be read"),
        ("frames.parquet", None, "frames.parquet: cannot be read"),
        ("violations.csv", "kind\nhvf,town\n", "violations.csv: cannot be read"),
    ],
)
def test_a_damaged_folder_is_refused_by_name(script, tmp_path, name, content, message):
    script(HVF).play(Recorder(tmp_path, {}))
    (tmp_path / name).unlink()
    if content:
        (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=message):
        (lambda record: (record.frames, record.violations))(Recording.open(tmp_path))


def test_zeros_anywhere_in_the_frames_are_found_and_named(script, tmp_path):
    script(np.linspace(0.01, 0.1, 1500), padding=3).play(Recorder(tmp_path, {}))
    path = tmp_path / "frames.parquet"
    sound = path.read_bytes()
    damaged = {sound[:at] + bytes(4096) + sound[at + 4096 :] for at in range(4, len(sound) - 4096, 1000)} - {sound}
    assert len(damaged) > 30
    for content in damaged:
        path.write_bytes(content)
        with pytest.raises(InputError, match=r"frames\.parquet: cannot be read"):
            Recording.open(tmp_path).count_frames()


def test_frames_of_another_run_are_refused(script, tmp_path):
    script(HVF).play(Recorder(tmp_path / "a", {}))
    script(HVF, node="other").play(Recorder(tmp_path / "b", {}))
    (tmp_path / "b" / "frames.parquet").replace(tmp_path / "a" / "frames.parquet")
    with pytest.raises(InputError, match="other channels"):
        next(Recording.open(tmp_path / "a").groups())
