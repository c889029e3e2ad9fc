import json
import signal
import subprocess
import sys
import time
from math import nan
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

from hcng_base.errors import InputError
from monitoring.feed import publisher as feed
from monitoring.feed.publisher import Publisher
from sim.cli.watch import watch

COMMAND = [sys.executable, "-c", "import typer; from sim.cli.watch import watch; typer.run(watch)"]
ROOT = Path(__file__).parents[3]


def invoke(*arguments):
    app = typer.Typer()
    app.command()(watch)
    return CliRunner().invoke(app, arguments, catch_exceptions=False)


@pytest.fixture
def watched(monkeypatch):
    """The lines that `watch` prints of a run."""
    monkeypatch.setattr(feed, "_JOIN_S", 0)

    def lines(run, *options, late_s=0):
        with Publisher("tcp://127.0.0.1:0") as publisher:
            monkeypatch.setattr(time, "time", lambda: 1.8e9)
            run.play(publisher)
            monkeypatch.setattr(time, "time", lambda: 1.8e9 + late_s)
            result = invoke(publisher.address, "--timeout", "30", *options)
        assert result.exit_code == 0
        return result.stdout.splitlines()

    return lines


def test_readable_lines(script, watched):
    run = script([0.1, 0.21, 0.25] + [0.1] * 57 + [0.3])
    lines = watched(run)
    assert lines[0] == f"Run {run.info.run_id} of town: 60 steps of 60 s, planned for a risk of 5 %"
    assert lines[-1] == "Run ended after 60 steps, of which 5.00 % broke a limit"
    assert set(lines) >= {
        "00:00:00  step 0  highest HVF 10.0 %  lowest pressure 50.00 bar  within limits",
        "00:01:00  hvf violation begins: node/town/hvf at 0.21, limit 0.2",
        "00:02:00  hvf violation ends: node/town/hvf since 00:01:00, worst 0.25, limit 0.2",
        "01:00:00  step 60  highest HVF 30.0 %  lowest pressure 50.00 bar  violating hvf",
        "01:00:00  hvf violation lasts to the end: node/town/hvf since 01:00:00, worst 0.3, limit 0.2",
    }


def test_json_lines_hold_every_message_and_the_chosen_channels(script, watched):
    lines = watched(script([0.1, nan, 0.1]), "--json", "--channel", "node/*/hvf")
    messages = [json.loads(line, parse_constant=pytest.fail) for line in lines]
    assert sorted(m["topic"] for m in messages) == ["end", "event", "event", "frame", "frame", "frame", "run"]
    assert [m["values"] for m in messages if m["topic"] == "frame"] == [{"node/town/hvf": v} for v in (0.1, None, 0.1)]


def test_a_watcher_that_is_three_seconds_behind_says_so(script, watched):
    """It fetches every message, so each must keep the time at which it was first published."""
    assert {json.loads(line)["lag_s"] for line in watched(script([0.3, 0.1]), "--json", late_s=3)} == {3}
    lines = watched(script([0.3, 0.1]), late_s=3)[1:-1]
    assert len(lines) >= 3
    assert all(line.endswith("  (lag 3.0 s)") for line in lines)


def test_events_only(script, watched):
    lines = watched(script([0.3, 0.1]), "--json", "--events-only")
    assert [json.loads(line)["topic"] for line in lines] == ["run", "event", "event", "end"]


def test_a_hostile_name_stays_text(script, watched):
    lines = watched(script([0.3, 0.3], node="[red]<b>\x1b[2J"), "--channel", "node/[red]<b>\x1b[2J/hvf")
    assert r"00:00:00  step 0  node/[red]<b>\x1b[2J/hvf 0.3  violating hvf" in lines
    assert all(line.isprintable() for line in lines)


def test_a_misspelt_channel_gets_a_suggestion(script, watched):
    with pytest.raises(InputError, match="did you mean 'node/town/hvf'"):
        watched(script([0, 0]), "--channel", "node/twon/hvf")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--timeout", "0.1"], "nothing came from .* start a run with `Publisher"),
        (["--timeout", "nan"], "above 0"),
        (["--events-only", "--channel", "*"], "only one of them"),
    ],
)
def test_bad_input(busy_port, options, message):
    with pytest.raises(InputError, match=message):
        invoke(f"tcp://127.0.0.1:{busy_port}", *options)


def test_a_process_that_is_suspended_for_most_of_a_run_prints_every_event_once(script, monkeypatch):
    monkeypatch.setattr(feed, "_QUEUE_MESSAGES", 100)
    monkeypatch.setattr(feed, "_HOLD_S", 60)
    run = script([0.3, 0.1] * 720 + [0.1], {"system/plant/cost_per_h": 1}, padding=2000)
    with Publisher("tcp://127.0.0.1:0") as publisher:
        run.play(publisher, until=10)
        with subprocess.Popen([*COMMAND, publisher.address, "--json"], cwd=ROOT, stdout=subprocess.PIPE) as process:
            try:
                process.stdout.readline()
                process.send_signal(signal.SIGSTOP)
                run.play(publisher)
                process.send_signal(signal.SIGCONT)
                messages = [json.loads(line) for line in process.stdout]
                assert process.wait(60) == 0
            finally:
                process.kill()
    assert [m["seq"] for m in messages if m["topic"] == "event"] == list(range(1440))
    assert [m["step"] for m in messages if m["topic"] == "frame"] == list(range(1441))


def test_a_reader_that_has_had_enough_is_no_failure(script):
    with Publisher("tcp://127.0.0.1:0") as publisher:
        script([0.1, 0.1]).play(publisher)
        with subprocess.Popen([*COMMAND, publisher.address], cwd=ROOT, stdout=subprocess.PIPE) as process:
            try:
                process.stdout.close()
                assert process.wait(60) == 0
            finally:
                process.kill()
