"""A user's program, written against the release at commit 9eff8ad. It must go on working as it stands.

`python program.py FOLDER` works in that folder, and prints as JSON the figures that `program.json` holds.
It uses every name of `hcng_sim`, and every other import that the manual and the examples show.
"""

import json
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from pathlib import Path
from time import sleep
from urllib.request import ProxyHandler, build_opener

import numpy as np
from pymodbus.client import ModbusTcpClient

import hcng_sim
from monitoring.feed import Publisher
from monitoring.metrics import Metrics
from monitoring.recording import Recording
from monitoring.subscriber import Subscriber
from scenarios.importers.gaslib import read_gaslib
from scenarios.loading import build_case
from scenarios.series import read_series
from scenarios.series.weather import pv_power_mw, wind_power_mw
from sim.links.zeromq_client import ControllerClient

HERE = Path(__file__).parent
WORK = Path(sys.argv[1])
ANY_PORT = "tcp://127.0.0.1:0"
HVF, INJECTION = "node/works/hvf", "station/plant/inject_kg_s"

case = hcng_sim.load_case(HERE / "coupled/case.toml", events=None)
plan = hcng_sim.load_plan(HERE / "coupled/plan.json", case=case)


def figures(summary):
    return {key: summary[key] for key in ("complete", "steps", "cost", "max_hvf", "violation_rate")}


def raised(error_type, function, *arguments, **keywords):
    try:
        function(*arguments, **keywords)
    except error_type as error:
        return error
    raise AssertionError(f"{function.__name__} raised no {error_type.__name__}")


def guard(seen):
    assert isinstance(seen, hcng_sim.Observation)
    return {INJECTION: 0.0} if seen.frame[HVF] > 0.025 else None


class Watcher(hcng_sim.Observer):
    def start(self, info):
        assert isinstance(info, hcng_sim.RunInfo)
        self.info, self.hvf, self.health_notes = info, [], 0

    def observe(self, frame):
        assert isinstance(frame, hcng_sim.Frame)
        self.hvf.append(frame[HVF])

    def note_health(self, health):
        self.health_notes += 1

    def finish(self, summary, still_open):
        self.ending = [summary["steps"], len(still_open)]


def planning():
    assert isinstance(case, hcng_sim.Case)
    made = hcng_sim.make_plan(
        case,
        real_day=None,
        preset="default",
        risk=0.1,
        ambiguity="moment",
        gamma1=0.05,
        gamma2=1.2,
        radius=None,
        cross_validate=False,
        participants="everyone",
        curtailment_reserve=True,
        hvf_model="network",
        fixed_hvf=None,
        power_flow="dc",
        real_gas=False,
        constant_z=True,
        certify=False,
        robust=False,
        method="smooth",
        bits=3,
        lower_bound=False,
        solver="ipopt",
        time_limit_s=600,
        gap=0.01,
    )
    assert isinstance(made, hcng_sim.Plan)
    made.save(path=WORK / "plan.json")
    assert hcng_sim.load_plan(path=WORK / "plan.json").summary["cost"] == made.cost

    text = (HERE / "coupled/case.toml").read_text()
    (WORK / "overloaded.toml").write_text(text.replace("load_scale = 0.5", "load_scale = 2"))
    raised(hcng_sim.NoPlanError, hcng_sim.make_plan, hcng_sim.load_case(WORK / "overloaded.toml"), preset="paper")
    assert "risk" in str(raised(hcng_sim.InputError, hcng_sim.make_plan, case, risk=5))
    return {
        "case": [case.name, case.fingerprint, case.time.step_s, case.gas.nodes[1].p_min_bar, case.units[0].name],
        "cost": made.cost,
        "certified": [made.certified, plan.certified],
        "settings": [made.settings.risk, made.settings.ambiguity],
        "band_high_mw": made.band.high_mw.tolist(),
        "setpoints": sorted(made.setpoints),
        "schedule": plan.setpoints[INJECTION].schedule.tolist(),
    }


