"""Programs and shell scripts written for the release at commit 9eff8ad must go on working. Additions are allowed."""

import json
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

DATA = Path(__file__).parent / "9eff8ad"
ROOT = Path(__file__).parents[2]
SIGNATURES = json.loads((DATA / "signatures.json").read_text(encoding="utf-8"))
COMMANDS = json.loads((DATA / "commands.json").read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def surface():
    return runpy.run_path(str(DATA / "surface.py"))


def signature_faults(found, released):
    """Parameters are written "name KIND = default", as in `surface.parameters`."""
    for position, parameter in enumerate(released):
        name, kind = parameter.split()[:2]
        if kind == "KEYWORD_ONLY":
            offered = [one.replace("POSITIONAL_OR_KEYWORD", kind) for one in found]
        elif kind == "VAR_KEYWORD":
            offered = found
        else:
            offered = found[position : position + 1]
        if not any(one == parameter or one.startswith(f"{parameter} = ") for one in offered):
            yield f"{parameter} is gone or has changed"
    names = [parameter.split()[0] for parameter in released]
    for parameter in found:
        name, kind, *default = parameter.split()
        if name not in names and not default and not kind.startswith("VAR_"):
            yield f"{name} is new and required"


def test_every_released_name_takes_its_released_parameters(surface):
    found = surface["signatures"]()
    assert set(SIGNATURES) <= set(found)
    faults = [f"{name}: {fault}" for name in SIGNATURES for fault in signature_faults(found[name], SIGNATURES[name])]
    assert not faults


def unwrapped(about):
    """The help may break its line after a hyphen, as in catch-up."""
    return about.replace("- ", "-")


@pytest.mark.parametrize("name", COMMANDS)
def test_every_released_command_takes_its_released_arguments_and_flags(surface, name):
    found, released = surface["usage"](*name.split()[1:]), COMMANDS[name]
    assert {flag: unwrapped(found["flags"].get(flag, "")) for flag in released["flags"]} == {
        flag: unwrapped(about) for flag, about in released["flags"].items()
    }
    assert not [flag for flag, about in found["flags"].items() if "required" in about and flag not in released["flags"]]
    assert len(found["arguments"]) >= len(released["arguments"])
    assert found["arguments"].count("required") <= released["arguments"].count("required")


def test_the_program_uses_every_released_name():
    text = (DATA / "program.py").read_text(encoding="utf-8")
    for path in SIGNATURES:
        module, _, name = path.rpartition(".")
        if module == "hcng_sim":
            assert re.search(rf"\bhcng_sim\.{name}\b", text), path
        elif module.islower():
            assert re.search(rf"from {module} import .*\b{name}\b", text), path


def flattened(content, place=""):
    if not isinstance(content, dict | list):
        return {place: content}
    items = content.items() if isinstance(content, dict) else enumerate(content)
    return {name: value for key, item in items for name, value in flattened(item, f"{place}/{key}").items()}


def test_a_program_written_for_the_release_gives_the_released_figures(tmp_path):
    # Unlike naming the file, `-c` takes the packages from the checkout that is under test.
    start = f"import runpy; runpy.run_path({str(DATA / 'program.py')!r}, run_name='__main__')"
    done = subprocess.run(
        [sys.executable, "-c", start, tmp_path], cwd=ROOT, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stderr
    found = flattened(json.loads(done.stdout))
    released = flattened(json.loads((DATA / "program.json").read_text(encoding="utf-8")))
    assert list(found) == list(released)
    for count_of_channels in ("/running/info/4", "/own_loop/last/2"):  # channels may have been appended
        assert found[count_of_channels] >= released.pop(count_of_channels)
    released["/running/info/5"] += 1  # the limit on shortfall
    for place, value in released.items():
        # Some figures come from new plans, which are only as exact as the solver's tolerance.
        assert found[place] == (pytest.approx(value, rel=1e-5, abs=1e-7) if isinstance(value, float) else value), place
