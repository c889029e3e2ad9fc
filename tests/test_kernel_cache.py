"""Where compiled kernels are kept, and what happens if nowhere."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

CASE = """
format = 1
name = "pipe"
time = { hours = 1 }
[gas]
nodes = [{ name = "a" }, { name = "b" }]
pipes = [{ name = "p", from = "a", to = "b", length_km = 10, diameter_mm = 500, friction = 0.01 }]
sources = [{ name = "s", node = "a", pressure_bar = 50 }]
loads = [{ name = "l", node = "b", flow_kg_s = 20 }]
"""


@pytest.fixture
def run_read_only(tmp_path):
    """A copy of the packages that not even root can cache in, since a file takes the place of each cache folder."""
    site = tmp_path / "site"
    for package in ("hcng_sim", "sim", "dispatch", "monitoring", "plant_models", "scenarios", "hcng_base"):
        shutil.copytree(
            Path(__file__).parents[1] / package, site / package, ignore=shutil.ignore_patterns("__pycache__")
        )
    for folder in {path.parent for path in site.rglob("*.py")}:
        (folder / "__pycache__").touch()
    (tmp_path / "case.toml").write_text(CASE)

    def run(home):
        env = {key: value for key, value in os.environ.items() if key not in ("XDG_CACHE_HOME", "NUMBA_CACHE_DIR")}
        program = f"import sim.cli; assert sim.cli.__file__.startswith({str(site)!r}); sim.cli.main()"
        command = [sys.executable, "-c", program, "run", "case.toml", "--controller", "none", "--json"]
        env |= {"HOME": str(home), "PYTHONPATH": str(site)}
        done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True, check=True)
        assert json.loads(done.stdout)["steps"] == 60
        return "compiling" in done.stderr.lower()

    return run


@pytest.mark.slow
def test_a_read_only_install_caches_in_the_users_home(run_read_only, tmp_path):
    assert [run_read_only(tmp_path), run_read_only(tmp_path)] == [True, False]


@pytest.mark.slow
def test_a_read_only_install_works_with_no_home(run_read_only):
    assert run_read_only(os.devnull)
