"""What a campaign's file may say, and what is refused."""

import pytest

from hcng_sim import InputError, run_campaign
from sim.campaigns.criteria import limits_of

AFFINE = {"affine": '"affine"'}
REAL = 'real_days = { forecast = "pv.csv#a", actual = "pv.csv#b", %s }'


def test_all_faults_are_reported_together_and_nothing_is_written(write, tmp_path):
    controllers = {"a": '"policy.py:halve"', "b": '"affine", wait_s = 1', "c/d": '"affine"', "e": '"tcp://nowhere"'}
    scenarios = """
        { name = "x", events = [{ kind = "trip", target = "unit/peeker", start_s = 0 }], days = 0 },
        { name = "x", events_file = "absent.toml", criteria = { max_kind_rate = { hfv = 0.1 } } },
        { name = "y", events = "low_demand.toml", seed = 1, sensor = [] },
    """
    file = write(controllers, scenarios, "[criteria]\nmax_hvf = 20\nviolation_rate = 0.1\n[planning]\nrisk = 5")
    with pytest.raises(InputError) as refusal:
        run_campaign(file, out=tmp_path / "out")
    for fault in (
        "controllers['a']: policy.py:halve: defines no 'halve'; did you mean 'half'?",
        "controllers['b']: affine has no use for wait_s",
        "controllers['c/d'].name: is 'c/d'; leave out the /",
        "controllers['e']: the controller's address",
        "scenarios: 2 are named 'x'",
        "did you mean 'unit/peaker'?",
        "scenarios['x'].days: is 0",
        "absent.toml: cannot be read",
        "criteria.max_kind_rate.hfv: unknown key; did you mean 'max_kind_rate.hvf'?",
        "give a file as events_file",
        "scenarios['y'].sensor: unknown key; did you mean 'sensors'?",
        "scenarios['y']: has no days",
        "criteria.max_hvf: is 20; expected 0 to 1",
        "criteria.violation_rate: unknown key; did you mean 'max_violation_rate'?",
        "planning: plan settings: risk: is 5",
        "planning: shapes a new plan, but plan gives one already",
    ):
        assert fault in str(refusal.value)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("format = 2", "upgrade hcng-sim"),
        ("format = 1\nscenarios = 3\ncontrollers = [4]\ncriteria = 5\nplanning = 6\ncase = 7.5", "has 5 faults"),
        ('format = 1\ncase = "dmeo"', "did you mean 'demo'"),
        ('[planning]\ncls = 1\npreset = "papr"', "did you mean 'paper'"),
        ("[planning]\ncls = 1", "cls: unknown key"),
        ("[criteria]\nmax_cost = nan\nmax_kind_rate = 0.1", "(?s)max_cost: is nan.*as { hvf = 0.01 }"),
        (REAL % "from = 2025-01-02, to = '2025-01-01'", "swap them"),
        (REAL % "from = 2025-01-02", "either from and to, or dates"),
        (REAL % "dates = ['1 May']", "expected a date such as"),
        ("days = 3\n" + REAL % "dates = [2025-01-02]", "either those or real_days"),
    ],
)
def test_bad_files(tmp_path, text, message):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        run_campaign(tmp_path / "bad.toml")


def test_a_later_table_of_criteria_replaces_or_lifts_single_limits():
    for_all = {"max_hvf": 0.2, "max_cost": 5, "max_kind_rate": {"hvf": 0.1, "pressure": 0}}
    own = {"max_cost": False, "max_kind_rate": {"hvf": 0}}
    assert limits_of(for_all, own) == {"hvf": 0.2, "hvf_rate": 0, "pressure_rate": 0}


def test_no_result_replaces_an_input(write, cli):
    file = write(AFFINE)
    text = file.read_text()
    assert "is no JUnit file" in cli("campaign", file, "--junit", file).err
    assert file.read_text() == text
    file.with_name("plan.json").rename(file.with_name("summary.json"))
    file.write_text(text.replace("plan.json", "summary.json"))
    assert "is an input" in cli("campaign", file, "-o", file.parent, "--overwrite").err
