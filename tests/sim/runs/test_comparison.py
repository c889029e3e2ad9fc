"""What `compare` says of two runs' disturbances, and its page."""

import base64
import json
import re
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest

from hcng_sim import Decision, Event, Link, Recording, change_case, load_case, run

SURGE = {"kind": "load_surge", "target": "load/demand", "start_s": 600, "end_s": 1200, "factor": 1.5}


class Outside(Link):
    """Takes one decision, in the first step."""

    def __init__(self, decision):
        self._decision = decision

    def decide(self, observation):
        return self._decision if observation.step == 1 else Decision()


def differences(cli, a, b):
    return cli("compare", a, b, "--allow-different", "--json").summary["disturbance_differences"]


def charts_of(page):
    """Each chart's traces, by its title."""
    found = re.findall(r'<h3>(.*?)</h3>.*?type="application/json">(.*?)</script>', Path(page).read_text("utf-8"))
    return {title: json.loads(text)["data"] for title, text in found}


def test_runs_that_differ_by_one_event_differ_in_nothing_else(cli, pipeline):
    case = load_case(pipeline)
    run(case, out="plain")
    run(change_case(case, {"events": [SURGE], "time.step_s": 60}), out="scripted", seed=1)
    stored = Path("scripted/run-case.toml")
    stored.write_text("sensors = []\n" + stored.read_text())  # as the first release wrote it
    run(case, out="injected", controller=Outside(Decision(events=(Event(**SURGE),))))
    expected = ["they differ in events (only B has a load_surge of load/demand from 600 s to 1200 s with factor 1.5)"]
    assert differences(cli, "plain", "scripted") == differences(cli, "plain", "injected") == expected
    assert differences(cli, "scripted", "injected") == []


@pytest.mark.slow
def test_conditions_from_outside_are_a_disturbance_and_a_delay_has_no_seed(cli, pipeline):
    case = change_case(load_case(pipeline), {"sensors": [{"target": "node/town/pressure_bar", "delay_s": 120}]})
    run(case, out="a")
    run(case, out="b", seed=1, controller=Outside(Decision(conditions={"load/demand/power_mw": 900.0})))
    assert differences(cli, "a", "b") == ["they were given different conditions from outside, first at 60 s"]


def test_the_page_draws_both_runs_and_reads_only_those_channels(cli, pipeline, monkeypatch):
    case = load_case(pipeline)
    run(case, out="a")
    run(case, out="<b>", controller=lambda seen: {"source/supply/pressure_bar": 25} if seen.step >= 61 else None)
    asked, read = [], pq.ParquetFile.read_row_group
    monkeypatch.setattr(
        pq.ParquetFile, "read_row_group", lambda *it, columns=None: asked.append(columns) or read(*it, columns=columns)
    )
    assert cli("compare", "a", "<b>", "-o", "pages", "--json").summary["report"] == "pages/report.html"

    charts = charts_of("pages/report.html")
    lanes = {lane["name"]: lane["x"] for lane in charts.pop("Timeline")}
    assert {"node/town/pressure_bar", "source/supply/commanded_pressure_bar"} <= set(charts)
    assert [columns and set(columns) for columns in asked] == [None, None, set(charts), set(charts)]  # gaps, then page
    a, b = Recording.open("a"), Recording.open("<b>")
    assert (lanes["Pressure · A"], sum(lanes["Pressure · B"])) == (
        [],
        60e3 * b.summary["violating_steps_by_kind"]["pressure"],
    )
    for name, traces in charts.items():
        for trace, recording in zip(traces, (a, b), strict=True):
            drawn = np.frombuffer(base64.b64decode(trace["y"]["bdata"]), "<f4")
            assert drawn == pytest.approx(recording.to_dataframe()[name].to_numpy(), rel=1e-6)
    page = Path("pages/report.html").read_text("utf-8")
    assert "The disturbance was the same." in page
    assert "B is &lt;b&gt;" in page


@pytest.mark.slow
@pytest.mark.parametrize("change", [{"time.hours": 1}, {"time.step_s": 30}, {"gas.loads.demand.name": "other"}])
def test_unlike_runs_get_a_page_that_says_so(change, cli, starved):
    case = load_case(starved)
    run(case, out="a")
    run(change_case(case, change), out="b")
    assert cli("compare", "a", "b", "-o", "page.html").status == 2
    assert cli("compare", "a", "b", "-o", "page.html", "--allow-different").status == 0
    assert "The disturbance was not the same." in Path("page.html").read_text("utf-8")


@pytest.mark.slow
def test_a_page_replaces_nothing_unasked_and_no_report_at_all(cli, pipeline):
    run(load_case(pipeline), out="a")
    Path("page.html").write_text("mine")
    assert "add --overwrite" in cli("compare", "a", "a", "-o", "page.html").err
    assert cli("compare", "a", "a", "-o", "page.html", "--overwrite").status == 0
    for out in ("a", "a/report.html", "a/summary.json"):
        assert cli("compare", "a", "a", "-o", out, "--overwrite").status == 2
