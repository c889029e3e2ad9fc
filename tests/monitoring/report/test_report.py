"""The report, as a real browser shows it. Expected values come from the run's Parquet file, summary and CSV."""

import json
import os
import shutil
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

from dispatch.plan import AffineRule, Band, Plan, Start, load_plan
from dispatch.policy import case_setpoints
from dispatch.settings import Settings
from hcng_base.errors import InputError
from monitoring.records.recorder import Recorder
from monitoring.report import write_report
from monitoring.report.charts import Chart, band, line, number_axis
from monitoring.report.curves import MOST_POINTS
from monitoring.report.page import Section, write_page
from monitoring.report.plan_page import write_plan_report
from plant_models.inputs import setpoint_layout
from scenarios.forecast.outlook import Outlook
from scenarios.loading import build_case, load_case
from scenarios.schema.script import Event
from sim.engine.simulation import Simulation
from sim.runs.loop import Loop

HOSTILE = '</script><img src=x onerror="document.title=1"><!-- <b>b</b> <a href="#x">a</a> &amp; %{y} $x$'
SINGLE = {"rel": 1e-6, "abs": 1e-6}  # charts hold single precision


def gas_case(town="town", *, name="spur", hours=6, step_s=60, **more):
    """Hydrogen at 25 % enters for the second hour, against a cap of 20 %."""
    hvf = {"time_s": [0, 3600, 3660, 7200, 7260], "value": [0, 0, 0.25, 0.25, 0]}
    gas = {
        "hvf_max": 0.2,
        "nodes": [{"name": "entry", "hvf_max": 0.3}, {"name": town, "p_min_bar": 30.0}],
        "pipes": [
            {"name": "p", "from": "entry", "to": town, "length_km": 10.0, "diameter_mm": 500.0, "friction": 0.01}
        ],
        "sources": [{"name": "supply", "node": "entry", "pressure_bar": 50.0, "hvf": hvf}],
        "loads": [{"name": "demand", "node": town, "power_mw": 1500.0}],
    }
    return build_case({"format": 1, "name": name, "time": {"hours": hours, "step_s": step_s}, "gas": gas, **more})


def coupled_case():
    sunny = {"time_s": [0, 3600, 10800, 18000, 21600], "value": [0, 0, 100, 0, 0]}
    station = {"name": "h2", "bus": 5, "gas_node": "town", "p_max_mw": 60.0, "power_mw": 30.0, "efficiency": 0.7}
    return gas_case(
        grid={"network": "case9"},
        renewables=[{"name": "pv", "bus": 7, "rating_mw": 150.0, "forecast_mw": sunny}],
        stations=[{**station, "store_max_kg": 3000.0, "store_initial_kg": 500.0, "inject_max_kg_s": 0.2}],
    )


def simple_plan(case):
    """The case's own values, with a band of 10 MW either way: a unit takes 60 % of the error, the station 40 %."""
    outlook, layout = Outlook.of_case(case), setpoint_layout(case)
    ones = np.ones(len(outlook.knots_s))
    shares = {"unit/gen0/power_mw": -0.6, "station/h2/power_mw": 0.4}
    schedules = case_setpoints(case, layout, outlook, outlook.knots_s)
    responses = [10 * shares.get(name, 0) * ones for name in layout.channels.names]
    return Plan(
        case=case.name,
        case_fingerprint=case.fingerprint,
        cost=0,
        costs={"units": 0, "gas": 0, "curtailment": 0, "reserves": 0},
        build_time_s=0,
        solve_time_s=0,
        settings=Settings(risk=0.05),
        outlook=outlook,
        band=Band(low_mw=-10 * ones, high_mw=10 * ones, slew_mw_min=ones, sigmas=None),
        start=Start(pressure_bar=[50, 49], node_mix=[[0, 1], [0, 1]], pipe_mix=[[[0, 1]]]),
        setpoints={
            name: AffineRule(schedule=schedule, response_high=response, response_low=-response)
            for name, schedule, response in zip(layout.channels.names, schedules, responses, strict=True)
        },
        expected={"node/town/hvf": 0.1 * ones, "station/h2/store_kg": np.linspace(500, 2900, len(ones))},
    )


