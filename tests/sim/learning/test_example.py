import re
import subprocess
import sys
from pathlib import Path

import pytest

pytest.importorskip("gymnasium")
EXAMPLE = Path(__file__).parents[3] / "examples/tune_policy.py"


@pytest.mark.slow
def test_a_short_tuning_beats_the_affine_policy_on_unseen_days(plan_file, tmp_path, cli):
    options = ["--plan", plan_file("demo"), "--generations", "0", "--days", "6", "-o", "weights.json"]
    shown = subprocess.check_output([sys.executable, EXAMPLE, *options], cwd=tmp_path, text=True, timeout=600)
    lowest_gain = float(re.search(r"^Return .*\((\S+) to", shown, re.MULTILINE)[1])
    assert lowest_gain > 0

    events = EXAMPLE.with_name("low_demand.toml")
    command = "run", "demo", "--plan", plan_file("demo"), "--events", events, "--seed", 1000, "--json"
    affine = cli(*command).summary
    tuned = cli(*command, "--controller", f"{EXAMPLE}:Tuned").summary
    assert tuned["plant_violation_minutes"] < affine["plant_violation_minutes"] / 2
