"""The commands of docs/tutorial.md, run as a reader would."""

import json
import re

import pandas as pd
import pytest

from benchmarks.manual import ROOT, run_page


@pytest.mark.slow
def test_case24_joined_to_gaslib_40_plans_certifies_and_runs_a_day_of_smard(reference_data, tmp_path):
    page = ROOT / "docs/tutorial.md"
    assert run_page(page, tmp_path, reference_data) == 6
    shown = re.findall(r"```text\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
    said = "".join(path.read_text(encoding="utf-8") for path in tmp_path.glob("output-*.txt"))

    study = tmp_path / "study"
    imported = (study / "case.toml.bak").read_text(encoding="utf-8")
    assert [text for text in shown if text not in imported] == []
    assert "is valid" in said
    assert re.search(r"Certified +yes", said)
    summary = json.loads((study / "june/summary.json").read_text())
    assert (summary["complete"], summary["steps"]) == (True, 1440)
    assert summary["violation_rate"] <= 0.05
    assert summary["unserved_gas_mwh"] == summary["unserved_power_mwh"] == 0
    assert 0.001 < summary["max_hvf"] <= 0.2005, "the station injects, within the cap"
    assert pd.read_parquet(study / "june/frames.parquet").filter(like="/solar/").to_numpy().max() > 100
    assert (study / "june/report.html").is_file()
