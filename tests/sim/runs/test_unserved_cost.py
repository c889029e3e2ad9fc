"""A town that asks for 1,000 MW of gas for two hours, and goes without some of it."""

from pathlib import Path

import pytest

from hcng_sim import load_case, run


def variant(pipeline, old, new, name="variant.toml"):
    (path := pipeline.with_name(name)).write_text(pipeline.read_text().replace(old, new))
    return path


def test_the_values_are_the_cases_and_are_stated(pipeline, cli):
    short = variant(pipeline, "power_mw = 1000", "power_mw = 50_000")
    valued = variant(short, "[gas]", "unserved = { gas_per_mwh = 300 }\n[gas]", "valued.toml")
    assert load_case(valued).fingerprint == load_case(short).fingerprint
    assert "at 300 per MWh of gas" in cli("run", valued, "--controller", "none", "-o", "out").out
    assert "at 300 per MWh of gas" in Path("out/report.html").read_text(encoding="utf-8")
    scores = cli("compare", "out", "out", "--json").summary["scores"]
    assert scores["unserved_gas_mwh"]["a"] > 1000
    assert scores["unserved_cost"]["a"] == pytest.approx(300 * scores["unserved_gas_mwh"]["a"])
    assert scores["total_cost"]["a"] == scores["cost"]["a"] + scores["unserved_cost"]["a"]


def test_what_is_shed_on_order_is_paid_for_once(pipeline):
    case = load_case(variant(pipeline, "power_mw = 1000", "power_mw = 1000, shed_per_mwh = 70"))
    summary = run(case, controller=lambda seen: {"load/demand/shed_share": 0.1})
    assert summary["unserved_gas_mwh"] == pytest.approx(200)
    assert (summary["cost"], summary["unserved_cost"]) == (pytest.approx(70 * 200), 0)
