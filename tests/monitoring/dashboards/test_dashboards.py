"""What `hcng-sim dashboards` writes, read by promtool and by a real Prometheus that scrapes real runs."""

import csv
import json
import socket
import subprocess
import time
from contextlib import ExitStack
from math import isfinite
from pathlib import Path
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

import pytest
import yaml

from hcng_sim import load_case, load_plan, run
from monitoring.metrics.server import Metrics
from scenarios.loading import build_case
from sim.cli import main
from sim.control.link import Decision, Link

NAMES = ['<b>"x"</b>', "=1+1"]
# Both named nodes ask for more pressure than the source has.
CASE = f"""
format = 1
name = '{NAMES[0]}'
time = {{ hours = 1 }}

[gas]
relative_density = 0.6
hhv_mj_kg = 52.0
nodes = [{{ name = '{NAMES[0]}', p_min_bar = 60 }}, {{ name = '{NAMES[1]}', p_min_bar = 60 }}]
pipes = [{{ name = "a", from = '{NAMES[0]}', to = '{NAMES[1]}', length_km = 20, diameter_mm = 500, friction = 0.01 }}]
sources = [{{ name = "supply", node = '{NAMES[0]}', pressure_bar = 50 }}]
loads = [{{ name = "demand", node = '{NAMES[1]}', power_mw = 1000 }}]
"""
CLOUDS = 'format = 1\nevents = [{ kind = "cloud_front", start_s = 36000, end_s = 50400, fraction = 1.0 }]'


def command(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(list(map(str, arguments)))
    return stop.value.code


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def read(folder, name):
    return yaml.safe_load((folder / name).read_text(encoding="utf-8"))


def panels(folder):
    dashboard = json.loads((folder / "grafana/dashboards/hcng-sim.json").read_text(encoding="utf-8"))
    return dashboard, [panel for panel in dashboard["panels"] if panel["type"] != "row"]


def test_promtool_accepts_the_configuration_and_its_rules(tmp_path, program, capsys):
    assert command("dashboards", tmp_path, "--json") == 0
    assert set(map(Path, json.loads(capsys.readouterr().out)["files"])) == set(contents(tmp_path))
    check = [program("promtool"), "check", "config", "--lint-fatal", tmp_path / "prometheus.yml"]
    done = subprocess.run(check, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert "2 rule files found" in done.stdout


def test_nothing_is_overwritten_unasked(tmp_path, capsys):
    (mine := tmp_path / "alerts.yml").write_text("mine")
    (other := tmp_path / "notes.txt").write_text("mine too")
    before = contents(tmp_path)
    assert command("dashboards", tmp_path) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert contents(tmp_path) == before
    assert command("dashboards", tmp_path, "--overwrite") == 0
    assert (b"HcngHvfNearCap" in mine.read_bytes(), other.read_text()) == (True, "mine too")


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        (["new", "--metrics", "9108"], "expected HOST:PORT"),
        (["new", "--metrics", "127.0.0.1:0"], "give one host and port"),
        (["new", "--prometheus", "*:9090"], "give one host and port"),
        (["new\nline"], "choose a plainer name"),
        (["file/new"], "is a file"),
    ],
)
def test_bad_input_writes_nothing(tmp_path, monkeypatch, capsys, arguments, advice):
    monkeypatch.chdir(tmp_path)
    Path("file").touch()
    assert command("dashboards", *arguments) == 2
    assert advice in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


def test_provisioning_leads_grafana_to_the_dashboard_and_to_prometheus(tmp_path):
    folder = tmp_path / 'a: "b" #$c é'
    assert command("dashboards", folder, "--prometheus", "[::1]:9191") == 0
    (provider,) = read(folder, "grafana/provisioning/dashboards/hcng-sim.yml")["providers"]
    assert provider["options"]["path"] == str(folder.resolve() / "grafana/dashboards").replace("$", "$$")
    (source,) = read(folder, "grafana/provisioning/datasources/hcng-sim.yml")["datasources"]
    assert source["url"] == "http://[::1]:9191"
    assert source["jsonData"]["timeInterval"] == read(folder, "prometheus.yml")["global"]["scrape_interval"]
    dashboard, charts = panels(folder)
    assert {user["datasource"]["uid"] for user in (*charts, *dashboard["templating"]["list"])} == {source["uid"]}