def running():
    watcher, folder = Watcher(), WORK / "day"
    pacing = {"speed": 1e6, "overrun": "slip"}

    def fail_midway(seen):
        if seen.step == 30:
            raise ZeroDivisionError
        return guard(seen)

    day = {"deviation": "model", "seed": 1, "days": 2}
    raised(ZeroDivisionError, hcng_sim.run, case, plan=plan, out=folder, overwrite=False, controller=fail_midway, **day)
    stopped = Recording.open(folder)
    stopped_at = [stopped.summary["complete"], len(stopped.frames)]
    summary = hcng_sim.resume(folder, controller=guard, observers=[watcher], **pacing)
    recording = hcng_sim.Recording.open(folder=folder)
    assert recording.frames[:, recording.info.channels.place(HVF)].tolist() == watcher.hvf
    assert recording.info.run_id == watcher.info.run_id
    again = hcng_sim.replay(folder, out=WORK / "again", overwrite=True, observers=[Watcher()], **pacing)
    raised(hcng_sim.OverrunError, hcng_sim.run, case, plan, speed=1e6, overrun="stop", controller=lambda _: sleep(0.02))
    info = watcher.info
    return {
        "stopped_at": stopped_at,
        "summary": figures(summary),
        "violations": len(recording.violations),
        "replay": [again["identical"], again["first_difference"]],
        "watched": [watcher.ending, watcher.health_notes],
        "info": [info.case, info.step_s, info.steps, info.risk, len(info.channels), len(info.limits)],
    }


def own_loop():
    simulation = hcng_sim.Simulation(case, plan=plan, deviation="high", seed=2, days=1)
    cloud = hcng_sim.load_case(HERE / "coupled/case.toml", events=HERE / "coupled/injected.toml").events
    seen, start = simulation.observe(), simulation.snapshot()
    episodes, kinds = [], set()
    while not simulation.done:
        step = simulation.frame.step + 1
        setpoints = {INJECTION: 0.5} if 3 <= step <= 5 else None
        frame = simulation.step(setpoints=setpoints, events=cloud if step == 8 else ())
        kinds |= set(frame.violated)
        for one in frame.events:
            assert isinstance(one, hcng_sim.Violation)
            episodes.append([one.kind, one.element, one.channel, one.start_s, one.end_s, one.worst, one.limit])
    summary = simulation.summary()
    simulation.restore(snapshot=start)
    return {
        "seen": [seen.step, seen.time_s, seen.error_mw, seen.frame.step, seen.setpoints[INJECTION]],
        "last": [frame.step, frame.time_s, len(frame.vector), dict(frame)[HVF]],
        "episodes": episodes,
        "kinds": sorted(kinds),
        "summary": figures(summary),
        "restored": [simulation.frame.step, simulation.done, simulation.info.steps],
        "setpoint_names": simulation.setpoint_names,
    }


def many_days():
    progress = []
    shared = {"overwrite": True, "workers": 1, "scheduler": None, "progress": lambda *counts: progress.append(counts)}
    ensemble = hcng_sim.run_ensemble(case, plan, days=2, seed=5, out=WORK / "days", **shared)

    whole_day, series = hcng_sim.load_case(HERE / "real-days/case.toml"), HERE / "real-days/pv.csv"
    forecast = hcng_sim.read_series(f"{series}#forecast (MW)", timezone="UTC", date_order="dmy", decimal=".")
    actual = read_series(spec=f"{series}#actual (MW)")
    day = hcng_sim.RealDay(forecast, actual, day=date(2025, 6, 10), capacity_mw=100, kind="pv")
    real = hcng_sim.run(whole_day, hcng_sim.make_plan(whole_day, real_day=day, certify=False), deviation=day)
    settings = {"capacity_mw": 100, "kind": "pv", "preset": "paper", "risk": 0.1}
    backtest = hcng_sim.run_backtest(whole_day, forecast, actual, [day.day], out=WORK / "june", **shared, **settings)
    return {
        "ensemble": [ensemble["days"], ensemble["cost"]],
        "progress": progress[-1],
        "actual_mw": float(actual.value.sum()),
        "real_day": [real["steps"], real["cost"]],
        "backtest": [backtest["days_simulated"], backtest["planned_cost"]],
    }


