"""The bundled cases are what their page says, and their plans make decisions that matter."""

import json
import math
import socket
import subprocess
import sys
import time
import urllib.request
from contextlib import suppress

import numpy as np
import pandapower
import pandapower.networks
import pandas as pd
import pytest

from hcng_sim import Simulation, load_case, load_plan
from scenarios.forecast.outlook import Outlook

BOTH = ["demo", pytest.param("belgium118", marks=pytest.mark.slow)]


def day(case, plan, deviation):
    simulation = Simulation(case, plan, deviation=deviation)
    rows = [simulation.frame.vector, *(simulation.step().vector for _ in range(simulation.info.steps))]
    return simulation, pd.DataFrame(rows, columns=simulation.info.channels.names)


@pytest.mark.parametrize(
    ("name", "make_up"), [("demo", (5, 7, 1, 2, 2, 2, 2, 3, 1)), ("belgium118", (118, 20, 42, 4, 12, 2, 2, 9, 4))]
)
def test_make_up_and_size_of_the_error(name, make_up):
    case = load_case(name)
    fired, gas = [unit for unit in case.units if unit.gas_node], case.gas
    parts = case.network.buses, gas.nodes, case.units[len(fired) :], fired, case.renewables, gas.sources
    assert tuple(map(len, [*parts, gas.compressors, gas.loads, case.stations])) == make_up
    outlook = Outlook.of_case(case)
    assert outlook.total_sigma_mw[12] >= 0.15 * outlook.forecast_mw[:, 12].sum()


def test_newengland39_has_yans_figures():
    """Section 5 of Yan et al.; the load is what the energies in its section 5.1 add up to."""
    case, time_s = load_case("newengland39"), np.arange(30.0, 86400, 60)
    coal = [(u.p_min_mw, u.p_max_mw, u.ramp_mw_min, u.start_cost / 1e3) for u in case.units if u.committable]
    large, small = (200, 600, 8, 110), (80, 200, 3, 115)
    assert coal == [(200, 600, 11, 100), small, small, large, (120, 300, 3, 115), large]
    assert (len(case.network.buses), len(case.gas.nodes), len(case.gas.pipes)) == (39, 27, 26)
    mw_per_kg_s = [unit.efficiency * case.gas.hhv_mj_kg for unit in case.units if unit.gas_node]
    assert mw_per_kg_s == pytest.approx([16.5, 19.8], abs=0.05)
    load_mwh = 24 * case.network.net.load.p_mw.sum() * case.grid.load_scale.at(time_s).mean()
    wind_mwh = 24 * sum(site.forecast_mw.at(time_s).mean() for site in case.renewables)
    assert (load_mwh, wind_mwh) == pytest.approx((29793 + 12170 + 23739 - 1612, 23739), rel=0.001)


@pytest.mark.slow
@pytest.mark.parametrize("deviation", ["zero", "high", "low"])
def test_newengland39_runs_clean_with_units_off_and_hydrogen_near_its_cap(deviation, plan_file):
    plan = load_plan(plan_file("newengland39"))
    simulation, frames = day(load_case("newengland39"), plan, deviation)
    assert plan.certified
    assert simulation.summary()["violation_rate"] == 0
    assert (frames.filter(regex=r"unit/coal./power_mw") == 0).to_numpy().any()
    if deviation == "high":
        assert simulation.summary()["max_hvf"] > 0.04


def test_branch_ratings_follow_the_stated_rule():
    case, net = load_case("belgium118"), pandapower.networks.case118()
    pandapower.runpp(net, numba=False)
    for branch, given in zip(case.network.branches, case.grid.branches, strict=True):
        ends = ("from", "to") if branch.table == "line" else ("hv", "lv")
        result, row = net[f"res_{branch.table}"].loc[branch.label], net[branch.table].loc[branch.label]
        flow_mva = max(math.hypot(result[f"p_{end}_mw"], result[f"q_{end}_mvar"]) for end in ends)
        floor_mva = 350 if 345 in [net.bus.vn_kv[row[f"{end}_bus"]] for end in ends] else 125
        assert (given.name, given.rating_mva) == (branch.name, max(floor_mva, 25 * math.ceil(0.8 * flow_mva / 25)))