def record(folder, simulation, settings=None, controller=None):
    Loop(simulation, controller=controller, recorder=Recorder(folder, settings or {})).run()
    return folder


def record_until_killed(folder, simulation, frames):
    """What a killed process leaves: raw frames that end in part of a row, and no score."""
    recorder = Recorder(folder, {})
    recorder.start(simulation.info)
    vectors = [simulation.step().vector if k else simulation.frame.vector for k in range(frames)]
    recorder.close_files([])
    (folder / "frames.parquet").unlink()
    (folder / "frames.f64").write_bytes(np.array(vectors).tobytes() + b"half")
    return folder


def frames_of(folder):
    return pd.read_parquet(folder / "frames.parquet")


class Shown:
    """A page open in the browser, with its faults and requests noted."""

    def __init__(self, browser, path):
        self.page = page = browser.new_page(viewport={"width": 1280, "height": 800}, timezone_id="Asia/Kolkata")
        self.faults, self.requests, self._url = [], [], path.as_uri()
        page.on("console", lambda message: message.type in ("error", "warning") and self.faults.append(message.text))
        page.on("pageerror", lambda error: self.faults.append(str(error)))
        page.on("request", lambda request: self.requests.append(request.url))
        page.goto(self._url)
        page.wait_for_selector("body[data-drawn]", timeout=120_000)

    def close(self):
        self.page.close()
        assert self.faults == []
        assert self.requests == [self._url]

    def texts(self, selector):
        return [text.replace("\u00a0", " ") for text in self.page.locator(selector).all_text_contents()]

    def tile(self, label):
        return dict(zip(self.texts(".tiles dt"), self.texts(".tiles .value"), strict=True))[label]

    def plot(self, section, title):
        return self.page.locator(f"#{section} .plot").nth(self.texts(f"#{section} h3").index(title))

    def curves(self, section, title):
        """The values that plotly.js has decoded for drawing, by name. Of two traces with one name, the first."""
        traces = self.plot(section, title).evaluate("plot => plot._fullData.map(t => [t.name, Array.from(t.y)])")
        return {name: np.array(values, float) for name, values in reversed(traces)}


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not path:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("install Chromium to test the report in a browser")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-gpu"])


@pytest.fixture
def show(browser):
    """Opens a page. Every page must end its test with no console error, having requested nothing but itself."""
    opened = []
    yield lambda path: opened.append(Shown(browser, path)) or opened[-1]
    for shown in opened:
        shown.close()


@pytest.fixture(scope="module")
def planned_folder(tmp_path_factory):
    case = coupled_case()
    return record(tmp_path_factory.mktemp("planned"), Simulation(case, simple_plan(case), seed=1))


@pytest.fixture(scope="module")
def planned(browser, planned_folder):
    shown = Shown(browser, write_report(planned_folder))
    yield shown
    shown.close()


def test_a_planned_run_has_every_section_and_every_chart_is_drawn(planned):
    assert planned.texts("h2") == [
        *("Violations", "Power balance", "Error and reserves", "Hydrogen blend", "Pressures"),
        *("Line pack", "Stores", "Branches and voltages", "About"),
    ]
    assert planned.page.locator(".plot:has(.js-line, .point path)").count() == planned.page.locator("figure").count()
    y_titles = planned.texts(".ytitle")
    assert len(y_titles) == planned.page.locator("figure").count() - 1  # all but the timeline
    assert all(title.endswith(")") for title in y_titles)


def test_headline_figures_are_the_summarys(planned, planned_folder):
    summary = json.loads((planned_folder / "summary.json").read_text())
    assert "above the plan's risk of 5 %" in planned.texts(".headline")[0]
    assert float(planned.tile("Violation rate")[:-1]) == pytest.approx(100 * summary["violation_rate"], abs=0.05)
    assert float(planned.tile("Highest HVF")[:-1]) == pytest.approx(100 * summary["max_hvf"], abs=0.005)
    assert planned.tile("Cost") == f"{summary['cost']:,.0f}"
    assert f"Reserve ({summary['violating_steps_by_kind']['reserve']})" in planned.texts(".verdict")[0]


