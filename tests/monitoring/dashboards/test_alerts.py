"""The shipped rules on made-up series, evaluated by `promtool test rules` once a second."""

import json
import subprocess
from importlib import resources

import pytest
import yaml

RULES = [resources.files("monitoring.dashboards") / name for name in ("recording-rules.yml", "alerts.yml")]
ALERTS = {rule["alert"]: rule for rule in yaml.safe_load(RULES[1].read_text(encoding="utf-8"))["groups"][0]["rules"]}
RATE, HVF, LOST, STALLED = "HcngViolationRateAboveRisk", "HcngHvfNearCap", "HcngControllerLost", "HcngSimulatorStalled"
STALL_TEXT = "The run has stopped taking steps before its end"


def rate(violating, steps, risk="0.05x60"):
    return {"hcng_violating_steps_total": violating, "hcng_steps_total": steps, "hcng_risk_ratio": risk}


def stepping(last_step_s, interval_s="0x60", running="1x60", up="1x60"):
    series = {"hcng_last_step_timestamp_seconds": last_step_s, "hcng_pacing_interval_seconds": interval_s}
    return series | {"hcng_running": running, "up": up}


def rate_text(percent):
    return f"{percent}% of steps broke a limit, which is above the plan's risk"


# The alert, its series, and what it says at 60 s if it fires. `1+2x60` is 1, 3, 5 and so on, a value a second.
CASES = {
    "rate above": (RATE, rate("0+1x60", "0+10x60"), rate_text(10)),
    "rate above, scraped once": (RATE, rate("144 stale", "1440 stale", "0.05 stale"), rate_text(10)),
    "rate at the risk": (RATE, rate("0+1x60", "0+20x60"), None),
    "rate of too few steps": (RATE, rate("1x60", "19x60"), None),
    "rate before any step": (RATE, rate("0x60", "0x60"), None),
    "rate of a later run without a plan": (RATE, rate("50x60", "100x60", "0.05x20 NaN"), None),
    "hvf near": (HVF, {"hcng_hvf_margin_ratio": "0.005x60"}, "The margin to a node's HVF cap is down to 0.5%"),
    "hvf beyond": (
        HVF,
        {"hcng_hvf_margin_ratio": "0.1x50 -0.02 0.1x9"},
        "The margin to a node's HVF cap is down to -2%",
    ),
    "hvf clear": (HVF, {"hcng_hvf_margin_ratio": "0.011x60"}, None),
    "hvf recovered": (HVF, {"hcng_hvf_margin_ratio": "0x30 0.05x30"}, None),
    "controller lost": (
        LOST,
        {"hcng_controller_missed_steps": "0x57 1 2 3"},
        "The controller gave no usable answer for 3 steps in a row",
    ),
    "controller late twice": (LOST, {"hcng_controller_missed_steps": "2x60"}, None),
    "controller back": (LOST, {"hcng_controller_missed_steps": "0+1x58 0 0"}, None),
    "stalled": (STALLED, stepping("0+1x25 25x35"), STALL_TEXT),
    "killed": (STALLED, stepping("0+1x40 stale", running="1x40 stale", up="1x40 0x20"), STALL_TEXT),
    "stepping": (STALLED, stepping("0+1x60"), None),
    "a minute a step": (STALLED, stepping("0x60", interval_s="60x60"), None),
    "awaiting a controller": (STALLED, stepping("0x60", interval_s="_"), None),
    "ended and gone": (STALLED, stepping("0x10 stale", running="1x9 0 stale", up="1x10 0x50"), None),
    "never started": (STALLED, {"up": "0x60"}, None),
}


@pytest.fixture
def promtool_test(program, tmp_path):
    def run(series, **checks):
        inputs = [{"series": name + '{instance="a"}' * ("{" not in name), "values": v} for name, v in series.items()]
        test = {"interval": "1s", "input_series": inputs, **checks}
        order = ["hcng-sim-recording", "hcng-sim-alerts"]
        suite = {"rule_files": list(map(str, RULES)), "evaluation_interval": "1s", "group_eval_order": order}
        (path := tmp_path / "test.yml").write_text(json.dumps(suite | {"tests": [test]}))
        return subprocess.run([program("promtool"), "test", "rules", path], capture_output=True, text=True)

    return run


def test_each_alert_is_tried_firing_and_not():
    tried = {(alert, bool(text)) for alert, _, text in CASES.values()}
    assert tried == {(alert, fires) for alert in ALERTS for fires in (True, False)}


@pytest.mark.parametrize(("alert", "series", "text"), CASES.values(), ids=CASES)
def test_alert(promtool_test, alert, series, text):
    firing = {"exp_labels": {"instance": "a", **ALERTS[alert]["labels"]}, "exp_annotations": {"summary": text}}
    check = {"eval_time": "60s", "alertname": alert, "exp_alerts": [firing] if text else []}
    done = promtool_test(series, alert_rule_test=[check])
    assert done.returncode == 0, done.stdout + done.stderr


def test_recorded_rates_are_ratios_of_steps(promtool_test):
    """Eight steps a second. For one minute they take 1/64 s and none violates; for the next, 1/32 s and half do."""
    series = {
        **rate("0x59 0+4x60", "0+8x120"),
        'hcng_kind_violating_steps_total{instance="a", kind="hvf"}': "0x59 0+2x60",
        "hcng_step_seconds_count": "0+8x120",
        "hcng_step_seconds_sum": "0+0.125x59 7.5+0.25x60",
    }
    expected = {
        'instance:hcng_violation_rate:run{instance="a"}': 1 / 4,
        'instance:hcng_violation_rate:1m{instance="a"}': 1 / 2,
        'instance_kind:hcng_violation_rate:run{instance="a", kind="hvf"}': 1 / 8,
        'instance:hcng_step_seconds:run{instance="a"}': 3 / 128,
        'instance:hcng_step_seconds:1m{instance="a"}': 1 / 32,
    }
    checks = [
        {"expr": name, "eval_time": "120s", "exp_samples": [{"labels": name, "value": value}]}
        for name, value in expected.items()
    ]
    done = promtool_test(series, promql_expr_test=checks)
    assert done.returncode == 0, done.stdout + done.stderr
