"""The commands of docs/tutorial.md, run as a reader would."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).parents[2]
FILES = {
    "grid.m": "power_cases/pglib_opf_case24_ieee_rts.m",
    "forecast.csv": "portal_exports/Prognostizierte_Erzeugung_*.csv",
    "actual.csv": "portal_exports/Realisierte_Erzeugung_*.csv",
} | {f"gas.{suffix}": f"gaslib_native/GasLib-40/*.{suffix}" for suffix in ("net", "scn", "cs")}


@pytest.mark.slow
def test_case24_joined_to_gaslib_40_plans_certifies_and_runs_a_day_of_smard(reference_data, tmp_path):
    for name, pattern in FILES.items():
        shutil.copy(next(reference_data.glob(pattern)), tmp_path / name)
    page = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
    commands, shown = (re.findall(rf"```{kind}\n(.*?)```", page, re.DOTALL) for kind in ("sh", "text"))
    script = "\n".join(['hcng-sim() { "$PYTHON" "$PROGRAM" "$@"; }', *commands])
    env = os.environ | {"PYTHON": sys.executable, "PROGRAM": str(ROOT / "run_sim.py")}
    done = subprocess.run(["bash", "-ec", script], cwd=tmp_path, env=env, capture_output=True, text=True, timeout=1800)
    print(done.stdout, done.stderr)
    assert done.returncode == 0

    study = tmp_path / "study"
    imported = (study / "case.toml.bak").read_text(encoding="utf-8")
    assert [text for text in shown if text not in imported] == []
    assert "is valid" in done.stdout
    assert re.search(r"Certified +yes", done.stdout)
    summary = json.loads((study / "june/summary.json").read_text())
    assert (summary["complete"], summary["steps"]) == (True, 1440)
    assert summary["violation_rate"] <= 0.05
    assert summary["unserved_gas_mwh"] == summary["unserved_power_mwh"] == 0
    assert 0.001 < summary["max_hvf"] <= 0.2005, "the station injects, within the cap"
    assert pd.read_parquet(study / "june/frames.parquet").filter(like="/solar/").to_numpy().max() > 100
    assert (study / "june/report.html").is_file()
