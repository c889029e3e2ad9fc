"""The console in headless Chromium, against the real server."""

import json
import re
import signal
import subprocess
import sys
from itertools import combinations
from pathlib import Path

import pandapower
import pandas as pd
import pytest
from playwright.sync_api import expect

from scenarios.loading import build_case, load_case
from sim.console.review import Review
from sim.console.session import Session
from sim.runs.new_run import run

MARKUP, FORMULA, IMAGE = '<b>"x"</b>', "=1+1", "<img src=x onerror=alert(1)>"
ROOT = Path(__file__).parents[3]


def spur(entry="entry", town="town", pipe="main", source="supply", name="spur"):
    """Gas takes 78 minutes to the town, and carries 15 % of hydrogen from the second minute."""
    hvf = {"time_s": [0, 60, 120], "value": [0, 0, 0.15]}
    gas = {
        "hvf_max": 0.2,
        "nodes": [{"name": entry}, {"name": town, "p_min_bar": 45.0}],
        "pipes": [{"name": pipe, "from": entry, "to": town, "length_km": 10.0, "diameter_mm": 500.0, "friction": 0.01}],
        "sources": [{"name": source, "node": entry, "pressure_bar": 50.0, "hvf": hvf}],
        "loads": [{"name": "demand", "node": town, "power_mw": 900.0}],
    }
    return build_case({"format": 1, "name": name, "time": {"hours": 2}, "gas": gas})


def figure(locator):
    return float(re.match(r"[+-]?[\d.]+", locator.inner_text().replace("−", "-").replace(",", ""))[0])


@pytest.fixture
def exercise_links(stack, tmp_path):
    """From the command itself."""
    command = [sys.executable, ROOT / "run_sim.py", "serve", "--exercise", "hydrogen-slug", "--port", "0", "--json"]
    server = stack.enter_context(subprocess.Popen([*command, "-o", tmp_path / "shift"], stdout=subprocess.PIPE))
    stack.callback(server.send_signal, signal.SIGINT)
    return json.loads(server.stdout.readline())


@pytest.mark.slow
def test_an_exercise_from_briefing_to_score(exercise_links, visit):
    instructor, trainee = visit(exercise_links["instructor"]), visit(exercise_links["trainee"])
    expect(trainee("#briefing")).to_contain_text("glassworks")
    expect(trainee("#goals li")).to_have_count(3)
    expect(trainee("#begin")).to_be_hidden()

    instructor.press("Close", "#briefing")
    instructor("#speed").select_option("1")  # so that no step passes, however slow the browser is
    instructor.press("Briefing")
    instructor.press("Start the exercise")
    expect(trainee("#status")).to_contain_text("Running")
    expect(trainee("#briefing")).to_be_hidden()
    instructor.press("Pause", "#instructor")
    expect(instructor("#status")).to_have_text("Paused")
    alarm = "#alarms li[data-channel='node/town/hvf']"
    while not instructor(alarm).count():
        before = instructor("#clock").inner_text()
        instructor("#step").dispatch_event("click")
        instructor.page.wait_for_selector(f"#clock:not(:text-is('{before}'))")

    expect(trainee(alarm)).to_have_class("alarm-3 warning unacknowledged")
    expect(trainee("#gas .symbols g[data-element='node/town']")).to_have_class(re.compile("alarm-3"))
    trainee.press("Ack", alarm)
    expect(instructor(alarm)).to_have_class("alarm-3 warning acknowledged")

    trainee(f"{alarm} .text").click()
    before = figure(trainee.reading("node/town/hvf"))
    trainee.press("Station electrolyser", "#related")
    reply = trainee.override("station/electrolyser/inject_kg_s", 0.2)
    expect(reply).to_contain_text("acts from the next step")
    instructor.press("Step")
    expect(reply).to_have_text("Asked 0.20 kg/s, applied 0.20 kg/s")
    trainee("#gas .symbols g[data-element='node/town']").click()
    assert figure(trainee.reading("node/town/hvf")) < before - 3
    expect(trainee(alarm)).to_have_count(0)

    instructor.press("Finish…")
    instructor.press("Finish", "#finishing")
    expect(trainee("#score")).to_be_visible()
    scored = json.loads((Path(exercise_links["folder"]) / "debrief.json").read_text())
    assert figure(trainee("#score")) == scored["score"] != 0
    expect(trainee("#result td:first-child")).to_have_text([part["name"] for part in scored["parts"]])
    with trainee.page.expect_popup() as debrief:
        trainee("#pages a").first.click()
    expect(debrief.value.locator("h1")).to_contain_text("The glassworks")