@pytest.mark.parametrize(
    ("section", "title", "trace", "channel", "scale"),
    [
        ("hydrogen-blend", "Node town", "Actual", "node/town/hvf", 100),
        ("hydrogen-blend", "Node town", "Planned", "node/town/planned_hvf", 100),
        ("pressures", "Node town", "Actual", "node/town/pressure_bar", 1),
        ("line-pack", "All gas in the pipes", "Actual", "pipe/p/linepack_kg", 1e-3),
        ("stores", "Station h2", "Actual", "station/h2/store_kg", 1e-3),
        ("stores", "Station h2", "Planned", "station/h2/planned_store_kg", 1e-3),
        ("power-balance", "Renewables", "Available", "renewable/pv/available_mw", 1),
        ("error-and-reserves", "Error against the band", "Error", "system/renewables/error_mw", 1),
        ("error-and-reserves", "Units", "Reserve held, top", "unit/gen0/reserve_up_mw", 1),
    ],
)
def test_charts_hold_the_recorded_values(planned, planned_folder, section, title, trace, channel, scale):
    recorded = scale * frames_of(planned_folder)[channel].to_numpy()
    assert planned.curves(section, title)[trace] == pytest.approx(recorded, **SINGLE)


def test_supply_meets_demand(planned):
    mw = planned.curves("power-balance", "Supply and demand")
    assert mw["Units"] + mw["Renewables"] == pytest.approx(mw["With electrolysers"], abs=0.01)


def test_responses_share_the_error_as_planned(planned):
    mw = planned.curves("error-and-reserves", "Who responded")
    assert mw["Units"] == pytest.approx(0.6 * mw["Error"], abs=1e-4)
    assert mw["Electrolysers"] == pytest.approx(0.4 * mw["Error"], abs=1e-4)


def test_exits_from_the_band_are_counted(planned, planned_folder):
    exits = (frames_of(planned_folder)["system/renewables/error_mw"].abs() > 10).sum()
    assert f"left it in {exits} steps" in planned.texts("#error-and-reserves .note")[0]


def test_colour_marks_just_the_frames_beyond_the_cap(planned, planned_folder):
    beyond = frames_of(planned_folder)["node/town/hvf"] > 0.2005
    assert beyond.any()
    assert np.isfinite(planned.curves("hydrogen-blend", "Node town")["Beyond the limit"]).tolist() == beyond.tolist()
    assert "Beyond the limit" not in planned.curves("hydrogen-blend", "Node entry")


