"""`report` on a plan's file."""

import json
from pathlib import Path

import pandas as pd
import pytest

from hcng_sim import load_plan
from sim.cli import main

RELEASED_PLANS = Path(__file__).parents[2] / "released/9eff8ad/plans"


def report(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(["report", *map(str, arguments)])
    return stop.value.code


def test_the_tables_hold_the_schedules_and_the_prices(plan_file, tmp_path):
    assert report(plan_file("demo"), "-o", tmp_path) == 0
    setpoints, prices, binding = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("setpoints", "prices", "binding"))
    assert setpoints.time_s.tolist() == prices.time_s.tolist() == list(range(0, 86401, 3600))
    for name, rule in load_plan(plan_file("demo")).setpoints.items():
        assert setpoints[name].to_numpy() == pytest.approx(rule.schedule)
    assert prices["node/terminal/price_per_mwh"][2] == pytest.approx(21, rel=1e-4)  # what its source asks at night
    assert ["source/field/commanded_flow_kg_s", "upper"] in binding[["channel", "side"]].to_numpy().tolist()


@pytest.mark.parametrize("name", ["demo", "everything", "misocp"])
def test_a_released_plan_is_shown_and_its_prices_are_said_to_be_unknown(name, tmp_path, capsys):
    assert report(RELEASED_PLANS / f"{name}.json", "-o", tmp_path) == 0
    assert "hold no figures" in capsys.readouterr().err
    assert "Not known" in (tmp_path / "report.html").read_text()


def test_a_damaged_plan_is_refused(plan_file, tmp_path, capsys):
    raw = json.loads(plan_file("demo").read_text())
    raw["setpoints"]["unit/steam/power_mw"]["schedule"].pop()
    (path := tmp_path / "plan.json").write_text(json.dumps(raw))
    assert report(path, "-o", tmp_path / "out") == 2
    assert "is damaged" in capsys.readouterr().err
