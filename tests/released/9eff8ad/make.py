"""How the files here were made. Run it in this folder with the release at commit 9eff8ad, never with later code.

`python make.py PART...` writes the named parts again, or all of them if none is named. The TOML files, `gaslib/`,
`program.py` and `surface.py` are inputs. The folder of each case in `SCRIPTS` gets:

    script.json     the seed, the step of the stop, and what a controller and an instructor did
    expected.npz    every frame of the unbroken run, and all that its controller was shown
    expected.json   that run's summary and violations
    snapshot.npz    `Simulation.snapshot()` at the stop
    killed/         the same run, killed at the stop, with a checkpoint there
"""

import json
import math
import os
import runpy
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from datetime import date, datetime, timedelta
from pathlib import Path
from urllib.request import ProxyHandler, Request, build_opener

import numpy as np
from sim.records import checkpoints

import hcng_sim
from sim.control import Decision, Link

SEED = 3
COMMAND = [sys.executable, "-c", "from sim.cli import main; main()"]
SCRIPTS = {
    "everything": {
        "stop_step": 17,
        "inject_step": 14,
        "overrides": [
            {
                "first_step": 15,
                "last_step": 21,
                "setpoints": {"bus/2/shed_mw": 25.0, "renewable/wind/curtail_mw": 12.0},
            },
            {"first_step": 16, "last_step": 19, "setpoints": {"load/industry/shed_share": 0.2}},
            {"first_step": 12, "last_step": 26, "setpoints": {"load/town/shed_share": 0.1, "unit/ccgt/vm_pu": 1.01}},
        ],
    },
    "coupled": {
        "stop_step": 13,
        "inject_step": 9,
        "overrides": [
            {"first_step": 5, "last_step": 16, "setpoints": {"station/plant/inject_kg_s": 0.1 + 0.15}},
            {"first_step": 12, "last_step": 14, "setpoints": {"unit/peaker/power_mw": 150.0}},
        ],
    },
    "coupled-in-range": {
        "stop_step": 13,
        "inject_step": 9,
        "overrides": [
            {"first_step": 5, "last_step": 16, "setpoints": {"station/plant/inject_kg_s": 0.1 + 0.15}},
            {"first_step": 12, "last_step": 14, "setpoints": {"unit/peaker/power_mw": 80.0}},
        ],
    },
    "grid-in-range": {"stop_step": 11, "inject_step": None, "overrides": []},
    "gas-only": {"stop_step": 11, "inject_step": None, "overrides": []},
    "grid-only": {"stop_step": 11, "inject_step": None, "overrides": []},
}
# Between them these have every optional part of a plan's file.
PLANS = {
    "demo": ("demo", {}),
    "everything": ("everything", {"certify": False, "solver": "highs"}),
    "paper": ("coupled", {"preset": "paper", "lower_bound": True}),
    "misocp": ("coupled", {"method": "misocp", "solver": "scip"}),
    "wasserstein": ("coupled", {"ambiguity": "wasserstein", "risk": 0.1}),
}