def test_a_shift_with_names_that_look_like_markup(serve, visit, tmp_path):
    case = spur(entry=IMAGE, town=MARKUP, pipe=FORMULA, source="__proto__", name=MARKUP)
    links = serve(Session(case, None, tmp_path / "shift"))
    desk = visit(links["instructor"])
    expect(desk("h1")).to_have_text(MARKUP)
    expect(desk("#grid")).to_be_hidden()
    desk.step("00:01")
    desk("#point-name").fill(IMAGE)
    desk.press("Save point")
    expect(desk("#points")).to_have_value(IMAGE)

    desk.find("__proto__")
    reply = desk.override("source/__proto__/pressure_bar", 40)
    desk.step("00:02", "00:03", "00:04")
    expect(reply).to_contain_text("Asked 40.0 bar, applied")
    desk.press("Inject event…")
    desk("#event-kind").select_option("leak")
    desk("#inject [name=target]").select_option(f"node/{MARKUP}")
    desk("#inject [name=flow_kg_s]").fill("150")
    desk.press("Inject", "#inject")
    expect(desk("#events")).to_contain_text(f"Leak: node/{MARKUP}")
    desk.step("00:05")
    alarm = desk("#alarms li.violation").first
    expect(alarm).to_contain_text(f"{MARKUP}: pressure low")
    alarm.locator(".text").click()
    expect(desk("#element-name")).to_have_text(f"Node {MARKUP}")
    expect(desk("figcaption span").first).to_have_text(f"{MARKUP}: pressure")
    expect(desk("figure").first.locator(".limit")).to_have_count(1)
    expect(desk("#gas .labels .noted .name").first).to_have_text(MARKUP)
    desk.press(f"Pipe {FORMULA}", "#related")
    expect(desk("#element-name")).to_have_text(f"Pipe {FORMULA}")

    late = visit(links["trainee"])  # a second browser has the state and the history, but not the instructor's rights
    expect(late("#clock")).to_have_text("00:05")
    expect(late("figure").first.locator(".actual")).to_have_attribute("d", re.compile(r"^M[^L]+(L[^L]+){5}$"))
    expect(late("#instructor")).to_be_hidden()
    expect(late("#events li")).to_have_count(0)
    late.press("Ack all")
    expect(desk("#alarm-count")).to_contain_text("0 to acknowledge")
    late("#manual-tab").click()
    late.press("Auto", "#overrides")
    expect(desk("#manual-tab")).to_have_text("Manual")
    for console in (desk, late):
        assert console("img").count() == console.page.get_by_text('"x"', exact=True).count() == 0

    desk.press("Rewind")
    expect(late("#clock")).to_have_text("00:01")
    expect(late("#alarms li")).to_have_count(0)
    expect(late("figure").first.locator(".actual")).to_have_attribute("d", re.compile(r"^M[^L]+L[^L]+$"))


@pytest.mark.slow
def test_the_slider_shows_a_front_travelling_down_a_pipe(serve, visit, tmp_path):
    run(spur(), out=tmp_path / "run")
    frames = pd.read_parquet(tmp_path / "run" / "frames.parquet")
    desk = visit(serve(Review(tmp_path / "run"))["trainee"])
    desk.find("main")
    fronts = []
    for step in (20, 40):
        desk("#slider").fill(str(step))
        expect(desk("#clock")).to_have_text(f"00:{step}")
        assert figure(desk.reading("pipe/main/hvf")) == pytest.approx(100 * frames["pipe/main/hvf"][step], abs=0.051)
        fronts.append(sum(float(stop.get_attribute("offset")) for stop in desk("#gas stop").all()) / 2)
    arrival = (frames["node/town/hvf"] > 0.075).idxmax()
    assert fronts == pytest.approx([20 / arrival, 40 / arrival], abs=0.05)  # the gas moves at a nearly even speed

    desk("#colouring").select_option("pressure_bar")
    expect(desk("#scale-high")).to_contain_text("bar")
    desk.find("supply")
    expect(desk("#setpoints input")).to_be_disabled()


@pytest.mark.slow
def test_refusals_and_a_lost_server_are_explained(serve, visit, tmp_path):
    link = serve(Session(spur(), None, tmp_path / "shift"))["instructor"]
    expect(visit(link.partition("#")[0])("#trouble")).to_contain_text("no valid token")
    stranger = visit(link + "x")
    expect(stranger("#trouble")).to_contain_text("no valid token")
    stranger.forgive(401)

    desk = visit(link)
    desk.press("Inject event…")
    desk("#event-kind").select_option("load_surge")
    desk("#inject [name=factor]").fill("5000")
    desk.press("Inject", "#inject")
    expect(desk("#inject-refusal")).to_contain_text("expected 0 to 1000")
    desk.forgive(400)
    desk.page.context.set_offline(True)
    expect(desk("#trouble")).to_contain_text("out of date")
    desk.page.context.set_offline(False)
    expect(desk("#trouble")).to_be_hidden()
    desk.faults[:] = [fault for fault in desk.faults if "ERR_INTERNET_DISCONNECTED" not in fault]


