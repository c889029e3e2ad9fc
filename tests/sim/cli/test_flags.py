"""Lower layers name options as Python does, and the terminal shows the flags of the command that is running."""

import logging
import socket

import pytest
import typer

from dispatch.settings import Settings
from hcng_sim import InputError, ModbusLink, NoPlanError, load_case, run
from sim.cli import app
from sim.cli.flags import FlagTranslator
from sim.cli.logs import logging_to_stderr

COMMANDS = typer.main.get_command(app).commands


def translator(command, *arguments):
    flags = FlagTranslator(arguments)
    flags.learn(COMMANDS[command])
    return flags


@pytest.mark.parametrize(
    ("command", "python", "terminal"),
    [
        ("plan", "raise `time_limit_s`, or leave it out", "raise --time-limit-s, or leave it out"),
        ("plan", 'use `solver="auto"`', "use --solver auto"),
        ("plan", "`method='smooth'` and no `lower_bound`", "--method smooth and no --lower-bound"),
        ("plan", "plan with `robust=False`.", "plan with --no-robust."),
        ("plan", "leave out `certify=True`", "leave out --certify"),
        ("plan", "with `lower_bound=False`", "with no --lower-bound"),
        ("plan", "(`fixed_hvf`, `bits=4`)", "(--fixed-hvf, --bits 4)"),
        ("run", 'another `risk`, or `preset="paper"`', "another --risk, or --preset paper"),
        ("run", "the run's `keys`, or a client's", "the run's --keys, or a client's"),
        ("plan", "a run with `plan=None` shows it", "a run with --controller none shows it"),
        ("run", "`wait_s` is -1", "--controller-wait is -1"),
        ("run", 'use `ControllerLink("tcp://HOST:PORT")`', "use --controller tcp://HOST:PORT"),
        ("series", 'give `decimal="."` or `decimal=","`', "give --decimal . or --decimal ,"),
        ("ensemble", "add `overwrite=True`", "add --overwrite"),
        ("watch", "`patterns` 'x' matches no channel", "--channel 'x' matches no channel"),
        ("keys", "give `clients` a new name", "give --client a new name"),
    ],
)
def test_a_parameter_becomes_its_flag(command, python, terminal):
    assert translator(command).translate(python) == terminal


def test_every_setting_of_a_plan_has_a_flag():
    flags = translator("plan")
    for name in Settings.model_fields:
        assert flags.translate(f"`{name}`") == "--" + name.replace("_", "-")


@pytest.mark.parametrize(
    "message",
    [
        "`resume` it first, under the heading `supply`",
        "give `workers`",  # which is another command's
        "`case` is a positional argument",
        "no node is named 'the `seed` here'",
        'no node is named "it\'s `seed` here"',
        "node/`seed`/hvf is too high",
        "my `seed` folder: already holds run.json",
    ],
)
def test_other_words_and_the_users_own_text_are_left_alone(message):
    assert translator("run", "demo", "--out=my `seed` folder").translate(message) == message


def test_a_log_line_is_reworded_but_not_the_names_in_it(capsys):
    with logging_to_stderr(translator("run")):
        logging.getLogger("dispatch").warning("%s: raise `risk` (%s)", "a `seed` case", InputError("`speed` is 0"))
    assert capsys.readouterr().err == "a `seed` case: raise --risk (--speed is 0)\n"


def test_the_same_fault_gives_advice_for_python_and_for_the_terminal(cli, pipeline, tmp_path):
    out = tmp_path / "a `seed` run"
    run(load_case(pipeline), out=out)
    with pytest.raises(InputError, match="add `overwrite=True` to replace it"):
        run(load_case(pipeline), out=out)
    refused = cli("run", pipeline, "--controller=none", "-o", out)
    assert (
        refused.err
        == f"Error: {out}: already holds run.json; choose another folder, or add --overwrite to replace it\n"
    )


def test_the_two_links_share_a_parameter_but_not_its_flag(cli, pipeline):
    with pytest.raises(InputError, match="`wait_s` is -1"):
        ModbusLink("127.0.0.1:0", wait_s=-1)
    assert "--modbus-wait is -1" in cli("run", pipeline, "--modbus=127.0.0.1:0", "--modbus-wait=-1").err
    assert "--modbus is '5020'" in cli("run", pipeline, "--modbus=5020").err
    assert (
        "--controller-wait is -1" in cli("run", pipeline, "--controller=tcp://127.0.0.1:0", "--controller-wait=-1").err
    )


def test_advice_about_a_run_has_its_flags_in_any_command(cli, pipeline, starved):
    for case in (pipeline, starved):
        assert cli("run", case, "--controller=none", "-o", case.stem).status == 0
    assert "--seed and --deviation, or add --allow-different" in cli("compare", "pipeline", "starved").err


def test_a_study_stores_and_prints_its_reasons_with_flags(cli, monkeypatch, tmp_path):
    def no_plan(*_, **__):
        raise NoPlanError("no plan in time; raise `time_limit_s`")

    monkeypatch.setattr("sim.studies.runner.make_plan", no_plan)
    done = cli("study", "policies", "demo", "--days=0", "-o", "out")
    stored = [(tmp_path / "out" / name).read_text() for name in ("summary.json", "study.csv", "report.html")]
    assert all("raise --time-limit-s" in text for text in (done.out, *stored))


def test_a_backtest_stores_its_reasons_with_flags(cli, tmp_path):
    rows = (f"2025-06-{1 + hour // 24:02}T{hour % 24:02}:00Z,{hour % 24},{hour % 23}" for hour in range(24 * 10))
    (tmp_path / "pv.csv").write_text("\n".join(["time,forecast,actual", *rows]))
    series = ("--forecast=pv.csv#forecast", "--actual=pv.csv#actual")
    days = ("--from=2025-06-03", "--to=2025-06-09", "--every=6")
    done = cli("backtest", "demo", *series, *days, "--no-certify", "--workers=1", "-o", "out", "--json")
    assert done.summary["days_not_simulated"][0]["reason"].endswith("choose a later --day")
    assert "choose a later --day" in (tmp_path / "out/days.csv").read_text()


def test_a_silent_feed_suggests_the_flag_that_publishes_one(cli):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        assert f"start a run with --publish {address}, check any --keys" in cli("watch", address, "--timeout=0.1").err