def write_json(path, content):
    Path(path).write_text(json.dumps(content, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")


def command(*arguments):
    return subprocess.run([*COMMAND, *arguments], check=True, stdout=subprocess.PIPE, text=True).stdout


def cleared(folder):
    shutil.rmtree(folder, ignore_errors=True)
    return Path(folder)


class Scripted(Link):
    """Follows one of `SCRIPTS` and keeps what it is shown. If it is `fatal`, the process dies at the stop."""

    def __init__(self, name, fatal=False):
        self.script, self.fatal, self.seen, self.events = SCRIPTS[name], fatal, [], ()
        if self.script["inject_step"]:
            own = hcng_sim.load_case(name).events
            self.events = tuple(hcng_sim.load_case(name, events=f"{name}/injected.toml").events[len(own) :])

    def decide(self, observation):
        step, setpoints = observation.step, {}
        if self.fatal and step > self.script["stop_step"]:
            os._exit(0)
        self.seen.append(observation)
        for override in self.script["overrides"]:
            if override["first_step"] <= step <= override["last_step"]:
                setpoints |= override["setpoints"]
        return Decision(setpoints or None, events=self.events if step == self.script["inject_step"] else ())


def store_stopped_run(name, plan=None):
    folder, case, script = Path(name), hcng_sim.load_case(name), SCRIPTS[name]
    write_json(folder / "script.json", {"seed": SEED, **script})

    link = Scripted(name)
    with tempfile.TemporaryDirectory() as out:
        summary = hcng_sim.run(case, plan, seed=SEED, controller=link, out=out)
        recording = hcng_sim.Recording.open(out)
        np.savez_compressed(
            folder / "expected.npz",
            channels=recording.info.channels.names,
            frames=recording.frames,
            seen_frames=[seen.frame.vector for seen in link.seen],
            seen_error_mw=[seen.error_mw for seen in link.seen],
            setpoint_names=list(link.seen[0].setpoints),
            seen_setpoints=[seen.setpoints.vector for seen in link.seen],
        )
        del summary["step_time_s"]
        write_json(folder / "expected.json", {"summary": summary, "violations": recording.violations})

    simulation = hcng_sim.Simulation(case, plan, seed=SEED)
    while simulation.frame.step < script["stop_step"]:
        decision = link.decide(simulation.observe())
        simulation.step(decision.setpoints, decision.events)
    np.savez(folder / "snapshot.npz", **simulation.snapshot())

    if child := os.fork():
        assert os.waitpid(child, 0)[1] == 0
        return
    # A checkpoint at the last recorded step spares `resume` from repeating steps, whose bits depend on the processor.
    checkpoints._EVERY_S, checkpoints._COST_SHARE = 0.0, float("inf")
    hcng_sim.run(case, plan, seed=SEED, controller=Scripted(name, fatal=True), out=cleared(folder / "killed"))
    os._exit(1)


def actuators_told(case):
    """The `actuators` of the description that a ZeroMQ controller gets."""
    with (
        hcng_sim.ControllerLink("tcp://127.0.0.1:0") as link,
        hcng_sim.ControllerClient(link.address) as client,
    ):
        running = threading.Thread(target=hcng_sim.run, args=[case], kwargs={"controller": link})
        running.start()
        for _ in client:
            client.command({})
        running.join()
        return client.description["actuators"]


def event_kinds_told(name):
    """The kinds of event, with their targets, that the console offers an instructor."""
    with tempfile.TemporaryDirectory() as out:
        arguments = ["serve", name, "--controller", "none", "--port", "0", "--json", "-o", out]
        with subprocess.Popen([*COMMAND, *arguments], stdout=subprocess.PIPE, text=True) as server:
            try:
                address, token = json.loads(server.stdout.readline())["instructor"].split("#token=")
                request = Request(f"{address}api/about", headers={"Authorization": f"Bearer {token}"})
                with build_opener(ProxyHandler({})).open(request) as reply:
                    return json.load(reply)["event_kinds"]
            finally:
                server.send_signal(signal.SIGTERM)


def everything():
    store_stopped_run("everything")
    write_json("everything/actuators.json", actuators_told(hcng_sim.load_case("everything")))
    write_json("everything/event-kinds.json", event_kinds_told("everything"))
    Path("everything/registers.csv").write_text(command("registers", "everything"), encoding="utf-8")


def one_network():
    store_stopped_run("gas-only")
    store_stopped_run("grid-only")


def coupled():
    case = hcng_sim.load_case("coupled")
    hcng_sim.make_plan(case).save("coupled/plan.json")
    store_stopped_run("coupled", hcng_sim.load_plan("coupled/plan.json"))


def in_range():
    """As `coupled`, with its plan, and `grid-only`, but the balancing unit keeps its range."""
    store_stopped_run("coupled-in-range", hcng_sim.load_plan("coupled-in-range/plan.json"))
    store_stopped_run("grid-in-range")


def finished():
    case = hcng_sim.load_case("coupled")
    plan = hcng_sim.load_plan("coupled/plan.json", case)
    hcng_sim.run(case, plan, seed=SEED, controller=Scripted("coupled"), out=cleared("coupled/finished"))


def plans():
    cleared("plans").mkdir()
    expected = {}
    for name, (case_name, settings) in PLANS.items():
        case = hcng_sim.load_case(case_name)
        plan = hcng_sim.make_plan(case, **settings)
        plan.save(f"plans/{name}.json")
        summary = hcng_sim.run(case, plan, seed=SEED)
        del summary["step_time_s"]
        expected[name] = {"case": case_name, "seed": SEED, "plan": plan.summary, "run": summary}
    write_json("plans/expected.json", expected)


def ensembles():
    def interrupt(finished, days):
        if finished == 2:
            raise KeyboardInterrupt

    case = hcng_sim.load_case("coupled")
    plan = hcng_sim.load_plan("coupled/plan.json", case)
    settings = {"days": 4, "seed": SEED, "workers": 1}
    hcng_sim.run_ensemble(case, plan, out=cleared("ensemble/finished"), **settings)
    with suppress(KeyboardInterrupt):
        hcng_sim.run_ensemble(case, plan, out=cleared("ensemble/half-done"), progress=interrupt, **settings)


def real_days():
    """The series are made up: a half sine each day, with clouds that are other sines."""
    lines = ["time,forecast (MW),actual (MW)"]
    for hour in range(11 * 24):
        forecast_mw = 80 * max(math.sin(math.pi * (hour % 24 - 5.5) / 12), 0)
        actual_mw = forecast_mw * (1 + 0.04 * math.sin(0.37 * hour) + 0.02 * math.sin(1.9 * hour))
        lines.append(
            f"{datetime(2025, 6, 1) + timedelta(hours=hour):%Y-%m-%dT%H:%MZ},{forecast_mw:.1f},{actual_mw:.1f}"
        )
    Path("real-days/pv.csv").write_text("\n".join(lines) + "\n")
    case = hcng_sim.load_case("real-days")
    forecast, actual = (hcng_sim.read_series(f"real-days/pv.csv#{name} (MW)") for name in ("forecast", "actual"))
    day = hcng_sim.RealDay(forecast, actual, date(2025, 6, 10), capacity_mw=100)
    hcng_sim.run(case, hcng_sim.make_plan(case, real_day=day), deviation=day, out=cleared("real-days/run"))
    days, out = [date(2025, 6, 9), date(2025, 6, 10)], cleared("real-days/backtest")
    hcng_sim.run_backtest(case, forecast, actual, days, capacity_mw=100, workers=1, out=out)


def study():
    command("study", "policies", "coupled", "--days", "2", "--workers", "1", "-o", cleared("study"))


def exercise():
    command("exercises", "exercise/drill.toml", "--solve", cleared("exercise/run"))


def interface():
    surface = runpy.run_path("surface.py")
    write_json("signatures.json", surface["signatures"]())
    write_json("commands.json", surface["commands"]())
    with tempfile.TemporaryDirectory() as work:
        printed = subprocess.run([sys.executable, "program.py", work], check=True, stdout=subprocess.PIPE).stdout
    write_json("program.json", json.loads(printed))


ORDER = (everything, one_network, coupled, in_range, finished, plans, ensembles, real_days, study, exercise, interface)
PARTS = {part.__name__: part for part in ORDER}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
    for page in [*Path().rglob("report.html"), *Path().rglob("debrief.html")]:
        page.unlink()  # each embeds plotly, and the tests have it written again
