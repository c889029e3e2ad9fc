import shutil
from pathlib import Path

import pytest

from sim.campaigns.entries import DayEntry

ROOT = Path(__file__).parents[3]
POLICY = """
import os, time
INJECT = "station/electrolyser/inject_kg_s"

def half(seen):
    return {INJECT: 0.5 * seen.setpoints[INJECT]}

def fails_if_cloudy(seen):
    assert seen.time_s != 43200 or seen.error_mw >= 0, "<b>clouds</b>"
    return half(seen)

def crashes(seen):
    if seen.time_s == 43200:
        os._exit(1)

def hangs(seen):
    if seen.time_s == 43200:
        time.sleep(3600)
"""


@pytest.fixture
def write(tmp_path, coarse_file, loose_file):
    """Writes a campaign on the coarse demo, away from the working folder, and returns its path."""
    folder = tmp_path / "my work"
    folder.mkdir()
    shutil.copy(coarse_file, folder)
    shutil.copy(loose_file, folder)
    shutil.copy(ROOT / "examples/low_demand.toml", folder)
    shutil.copy(ROOT / "examples/hvf_trim.py", folder)
    (folder / "policy.py").write_text(POLICY)

    def campaign(controllers, scenarios='{ name = "calm" }', more="days = 2"):
        """`controllers` gives each name's source, which may be followed by further keys."""
        rows = ", ".join(f"{{ name = '{name}', source = {source} }}" for name, source in controllers.items())
        text = (
            f'format = 1\ncase = "case.toml"\nplan = "plan.json"\ncontrollers = [{rows}]\nscenarios = [{scenarios}]\n'
        )
        (folder / "trial.toml").write_text(text + more)
        return folder / "trial.toml"

    return campaign


@pytest.fixture
def simulated(monkeypatch):
    """The label of each day that is simulated in this process."""
    labels = []
    simulate = DayEntry.simulate
    monkeypatch.setattr(DayEntry, "simulate", lambda entry: labels.append(entry.label) or simulate(entry))
    return labels
