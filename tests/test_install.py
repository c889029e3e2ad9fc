"""The product works outside the checkout, however it was installed."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[1]
LAYERS = ("hcng_sim", "sim", "dispatch", "monitoring", "plant_models", "scenarios", "hcng_base")
UNSET = ("PYTHONPATH", "NUMBA_CACHE_DIR", "NUMBA_DISABLE_JIT")


def call(*command, cwd):
    env = {key: value for key, value in os.environ.items() if key not in UNSET and not key.startswith("GIT_")}
    done = subprocess.run(list(map(str, command)), cwd=cwd, env=env, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def shipped(root):
    files = (path for layer in LAYERS for path in (root / layer).rglob("*") if path.is_file())
    return {path.relative_to(root) for path in files if "__pycache__" not in path.parts}


def wheel(source):
    call(sys.executable, "-m", "build", "--outdir", source.parent / "dist", cwd=source)  # by way of the sdist
    return next((source.parent / "dist").glob("*.whl"))


def git_url(source):
    call("git", "init", cwd=source)
    call("git", "add", ".", cwd=source)
    call("git", "-c", "user.name=test", "-c", "user.email=test@example.invalid", "commit", "-m", "Copy", cwd=source)
    return f"git+{source.as_uri()}"


def installed(package, tmp_path):
    """The command of a fresh environment, which holds every shipped file, and an empty folder to run it in."""
    source, env, elsewhere = tmp_path / "source", tmp_path / "env", tmp_path / "elsewhere"
    for layer in LAYERS:
        shutil.copytree(ROOT / layer, source / layer, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, source)
    elsewhere.mkdir()
    venv.create(env, symlinks=True)
    pip = sys.executable, "-m", "pip", "--python", env / "bin/python"
    call(*pip, "install", "--no-deps", package(source), cwd=elsewhere)
    site = next(env.glob("lib/python*/site-packages"))
    assert shipped(site) == shipped(source)
    shutil.rmtree(source)

    # A plain path lends the dependencies, but not the hook by which an editable install finds the checkout.
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    found = call(env / "bin/python", "-c", "import sim; print(sim.__file__)", cwd=elsewhere).stdout
    assert Path(found.strip()).is_relative_to(site)
    return env / "bin/hcng-sim", elsewhere


def test_an_install_from_git_finds_its_cases(tmp_path):
    command, elsewhere = installed(git_url, tmp_path)
    assert "is valid" in call(command, "check", "demo", cwd=elsewhere).stdout


def test_the_demo_runs_from_a_wheel_outside_the_checkout(tmp_path):
    command, elsewhere = installed(wheel, tmp_path)
    first = call(command, "run", "demo", "--json", cwd=elsewhere)
    assert json.loads(first.stdout)["steps"] == 1440
    assert first.stderr.count("Compiling") == 1
    (folder,) = (elsewhere / "runs").iterdir()
    assert "plotly" in (folder / "report.html").read_text(encoding="utf-8")
    again = call(command, "run", "demo", "--plan", folder / "run-plan.json", cwd=elsewhere)
    assert "Compiling" not in again.stderr