def test_a_groups_response_is_marked_when_a_reserve_is_exceeded(planned, planned_folder):
    expected = np.zeros(361, bool)
    for episode in (
        pd.read_csv(planned_folder / "violations.csv").query("channel == 'unit/gen0/response_mw'").itertuples()
    ):
        expected[episode.start_s // 60 : episode.end_s // 60 + 1] = True
    marked = planned.curves("error-and-reserves", "Units")["A holder's reserve exceeded"]
    assert np.isfinite(marked).tolist() == expected.tolist()


def test_only_the_nearer_voltage_limit_is_drawn(planned):
    plot = planned.page.locator("#branches-and-voltages .plot").last
    bounds, (low, high) = plot.evaluate("p => [p.layout.shapes.map(s => s.y0), p._fullLayout.yaxis.range]")
    assert bounds == [0.9]
    assert low < 0.9 < high < 1.1


def test_timeline_and_table_give_the_recorded_episode(planned, planned_folder):
    episode = pd.read_csv(planned_folder / "violations.csv").query("kind == 'hvf'").squeeze()
    start, end = (f"{time_s // 3600:02}:{time_s // 60 % 60:02}" for time_s in (episode.start_s, episode.end_s))
    cells = planned.texts("#violations tr:has-text('Node town') td")
    assert cells[:3] + cells[4:6] == ["HVF", "Node town", "HVF", "20 %", start]
    assert float(cells[3][:-1]) == pytest.approx(100 * episode.worst, abs=0.005)
    lanes = planned.plot("violations", "Timeline").evaluate("plot => plot._fullData.map(t => [t.name, t.hovertext])")
    assert next(labels for name, labels in lanes if name.startswith("HVF")) == [f"{start} to {end}: Node town"]


def test_axes_show_clock_times_whatever_the_readers_time_zone(planned):
    plot = planned.plot("pressures", "Node town")
    ticks = plot.locator(".xtick").all_text_contents()
    assert (ticks[0], ticks[-1]) == ("00:00", "06:00")
    drawn = plot.evaluate("plot => [plot.calcdata[0][0].x, plot.calcdata[0].at(-1).x].map(plot._fullLayout.xaxis.c2r)")
    assert drawn == ["2001-01-01", "2001-01-01 06:00"]


def test_zooming_one_chart_zooms_the_others_until_reset(planned):
    page, first, other = planned.page, planned.plot("pressures", "Node town"), planned.plot("stores", "Station h2")
    whole = other.evaluate("plot => plot.layout.xaxis.range")

    def reaches(wanted):
        other.scroll_into_view_if_needed()
        same = "([plot, wanted]) => String(plot.layout.xaxis.range) === String(wanted)"
        page.wait_for_function(same, arg=[other.element_handle(), wanted])

    first.scroll_into_view_if_needed()
    box = first.bounding_box()
    page.mouse.move(box["x"] + 150, box["y"] + 60)
    page.mouse.down()
    page.mouse.move(box["x"] + 300, box["y"] + 60, steps=3)
    page.mouse.up()
    page.wait_for_selector("#reset-zoom")
    zoomed = first.evaluate("plot => plot.layout.xaxis.range")
    assert whole[0] < zoomed[0] < zoomed[1] < whole[1]
    reaches(zoomed)
    page.click("#reset-zoom")
    reaches(whole)


def test_the_page_fits_a_phone(planned):
    planned.page.set_viewport_size({"width": 360, "height": 740})
    fits = "() => [...document.querySelectorAll('.main-svg')].every(svg => svg.getBoundingClientRect().right <= 360)"
    planned.page.wait_for_function(fits)
    width = planned.page.evaluate("document.documentElement.scrollWidth")
    planned.page.set_viewport_size({"width": 1280, "height": 800})
    assert width == 360


def test_names_stay_text_in_a_gas_only_report(show, tmp_path):
    record(tmp_path, Simulation(gas_case(HOSTILE, name=HOSTILE)), settings={"plan": HOSTILE})
    shown = show(write_report(tmp_path))
    assert shown.texts("h2") == ["Violations", "Hydrogen blend", "Pressures", "Line pack", "About"]
    assert shown.texts("h1") == [HOSTILE]
    assert shown.page.title().startswith(HOSTILE)
    assert f"Node {HOSTILE}" in shown.texts("#pressures h3")
    assert HOSTILE in shown.texts("#about td")
    shown.plot("violations", "Timeline").locator(".point path").hover(force=True)
    shown.page.wait_for_selector(".hovertext")
    assert shown.texts(".hovertext")[0].endswith(f"Node {HOSTILE}")
    assert shown.page.locator("img, b, .plot a").count() == 0


@pytest.mark.slow
def test_the_shell_serves_a_page_that_is_not_a_run(show, tmp_path):
    risks = np.array([0.05, 0.1, 0.2])
    layers = [band("Fan", risks, 3 * risks), line(HOSTILE, 2 * risks)]
    chart = Chart("Sweep", HOSTILE, number_axis("Risk", risks), layers)
    shown = show(write_page(tmp_path / "study.html", "Study", "", [], [Section("Cost", [chart.html()])]))
    assert shown.curves("cost", "Sweep")["Fan, top"] == pytest.approx(3 * risks, **SINGLE)
    assert shown.texts(".ytitle") == [HOSTILE]
    shown.plot("cost", "Sweep").hover()
    shown.page.wait_for_selector(".hoverlayer .legendtext")
    assert any(text.startswith(HOSTILE) for text in shown.texts(".hoverlayer .legendtext"))


@pytest.mark.slow
def test_a_killed_run_is_judged_from_its_frames(show, tmp_path):
    case, whole = gas_case(), Simulation(gas_case())
    violating = sum(bool(whole.step().violated) for _ in range(120))
    assert whole.frame.violated == ["hvf"]  # so the episode is still open, and was never written down
    shown = show(write_report(record_until_killed(tmp_path, Simulation(case), frames=121)))
    assert shown.texts(".headline")[0] == "Unfinished: 120 of 360 steps were recorded."
    assert f"{violating} of 120 steps" in shown.texts(".tiles dd")
    assert shown.texts("#violations td")[:2] == ["HVF", "Node town"]
    assert len(shown.curves("pressures", "Node town")["Actual"]) == 121


@pytest.mark.slow
def test_a_run_stopped_before_its_first_step_gets_no_verdict(show, tmp_path):
    def interrupt(_):
        raise KeyboardInterrupt

    with suppress(KeyboardInterrupt):
        record(tmp_path, Simulation(gas_case()), controller=interrupt)
    shown = show(write_report(tmp_path))
    assert shown.texts(".headline") == ["Unfinished: 0 of 360 steps were recorded."]
    assert shown.curves("pressures", "Node entry")["Actual"] == pytest.approx([50])


def test_a_run_killed_before_its_first_frame_has_no_charts(tmp_path):
    html = write_report(record_until_killed(tmp_path, Simulation(gas_case()), frames=0)).read_text(encoding="utf-8")
    assert "Unfinished: 0 of 360 steps" in html
    assert "<figure>" not in html


@pytest.mark.slow
def test_a_long_run_is_thinned_and_keeps_a_one_step_dip(show, tmp_path):
    def dip(seen):
        return {"source/supply/pressure_bar": 45.0} if seen.step == 4321 else None

    shown = show(write_report(record(tmp_path, Simulation(gas_case(hours=24), days=5), controller=dip)))
    drawn_bar = shown.curves("pressures", "Node entry")["Actual"]
    assert len(drawn_bar) == MOST_POINTS
    assert drawn_bar.min() == pytest.approx(45)
    assert drawn_bar.argmin() / MOST_POINTS == pytest.approx(4321 / 7200, abs=2 / MOST_POINTS)
    over_cap = frames_of(tmp_path).query("time_s > 0").set_index("time_s")["node/town/hvf"] > 0.2005
    worst_share = over_cap.groupby((over_cap.index - 1) // 3600).mean().max()
    assert float(shown.tile("Worst hour")[:-1]) == pytest.approx(100 * worst_share, abs=0.05)
    assert "day 3" in shown.plot("pressures", "Node entry").locator(".xtick").all_text_contents()


@pytest.mark.slow
def test_a_large_network_shows_the_nodes_nearest_their_limits(show, tmp_path):
    tight = {17: 49.0, 230: 49.5, 101: 48.5}
    pipe = {"from": "hub", "length_km": 1.0, "diameter_mm": 300.0, "friction": 0.01}
    gas = {
        "nodes": [{"name": "hub"}, *({"name": f"n{k}", "p_min_bar": tight.get(k, 30.0)} for k in range(300))],
        "pipes": [{"name": f"p{k}", "to": f"n{k}", **pipe} for k in range(300)],
        "sources": [{"name": "supply", "node": "hub", "pressure_bar": 50.0}],
        "loads": [{"name": f"l{k}", "node": f"n{k}", "power_mw": 5.0} for k in range(300)],
    }
    case = build_case({"format": 1, "name": "star", "time": {"hours": 0.1}, "gas": gas})
    shown = show(write_report(record(tmp_path, Simulation(case))))
    assert shown.texts(".headline") == ["No step broke a limit."]
    assert shown.texts("h2") == ["Pressures", "Line pack", "About"]
    assert shown.texts("#pressures h3")[:3] == ["Node n230", "Node n17", "Node n101"]
    assert (shown.page.locator("#pressures figure").count(), len(shown.texts("#pressures tbody tr"))) == (6, 301)
    assert shown.texts(".alarm") == []


@pytest.mark.slow
def test_a_failed_power_flow_is_named_and_a_dark_grid_leaves_a_gap_in_a_run_without_a_plan(show, tmp_path):
    def overload(seen):
        return {"unit/gen0/vm_pu": 0.5, "unit/gen1/vm_pu": 0.5, "unit/ext_grid0/vm_pu": 0.5} if seen.step == 9 else None

    blackout = Event(kind="trip", target="unit/*", start_s=1200, end_s=1260)
    record(tmp_path, Simulation(coupled_case().model_copy(update={"events": [blackout]})), controller=overload)
    shown = show(write_report(tmp_path))
    assert "Forecast error" in shown.texts("h2")
    assert "Power flow failed" in shown.texts("#violations td")
    titles = shown.texts("#branches-and-voltages h3")
    assert np.isfinite(shown.curves("branches-and-voltages", titles[0])["Actual"]).all()  # the flow after shedding
    voltages = shown.curves("branches-and-voltages", titles[-1])
    assert [21] in [np.flatnonzero(np.isnan(curve)).tolist() for curve in voltages.values()]


def test_a_folder_without_a_run_is_refused(tmp_path):
    with pytest.raises(InputError, match="not a run's folder"):
        write_report(tmp_path)


@pytest.mark.slow
def test_a_feeders_report_shows_its_equipment_and_its_hubs_in_the_balance(show, tmp_path):
    case = load_case("feeder33")
    case = case.model_copy(update={"time": case.time.model_copy(update={"hours": 1})})
    commands = {"doser/lpg/flow_kg_s": 0.002, "tap_changer/oltc/position": 2, "hub/hub7/heat_pump_mw": 0.1}
    shown = show(write_report(record(tmp_path, Simulation(case), controller=lambda frame: commands)))
    assert {"Gas quality", "Voltage control", "Energy hubs"} <= set(shown.texts("h2"))
    assert "Dosed: lpg 7.2 kg, nitrogen 0 kg." in shown.texts("#gas-quality p")[0]
    assert shown.curves("voltage-control", "Tap changer oltc")["Actual"][-1] == 2
    heat = shown.curves("energy-hubs", "Hub hub7")
    assert heat["Heat pump"][-1] == pytest.approx(0.3)
    assert heat["Heat pump"] + heat["Furnace"] == pytest.approx(heat["Demand"], rel=1e-5)
    power = shown.curves("power-balance", "Supply and demand")
    assert power["Units"] + power["Renewables"] == pytest.approx(power["With electrolysers"], rel=1e-5)


@pytest.mark.slow
def test_a_plans_page_draws_its_schedules_prices_and_limits(show, plan_file, tmp_path):
    plan = load_plan(plan_file("demo"))
    shown = show(write_plan_report(tmp_path, plan.model_dump(mode="json"), certified=plan.certified))
    headings = ["Schedules", "Who responds", "Hydrogen", "Pressure", "Flows", "Prices", "Limits that bind"]
    assert shown.texts("h2") == headings
    drawn_kg_s = shown.curves("flows", "pipe hub-town")["On the forecast"]
    assert drawn_kg_s == pytest.approx(plan.insight.flows["pipe/hub-town/inflow_kg_s"], abs=1e-3)
    drawn_mw = shown.curves("schedules", "unit steam")["On the forecast"]
    assert drawn_mw == pytest.approx(plan.setpoints["unit/steam/power_mw"].schedule, abs=1e-3)
    assert "node/town/hvf" in shown.texts("#limits-that-bind td")
