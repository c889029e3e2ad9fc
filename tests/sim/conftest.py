import json
from pathlib import Path
from typing import NamedTuple

import pytest

from hcng_sim import load_case, make_plan
from scenarios.loading import find_case
from sim.cli import main

PIPELINE = """
format = 1
name = "pipeline"
time = { hours = 2 }

[gas]
relative_density = 0.6
hhv_mj_kg = 52.0
hvf_max = 0.2
nodes = [{ name = "entry" }, { name = "town", p_min_bar = 30 }]
pipes = [{ name = "main", from = "entry", to = "town", length_km = 20, diameter_mm = 500, friction = 0.01 }]
sources = [{ name = "supply", node = "entry", pressure_bar = 50 }]
loads = [{ name = "demand", node = "town", power_mw = 1000 }]
"""


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def summary(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


@pytest.fixture
def cli(capfd, tmp_path, monkeypatch):
    """Runs a command in an empty folder. It captures file descriptors, so a solver's own printing shows too."""
    monkeypatch.chdir(tmp_path)

    def command(*arguments):
        capfd.readouterr()
        with pytest.raises(SystemExit) as stop:
            main(list(map(str, arguments)))
        return Outcome(stop.value.code, *capfd.readouterr())

    return command


@pytest.fixture
def pipeline(tmp_path) -> Path:
    """A gas-only case that keeps its limits."""
    (path := tmp_path / "pipeline.toml").write_text(PIPELINE)
    return path


@pytest.fixture
def starved(tmp_path) -> Path:
    """The town asks for more pressure than the source has, so every step violates and no plan exists."""
    (path := tmp_path / "starved.toml").write_text(PIPELINE.replace("p_min_bar = 30", "p_min_bar = 60"))
    return path


@pytest.fixture
def sagging(tmp_path) -> Path:
    """The case's own source pressure falls below the town's limit, which a guard can avert by holding it up."""
    falling = "pressure_bar = { time_s = [0, 1800, 5400], value = [50, 50, 25] }"
    text = PIPELINE.replace("pressure_bar = 50", falling).replace("hours = 2", "hours = 2, step_s = 300")
    (path := tmp_path / "sagging.toml").write_text(text)
    return path


@pytest.fixture
def elia(reference_data):
    """The options of a real day, but for --day."""
    path = reference_data / "pv_elia_forecast_actual/ods032.csv"
    return "--forecast", f"{path}#Day Ahead 11AM forecast", "--actual", f"{path}#Measured & Upscaled"


@pytest.fixture(scope="session")
def coarse_file(tmp_path_factory):
    """The demo case in 10-minute steps and 3-hour periods."""
    path = tmp_path_factory.mktemp("coarse") / "case.toml"
    path.write_text(find_case("demo").read_text().replace("step_s = 60", "step_s = 600\nperiod_s = 10800"))
    return path


@pytest.fixture(scope="session")
def coarse(coarse_file):
    return load_case(coarse_file)


@pytest.fixture(scope="session")
def loose_plan(coarse):
    """Breaks limits of several kinds on most days."""
    return make_plan(coarse, preset="paper", risk=0.4, ambiguity="unimodal")


@pytest.fixture(scope="session")
def loose_file(loose_plan, coarse_file):
    loose_plan.save(path := coarse_file.with_name("plan.json"))
    return path