@pytest.mark.slow
def test_a_large_case_fits_a_small_screen_and_zooms(serve, visit, tmp_path):
    desk = visit(serve(Session(load_case("belgium118"), None, tmp_path / "shift"))["instructor"])
    expect(desk("#grid .symbols .bus")).to_have_count(118)
    assert desk.page.evaluate("[document.body.scrollWidth, document.body.scrollHeight]") == [1366, 768]
    towns = desk("#gas .labels [data-element^='node/']:not([display]) .name")
    boxes = towns.evaluate_all("names => names.map(name => name.getBoundingClientRect().toJSON())")
    assert len(boxes) == 20
    for a, b in combinations(boxes, 2):
        assert min(a["right"], b["right"]) - max(a["x"], b["x"]) < 2 or abs(a["y"] - b["y"]) > 9

    desk("#all-couplings").check()
    expect(desk("#couplings path")).to_have_count(8)
    bus, label = desk("#grid .symbols [data-element='bus/87']"), desk("#grid .labels [data-element='bus/87']")
    expect(label).not_to_contain_text("pu")
    bus.hover()
    for _ in range(3):
        desk.page.mouse.wheel(0, -200)
    expect(label).to_contain_text("pu")
    before = bus.get_attribute("transform")
    desk.page.mouse.down()
    desk.page.mouse.move(200, 200, steps=3)
    desk.page.mouse.up()
    expect(bus).not_to_have_attribute("transform", before)
    expect(desk("#element-name")).not_to_have_text("Bus 87")  # a drag is no click
    desk.find("bus/1")
    expect(desk("#grid .labels [data-element='bus/1']")).to_be_visible()


@pytest.mark.slow
def test_a_feeders_equipment_is_drawn_and_can_be_overridden(serve, visit, tmp_path):
    console = visit(serve(Session(load_case("feeder33"), None, tmp_path / "shift"))["instructor"])
    for panel, element in (
        ("grid", "capacitor/bank7"),
        ("grid", "hub/hub7"),
        ("gas", "hub/hub7"),
        ("gas", "doser/lpg"),
    ):
        expect(console(f"#{panel} .symbols [data-element='{element}'] .symbol path").first).to_be_attached()
    expect(console("#key")).to_contain_text("tap changer")
    console.find("oltc")
    reply = console.override("tap_changer/oltc/position", 9)
    console.step("00:01")
    expect(reply).to_contain_text("applied 4: at the end of its range")
    console.find("bus/0")
    expect(console.reading("bus/0/vm_pu")).to_have_text("1.050 pu")


def test_a_battery_is_drawn_listed_in_the_key_and_driven(serve, visit, tmp_path):
    raw = {"format": 1, "name": "cells", "time": {"hours": 1}, "grid": {"network": "case5"}}
    raw["batteries"] = [{"name": "cells", "bus": 1, "p_max_mw": 60.0, "capacity_mwh": 20.0}]
    console = visit(serve(Session(build_case(raw), None, tmp_path / "shift"))["instructor"])
    expect(console("#key")).to_contain_text("battery")
    drawn = console("#grid g[data-element='battery/cells'] .symbol")
    assert drawn.bounding_box()["width"] > 15
    drawn.click()
    reply = console.override("battery/cells/power_mw", -30)
    console.step("00:01")
    expect(reply).to_contain_text("applied −30.0")
    expect(console.reading("battery/cells/level_mwh")).to_contain_text("10.5")


@pytest.mark.slow
def test_windings_are_drawn_and_an_operator_closes_a_tie(serve, visit, tmp_path):
    net = pandapower.create_empty_network()
    for kv in (110, 20, 10, 20, 20):
        pandapower.create_bus(net, kv)
    pandapower.create_ext_grid(net, 0)
    pandapower.create_transformer3w(net, 0, 1, 2, "63/25/38 MVA 110/20/10 kV")
    pandapower.create_line(net, 1, 3, 2, "NA2XS2Y 1x185 RM/25 12/20 kV", in_service=False)
    pandapower.create_switch(net, 3, 4, "b")
    pandapower.create_loads(net, [2, 4], [19, 2])
    grid = {"network": "pandapower", "network_text": pandapower.to_json(net)}
    grid |= {"branches": [{"name": "1-3", "switchable": True}], "switches": [{"name": "3-4", "closed": 1}]}
    case = build_case({"format": 1, "name": "ties", "time": {"hours": 1}, "grid": grid})
    desk = visit(serve(Session(case, None, tmp_path / "shift"))["instructor"])
    pandapower.runpp(net, numba=False)
    expect(desk("#figures")).to_contain_text(f"Top loading{net.res_trafo3w.loading_percent[0]:.0f} %")
    expect(desk("#grid .lines g[data-element^='branch/0-1-2:']")).to_have_count(3)
    tie = desk("#grid .lines g[data-element='branch/1-3']")
    expect(tie).to_have_class(re.compile("dead"))
    desk.find("branch/1-3")
    reply = desk.override("branch/1-3/closed", 1)
    desk.step("00:01")
    expect(reply).to_have_text("Asked 1, applied 1")
    expect(tie).not_to_have_class(re.compile("dead"))
