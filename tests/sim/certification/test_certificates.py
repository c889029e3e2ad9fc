"""A certificate holds for one content, step and set of tolerances, and `certify` gives a new one."""

import json
import subprocess
import sys

import pytest

from hcng_sim import certify, load_case, load_plan, run, run_ensemble
from scenarios.schema.case import Tolerances
from sim.cli import main

INJECTION = "station/electrolyser/inject_kg_s"


def edited(plan_file, path, change):
    raw = json.loads(plan_file("demo").read_text())
    change(raw)
    path.write_text(json.dumps(raw, indent=2, sort_keys=True))
    return path


def triple_injection(raw):
    raw["setpoints"][INJECTION]["schedule"] = [3 * kg_s for kg_s in raw["setpoints"][INJECTION]["schedule"]]


def widen_band(raw):
    raw["band"]["high_mw"][12] += 1


def raise_start(raw):
    raw["start"]["pressure_bar"][0] += 0.1


def command(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(list(map(str, arguments)))
    return stop.value.code


def test_a_plan_that_was_only_laid_out_anew_stays_certified(plan_file, tmp_path, caplog):
    assert load_plan(edited(plan_file, tmp_path / "plan.json", lambda raw: None), load_case("demo")).certified
    assert "not certified" not in caplog.text


@pytest.mark.parametrize("change", [triple_injection, widen_band, raise_start])
def test_an_edited_plan_is_not_certified_and_says_so(plan_file, tmp_path, caplog, change):
    plan = load_plan(edited(plan_file, tmp_path / "plan.json", change), load_case("demo"))
    assert not plan.summary["certified"]
    assert "was edited after it was tried" in caplog.text


def test_certify_refutes_a_harmful_edit_and_accepts_a_harmless_one(plan_file, tmp_path, capsys):
    harmful = edited(plan_file, tmp_path / "harmful.json", triple_injection)
    assert command("certify", "demo", "--plan", harmful, "-o", harmful) == 0
    assert "Certified    no" in capsys.readouterr().out
    assert not load_plan(harmful).edited
    assert run(load_case("demo"), load_plan(harmful), deviation="zero")["violation_rate"] > 0

    def nudge(raw):
        raw["setpoints"][INJECTION]["schedule"][12] *= 1 - 1e-6

    plan = load_plan(edited(plan_file, tmp_path / "harmless.json", nudge))
    assert (plan.certified, certify(load_case("demo"), plan).certified) == (False, True)


def test_a_plan_stripped_of_its_responses_is_still_tried_across_its_band(plan_file, tmp_path):
    def strip(raw):
        for rule in raw["setpoints"].values():
            rule["response_high"] = rule["response_low"] = [0.0] * len(rule["schedule"])

    tried = certify(load_case("demo"), load_plan(edited(plan_file, tmp_path / "plan.json", strip)))
    assert any("unit/steam" in text for text in tried.certificate.still_broken)


def test_a_certificate_is_for_its_step_and_its_tolerances(plan_file, caplog):
    case, plan = load_case("demo"), load_plan(plan_file("demo"))
    coarse = case.model_copy(update={"time": case.time.model_copy(update={"step_s": 900})})
    assert not run_ensemble(coarse, plan, days=1)["certified"]
    assert "certificate is for steps of 60 s, and time.step_s is 900" in caplog.text
    assert certify(coarse, plan).certificate_fault(coarse) is None
    assert "[tolerances]" in plan.certificate_fault(case.model_copy(update={"tolerances": Tolerances(hvf=0.0)}))


def test_what_a_compiled_library_prints_stays_out_of_standard_output():
    program = (
        "import ctypes; from sim.cli.output import foreign_output_to_stderr\n"
        "with foreign_output_to_stderr(): ctypes.CDLL(None).printf(b'noise'); print('result')\n"
        "print('after')"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert (done.stdout, done.stderr) == ("result\nafter\n", "noise")