def test_panels_are_distinct_and_tile_the_grid(tmp_path):
    assert command("dashboards", tmp_path) == 0
    every = panels(tmp_path)[0]["panels"]
    assert len({panel["id"] for panel in every}) == len(every)
    boxes = [panel["gridPos"] for panel in every]
    cells = [(b["y"] + down, b["x"] + along) for b in boxes for down in range(b["h"]) for along in range(b["w"])]
    assert sorted(cells) == [(y, x) for y in range(max(cells)[0] + 1) for x in range(24)]


class Prometheus:
    """A server on the files as written, with an address for each of three runs."""

    def __init__(self, folder, address, targets):
        self.folder, self.address, self.targets = folder, address, targets

    def ask(self, path, **parameters):
        url = f"http://{self.address}/api/v1/{path}?{urlencode(parameters)}"
        with build_opener(ProxyHandler({})).open(url, timeout=30) as response:
            return json.load(response)["data"]

    def query(self, expression):
        return self.ask("query", query=expression)["result"]

    def final(self, metric, instance):
        return self.query(f'last_over_time({metric}{{instance="{instance}"}}[1h])')

    def value(self, metric, instance):
        return next((float(series["value"][1]) for series in self.final(metric, instance)), None)

    def firing(self, instance):
        return {s["metric"]["alertname"] for s in self.query(f'ALERTS{{instance="{instance}", alertstate="firing"}}')}

    def scraping(self):
        try:
            return len(self.query("up")) == len(self.targets)
        except OSError:  # while it starts
            return False


@pytest.fixture(scope="module")
def prometheus(tmp_path_factory, program, eventually):
    with ExitStack() as stack:
        addresses = []
        for _ in range(4):  # bound but not listening, which keeps strangers off the ports and lets our servers on
            holder = stack.enter_context(socket.socket())
            holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            holder.bind(("127.0.0.1", 0))
            addresses.append(f"127.0.0.1:{holder.getsockname()[1]}")
        server = Prometheus(tmp_path_factory.mktemp("dashboards"), addresses[0], addresses[1:])
        assert command("dashboards", server.folder, *(f"--metrics={target}" for target in server.targets)) == 0
        options = ["--config.file=prometheus.yml", "--storage.tsdb.path=data", f"--web.listen-address={server.address}"]
        process = subprocess.Popen([program("prometheus"), *options], cwd=server.folder, stderr=subprocess.DEVNULL)
        stack.enter_context(process)
        stack.callback(process.kill)
        eventually(server.scraping)
        yield server


@pytest.mark.slow
def test_an_unpaced_day_is_scraped_and_its_violation_rate_raises_the_alert(prometheus, plan_file, tmp_path, eventually):
    instance, out = prometheus.targets[0], tmp_path / "out"
    (clouds := tmp_path / "clouds.toml").write_text(CLOUDS)
    assert (
        command("run", "demo", "--plan", plan_file("demo"), "--events", clouds, "-o", out, "--metrics", instance) == 0
    )
    summary = json.loads((out / "summary.json").read_text())
    assert 0.05 < summary["violation_rate"] < 1

    eventually(lambda: prometheus.value("hcng_complete", instance) == 1)
    eventually(lambda: prometheus.value("instance:hcng_violation_rate:run", instance) == summary["violation_rate"])
    counts = prometheus.final("hcng_kind_violating_steps_total", instance)
    assert {s["metric"]["kind"]: int(s["value"][1]) for s in counts} == summary["violating_steps_by_kind"]
    eventually(lambda: "HcngViolationRateAboveRisk" in prometheus.firing(instance))
    assert not {"HcngControllerLost", "HcngSimulatorStalled"} & prometheus.firing(instance)