def zeromq_controller():
    assert ControllerClient is hcng_sim.ControllerClient
    security = {"keys": None, "insecure": False}
    with (
        hcng_sim.ControllerLink(ANY_PORT, deadline_ms=30_000, wait_s=60, fallback="hold", **security) as link,
        ControllerClient(link.address, name="rig", timeout_s=60, **security) as client,
        ThreadPoolExecutor(1) as pool,
    ):
        result = pool.submit(hcng_sim.run, case, plan, seed=1, controller=link)
        for seen in client:
            client.command({INJECTION: seen.setpoints[INJECTION] / 2} if seen.frame[HVF] > 0.025 else {})
        summary = result.result()
    return {
        "summary": figures(client.summary),
        "fallback_steps": summary["fallback_steps"],
        "last": [seen.step, seen.time_s, seen.error_mw, client.result["accepted"], client.description["case"]],
    }


def modbus_controller():
    """The client only beats in lockstep, which needs the map's fixed registers alone."""
    with (
        hcng_sim.ModbusLink("127.0.0.1:0", watchdog_ms=30_000, wait_s=60, insecure=False) as link,
        ThreadPoolExecutor(1) as pool,
        ModbusTcpClient("127.0.0.1", port=int(link.address.rpartition(":")[2])) as plc,
    ):
        result = pool.submit(hcng_sim.run, case, plan, seed=1, controller=link)
        while not result.done():
            reply = plc.read_input_registers(2, count=4)  # `state` and `step`
            if not reply.isError() and reply.registers[1] != 3:
                plc.write_registers(0, reply.registers[2:])
            sleep(0.001)
        summary = result.result()
    return {"summary": figures(summary), "fallback_steps": summary["fallback_steps"]}


def live():
    assert (Publisher, Metrics, Subscriber) == (hcng_sim.Publisher, hcng_sim.Metrics, hcng_sim.Subscriber)

    def follow(address):
        with Subscriber(address, frames=True, timeout_s=60, keys=None, insecure=False) as feed:
            messages = list(feed)
            hvf = [values[HVF] for topic, _, values in messages if topic == "frame"]
            return [messages[0][0], messages[-1][0], len(hvf), max(hvf), feed.missed_frames]

    with (
        Publisher(ANY_PORT, keys=None, insecure=False) as publisher,
        Metrics("127.0.0.1:0") as metrics,
        ThreadPoolExecutor(1) as pool,
    ):
        with Subscriber(publisher.address, timeout_s=0.001) as impatient:
            assert isinstance(raised(hcng_sim.FeedError, list, impatient), hcng_sim.InputError)
        following = pool.submit(follow, publisher.address)
        hcng_sim.run(case, plan, seed=1, observers=[publisher, metrics])
        with build_opener(ProxyHandler({})).open(f"http://{metrics.address}/metrics", timeout=60) as reply:
            lines = reply.read().decode().splitlines()
        steps = [float(line.split()[-1]) for line in lines if line.startswith("hcng_steps_total")]
        return {"feed": following.result(), "steps_total": steps}


def conversions():
    files = (HERE / "gaslib" / name for name in ("valley.net", "cold.scn", "stations.cs"))
    imported = read_gaslib(*files, scale=0.5, pressure_bar=60)
    simulation = hcng_sim.Simulation(build_case(imported.case))
    array = {"area_m2": 50_000, "panel_efficiency": 0.2, "mppt_efficiency": 0.98, "incidence_deg": 10, "rating_mw": 9}
    return {
        "gaslib": [simulation.frame["node/mid/pressure_bar"], simulation.frame["pipe/main/inflow_kg_s"]],
        "has_notes": bool(imported.notes),
        "pv_mw": pv_power_mw(np.array([-3, 400, 1000]), **array).tolist(),
        "wind_mw": wind_power_mw([2, 8, 20, 30], rotor_radius_m=50, efficiency=0.4, turbine_rating_mw=3).tolist(),
    }


PARTS = (planning, running, own_loop, many_days, zeromq_controller, modbus_controller, live, conversions)
print(json.dumps({part.__name__: part() for part in PARTS}))
