"""Our packages have common names, which a user's own files may have too."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = [path.parent.name for path in sorted(ROOT.glob("*/__init__.py"))]
HIDEABLE = sorted(set(PACKAGES) - {"hcng_sim", "benchmarks", "tests"})


def python(*arguments, cwd, path=ROOT):
    env = os.environ | {"PYTHONPATH": str(path)}
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True, timeout=300)


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


@pytest.mark.parametrize("start", [["main.py"], ["-m", "main"], ["-c", "import hcng_sim"]])
@pytest.mark.parametrize("form", ["{}.py", "{}/__init__.py"])
def test_each_file_that_hides_a_package_is_named_and_not_run(start, form, tmp_path):
    write(tmp_path / "main.py", "import hcng_sim")
    files = [write(tmp_path / form.format(package), "print('ran')") for package in HIDEABLE]
    done = python(*start, cwd=tmp_path)
    assert (done.returncode, done.stdout, len(files)) == (1, "", 6)
    for file, package in zip(files, HIDEABLE, strict=True):
        assert re.search(f"{re.escape(str(file))} hides .* rename .* my_{package}", done.stderr)


@pytest.mark.parametrize("start", [["sim.py"], ["-m", "sim"], ["-c", "import sim"]])
def test_a_program_that_is_itself_called_sim_is_told(start, tmp_path):
    file = write(tmp_path / "sim.py", "import hcng_sim")
    assert f"ImportError: {file} hides" in python(*start, cwd=tmp_path).stderr


@pytest.mark.slow
def test_folders_of_data_hide_nothing_and_workers_pass_over_files_that_came_into_view_later(plan_file, tmp_path):
    """As after an editable install, our other packages are not on the path."""
    (site := tmp_path / "site").mkdir()
    (site / "hcng_sim").symlink_to(ROOT / "hcng_sim")
    write(tmp_path / "scenarios/series/pv.csv", "")
    for package in HIDEABLE:
        write(tmp_path / package / "notes.txt", "")
        write(tmp_path / "later" / f"{package}.py", "raise SystemExit('hidden')")
    program = f"""
import os
import hcng_sim
os.chdir("later")
case, plan = hcng_sim.load_case("demo"), hcng_sim.load_plan({str(plan_file("demo"))!r})
print(hcng_sim.run_ensemble(case, plan, days=2, workers=2)["days"])
"""
    done = python("-c", program, cwd=tmp_path, path=site)
    assert (done.stdout, done.stderr) == ("2\n", "")
