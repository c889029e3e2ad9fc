"""Bad input gets one clear error and status 2, before any planning, and changes no file."""

import os
import shlex
import socket
from pathlib import Path

import pandas as pd
import pytest

REAL = "--forecast pv.csv#forecast --actual pv.csv#actual"
REFUSALS = {
    "run dem": "did you mean 'demo'",
    "check taken": "without a case.toml",
    "check broken.toml": "broken.toml",
    "init new --from nothing": "no such file",
    "init copy": "already exists",
    "init pv.csv": "pv.csv is a file",
    "init LONG": "cannot be written",
    "plan demo --risk 5": "write 5 % as 0.05",
    "plan demo --risk nan": "risk",
    "plan demo --risk high": "--risk",
    "plan demo --ambiguity unimodel": "did you mean 'unimodal'",
    "plan demo --preset liu": "'paper'",
    "plan demo -o taken": "is a folder",
    "plan demo -o pv.csv/plan.json": "pv.csv is a file",
    "plan demo -o LONG": "cannot be written",
    "plan pipeline.toml -o pipeline.toml": "is an input",
    f"plan demo {REAL} --day 2024-06-15 -o pv.csv": "is an input",
    f"plan demo {REAL} --day 2030-01-01": "values are needed from 2030",
    "run demo -o taken": "--overwrite",
    "run demo -o pv.csv": "pv.csv is a file",
    "run demo -o LONG": "cannot be written",
    "run demo --sped 2": "--speed",
    "run demo --controller afine": "did you mean 'affine'",
    "run demo --deviation hi": "did you mean 'high'",
    "run demo --seed -1": "--seed",
    "run demo --days 0": "--days",
    "run demo --controller tcp://127.0.0.1:0 --controller-wait -1": "--controller-wait is -1",
    "run demo --speed 0": "--speed",
    "run demo --speed nan": "--speed",
    "run demo --max-violation-rate 5": "0 to 1",
    "run demo --publish nonsense": "tcp://",
    "run demo --metrics nonsense": "127.0.0.1:9108",
    "run demo --plan missing.json": "cannot be read",
    "run demo --plan pv.csv": "not valid JSON",
    "run demo --plan taken/summary.json": "not a plan",
    "run demo --plan PLAN --controller none": "leave out either",
    "run demo --plan PLAN --risk 0.1": "--risk shapes a new plan",
    "run demo --plan PLAN --no-certify": "--no-certify shapes a new plan",
    "run pipeline.toml --plan PLAN": "made for the case 'demo'",
    "check pipeline.toml --plan PLAN": "made for the case 'demo'",
    "run demo --day 2024-06-15": "--forecast and --actual",
    "run demo --day ''": "--day",
    "run demo --capacity-mw 5": "--forecast",
    "run demo --sites wind": "--forecast",
    f"run demo {REAL}": "needs --day",
    f"run demo {REAL} --day 15.6.2024": "such as 2025-10-01",
    f"run demo {REAL} --day 2030-01-01": "values are needed from 2030",
    f"run demo {REAL} --day 2024-06-20": "actual",
    f"run demo {REAL} --day 2024-06-03": "choose a later --day",
    f"run demo {REAL} --day 2024-06-15 --sites sun": "'pv', 'wind'",
    f"run demo {REAL} --day 2024-06-15 --capacity-mw 0": "above 0",
    f"run demo {REAL} --day 2024-06-15 --timezone Mars": "Mars",
    f"run demo {REAL} --day 2024-06-15 --deviation zero --plan PLAN": "--deviation",
    f"run pipeline.toml {REAL} --day 2024-06-15": "no pv site",
    "report taken": "not a run's folder",
    "report LONG": "xxx",
    "series missing.csv#a": "missing.csv",
    "series pv.csv#wind": "forecast",
    "series pv.csv#actual --decimal x": "decimal",
    "series pv.csv#actual --date-order x": "dmy",
}


@pytest.fixture
def files(tmp_path, pipeline):
    """Lays out the files that the commands name, and returns a function that reads the whole folder."""
    times = pd.date_range("2024-06-01", "2024-06-22", freq="h", tz="UTC")
    table = pd.DataFrame({"time": times, "forecast": 50.0, "actual": 40.0 + times.day})
    table.loc[times.day >= 20, "actual"] = None
    table.to_csv(tmp_path / "pv.csv", index=False)
    for name, text in {"taken/summary.json": "{}", "copy/case.toml": "# mine", "broken.toml": "name = "}.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    return lambda: {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}


def require_refusal(done, advice):
    assert (done.status, done.out, done.err.count("Error: ")) == (2, "", 1)
    assert advice in done.err.partition("Error: ")[2]
    assert "Planning" not in done.err


@pytest.mark.parametrize("line", REFUSALS)
def test_bad_input_is_refused(line, cli, files, plan_file):
    before, stand_ins = files(), {"PLAN": plan_file("demo") if "PLAN" in line else None, "LONG": "x" * 300}
    require_refusal(cli(*(stand_ins.get(word, word) for word in shlex.split(line))), REFUSALS[line])
    assert files() == before


@pytest.mark.parametrize(("option", "scheme"), [("--publish", "tcp://"), ("--metrics", "")])
def test_a_port_in_use_is_refused(option, scheme, cli):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"{scheme}127.0.0.1:{taken.getsockname()[1]}"
        require_refusal(cli("run", "demo", option, address), address)


@pytest.mark.skipif(os.geteuid() == 0, reason="root may write anywhere")
@pytest.mark.parametrize("command", ["plan", "run"])
def test_a_read_only_folder_is_refused(command, cli):
    Path("locked").mkdir(mode=0o555)
    require_refusal(cli(command, "demo", "-o", "locked/out"), "cannot be written")


def test_a_warning_is_given_once(cli, files):
    done = cli("run", "demo", *REAL.split(), "--day", "2024-06-15", "--capacity-mw", 52, "--controller", "none")
    assert (done.status, done.err.count("is cut off")) == (0, 1)