@pytest.mark.parametrize("name", BOTH)
def test_the_decisions_matter(name, plan_file):
    case, plan = load_case(name), load_plan(plan_file(name))
    simulation, frames = day(case, plan, "high")
    assert frames.filter(regex=r"node/.*/hvf").to_numpy().max() == pytest.approx(0.2, abs=0.002)
    assert max(frames[f"station/{s.name}/store_kg"].max() / s.store_max_kg for s in case.stations) > 0.98
    linepack_kg = frames.filter(regex=r"pipe/.*/linepack_kg").sum(axis=1)
    assert np.ptp(linepack_kg) > 0.05 * linepack_kg.mean()
    assert plan.costs["curtailment"] > 0
    for kind in ("unit", "station", "source", "renewable"):
        assert frames.filter(regex=rf"{kind}/.*/reserve_up").sum(axis=1).max() > 1
    loading = [frames[x.channel.name].max() / x.bound for x in simulation.info.limits if x.kind == "branch"]
    if name == "belgium118":  # demo keeps case5's two ratings, which were not chosen to bind
        assert sum(share > 0.99 for share in loading) >= 2


@pytest.mark.parametrize("name", [*BOTH, pytest.param("newengland39", marks=pytest.mark.slow)])
@pytest.mark.filterwarnings("ignore:tap_dependency_table is missing")  # from pandapower's own networks
def test_a_planned_day_conserves_each_gas_and_agrees_with_pandapower(name, plan_file):
    case = load_case(name)
    _, frames = day(case, load_plan(plan_file(name)), "model")
    for gas in ("hydrogen", "natural_gas"):
        supplied, withdrawn, held = (frames[f"gas/{gas}/{what}_kg"] for what in ("supplied", "withdrawn", "linepack"))
        assert supplied.iloc[-1] > 1e3
        assert (supplied - withdrawn - (held - held[0])).abs().max() < 1e-6 * supplied.iloc[-1]
    for step in range(0, 1441, 240):
        frame, net, bus = frames.iloc[step], getattr(pandapower.networks, case.grid.network)(), case.network.buses
        net.gen, net.sgen, net.load["scaling"] = net.gen.iloc[:0], net.sgen.iloc[:0], case.grid.load_scale.at(60 * step)
        for unit in case.units:
            vm_pu, power_mw = frame[f"unit/{unit.name}/commanded_vm_pu"], frame[f"unit/{unit.name}/power_mw"]
            if unit.balancing:
                net.ext_grid["bus"], net.ext_grid["vm_pu"] = bus[unit.bus], vm_pu
            elif not unit.committable or frame[f"unit/{unit.name}/commanded_on"]:
                limits = {"min_q_mvar": unit.q_min_mvar, "max_q_mvar": unit.q_max_mvar}
                pandapower.create_gen(net, bus[unit.bus], power_mw, vm_pu, **limits)
        for kind, devices, sign in (("renewable", case.renewables, 1), ("station", case.stations, -1)):
            for device in devices:
                pandapower.create_sgen(net, bus[device.bus], sign * frame[f"{kind}/{device.name}/power_mw"])
        pandapower.runpp(net, enforce_q_lims=True, numba=False, lightsim2grid=False)
        assert frame.filter(regex=r"bus/.*/vm_pu").to_numpy() == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-6)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.mark.slow
def test_a_real_day_reaches_a_subscriber_and_a_scraper(reference_data, tmp_path):
    file, feed, metrics = reference_data / "pv_elia_forecast_actual/ods032.csv", free_port(), free_port()
    command = [sys.executable, "-c", "from sim.cli import main; main()"]
    real_day = ["--forecast", f"{file}#Day Ahead 11AM forecast", "--actual", f"{file}#Measured & Upscaled"]
    links = ["--publish", f"tcp://127.0.0.1:{feed}", "--metrics", f"127.0.0.1:{metrics}"]
    watching = [*command, "watch", f"tcp://127.0.0.1:{feed}", "--json", "--channel", "system/*", "--timeout", "600"]
    running = [*command, "run", "belgium118", *real_day, "--day", "2025-10-01", *links, "-o", tmp_path / "run"]
    scraped = ""
    with (tmp_path / "feed").open("w") as heard, subprocess.Popen(watching, stdout=heard) as watch:
        with subprocess.Popen(running) as run:
            while run.poll() is None:
                with suppress(OSError), urllib.request.urlopen(f"http://127.0.0.1:{metrics}/metrics") as answer:
                    scraped = answer.read().decode()
                time.sleep(0.5)
        if run.returncode:
            watch.terminate()
    assert (run.returncode, watch.returncode) == (0, 0)
    summary = json.loads((tmp_path / "run/summary.json").read_text())
    assert (summary["complete"], summary["steps"]) == (True, 1440)
    assert summary["violating_steps_by_kind"]["reserve"] > 0  # that day's error leaves the band
    messages = [json.loads(line) for line in (tmp_path / "feed").read_text().splitlines()]
    assert sum(message["topic"] == "frame" for message in messages) == 1441
    totals = dict(line.split() for line in scraped.splitlines() if line.startswith("hcng_") and "{" not in line)
    assert float(totals["hcng_steps_total"]) == 1440
    assert float(totals["hcng_violating_steps_total"]) == round(1440 * summary["violation_rate"])
