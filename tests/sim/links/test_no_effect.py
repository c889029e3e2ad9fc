"""A controller that never takes effect does not pass unnoticed."""

import html
import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from hcng_sim import ControllerClient, ControllerLink, InputError, Observer, load_case, replay, resume, run
from monitoring.limits.verdicts import checks
from sim.cli.display import run_lines

SUPPLY = "source/supply/pressure_bar"
MISSPELT = "source/<b>suply/pressure_bar"


class Interrupt(Observer):
    def observe(self, frame):
        if frame.step == 50:
            raise KeyboardInterrupt


def misspelling(start, *arguments, **options):
    with ThreadPoolExecutor(1) as pool, ControllerLink("tcp://127.0.0.1:0", deadline_ms=60_000, wait_s=60) as link:
        done = pool.submit(start, *arguments, controller=link, **options)
        with ControllerClient(link.address) as client:
            for _ in client:
                client.command({MISSPELT: 52})
        return done.exception() or done.result()


def test_a_misspelt_actuator_is_counted_across_a_resume_and_named_everywhere(pipeline, tmp_path):
    folder = tmp_path / "run"
    assert isinstance(misspelling(run, load_case(pipeline), out=folder, observers=[Interrupt()]), KeyboardInterrupt)
    misspelling(resume, folder)
    advice = f"did you mean {SUPPLY!r}?"
    for summary in (json.loads((folder / "summary.json").read_text()), replay(folder)):
        assert (summary["unknown_setpoints"], summary["unknown_setpoint_names"]) == (120, {MISSPELT: advice})
    page = Path(folder / "report.html").read_text(encoding="utf-8")
    assert MISSPELT not in page
    for text in ("\n".join(run_lines(folder)), html.unescape(page)):
        assert "120 set-points named no actuator" in text
        assert f"{MISSPELT!r}: {advice}" in text

    journal = folder / "journal.jsonl"
    journal.write_text(journal.read_text().replace(f'["{MISSPELT}"]', "[3]", 1))
    with pytest.raises(InputError, match="line 2 is damaged"):
        replay(folder)


@pytest.mark.parametrize(
    ("fault", "failed"),
    [
        ({}, []),
        ({"setpoints": {"\ud800\n": 52}}, ["unknown_setpoints"]),
        ({"setpoints": {"source/supply/commanded_pressure_bar": 52}}, ["unknown_setpoints"]),
        ({"setpoints": {SUPPLY: "52"}}, ["missed_deadlines"]),
        ({"setpoints": [52]}, ["missed_deadlines"]),
        ({"step": 0}, ["missed_deadlines"]),
        ({"run": "yesterday"}, ["missed_deadlines"]),
    ],
)
def test_two_criteria_catch_every_command_that_does_not_reach_the_plant(fault, failed, serve, wire, pipeline):
    address, done = serve(load_case(pipeline), 1, deadline_ms=60_000 if "setpoints" in fault or not fault else 50)
    controller = wire(address).join()
    controller.send("command", **{"run": controller.run, "step": 1, "setpoints": {SUPPLY: 52}} | fault)
    summary, frame = done.result()
    assert frame["source/supply/commanded_pressure_bar"] == (50 if failed else 52)
    found = checks(summary, {"missed_deadlines": 0, "unknown_setpoints": 0})[1:]
    assert [check.name for check in found if not check.passed] == failed