@pytest.mark.slow
def test_every_query_of_the_dashboard_returns_data(prometheus, plan_file, eventually):
    instance, began_s = prometheus.targets[1], time.time()

    class Dying(Link):
        """Holds the run until it has been scraped at noon, and gives no answer after that."""

        def decide(self, observation):
            if observation.step == 721:
                eventually(lambda: prometheus.value("hcng_steps_total", instance) == 720)
            return Decision(fallback="deadline" if observation.step > 720 else None)

    with Metrics(instance) as metrics:  # demo has no branch that is rated by its current
        by_current = {
            "format": 1,
            "name": "cigre",
            "time": {"hours": 1},
            "grid": {"network": "create_cigre_network_mv"},
        }
        run(build_case(by_current), observers=[metrics])
        eventually(lambda: prometheus.value("hcng_loading_margin_ratio", instance))
    with Metrics(instance) as metrics:
        case = load_case("demo")
        summary = run(case, load_plan(plan_file("demo"), case), speed=6e5, controller=Dying(), observers=[metrics])
        eventually(lambda: prometheus.value("hcng_complete", instance) == 1)
    assert prometheus.value("hcng_fallback_steps_total", instance) == summary["fallback_steps"] == 720
    assert prometheus.value("hcng_overruns_total", instance) == summary["overruns"]
    assert prometheus.value("hcng_pacing_lag_seconds", instance) == pytest.approx(summary["end_drift_s"])
    assert prometheus.value("hcng_pacing_interval_seconds", instance) == 60 / 6e5
    assert prometheus.value("hcng_step_seconds_sum", instance) / 1440 == pytest.approx(summary["step_time_s"], rel=0.5)
    eventually(lambda: "HcngControllerLost" in prometheus.firing(instance))
    eventually(lambda: prometheus.value("instance:hcng_step_seconds:1m", instance))
    eventually(lambda: prometheus.value("up", instance) == 0)  # what follows is asked after the simulator has gone

    dashboard, charts = panels(prometheus.folder)
    (variable,) = dashboard["templating"]["list"]
    metric, label = variable["query"].removeprefix("label_values(").removesuffix(")").split(", ")
    assert instance in prometheus.ask(f"label/{label}/values", **{"match[]": metric})
    variables = {"$instance": instance, "$__range": "15m", "$__rate_interval": "4s"}
    shown = {}
    for panel in charts:
        for target in panel["targets"]:
            expression = target["expr"]
            for name, value in variables.items():
                expression = expression.replace(name, value)
            if target["instant"]:
                points = [series["value"] for series in prometheus.query(expression)]
            else:
                now_s = time.time()
                span = {"start": now_s - int(now_s - began_s), "end": now_s, "step": 1}
                found = prometheus.ask("query_range", query=expression, **span)["result"]
                points = [point for series in found for point in series["values"]]
                labels = [word[2:-2] for word in target["legendFormat"].split() if word.startswith("{{")]
                assert all(label in series["metric"] for label in labels for series in found), expression
            shown[panel["title"]] = values = [float(value) for _, value in points]
            assert any(map(isfinite, values)), expression
    assert shown["Done"] == [1]
    assert shown["Alerts firing"][0] >= 1

    rules = [rule for group in prometheus.ask("rules")["groups"] for rule in group["rules"]]
    assert {rule["health"] for rule in rules} == {"ok"}


@pytest.mark.slow
def test_names_stay_text_in_prometheus_and_in_csv(prometheus, tmp_path, eventually, capsys):
    instance, out = prometheus.targets[2], tmp_path / "out"
    (case := tmp_path / "case.toml").write_text(CASE)
    assert command("run", case, "--controller", "none", "-o", out, "--metrics", instance) == 0
    pressures = eventually(lambda: prometheus.final("hcng_pressure_pascals", instance))
    assert sorted(series["metric"]["node"] for series in pressures) == NAMES
    assert [series["metric"]["case"] for series in prometheus.final("hcng_run_info", instance)] == NAMES[:1]
    with (out / "violations.csv").open(encoding="utf-8", newline="") as file:
        assert {row["element"] for row in csv.DictReader(file)} == {NAMES[0], "'" + NAMES[1]}

    capsys.readouterr()
    assert command("registers", case) == 0
    cells = [cell for row in csv.reader(capsys.readouterr().out.splitlines()) for cell in row]
    assert {f"node/{name}/pressure_bar" for name in NAMES} <= set(cells)
    assert not [cell for cell in cells if cell.startswith("=")]
