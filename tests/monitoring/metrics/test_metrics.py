"""The endpoint over HTTP, read by Prometheus's own parser, by promtool and by a real server."""

import json
import re
import socket
import subprocess
import threading
from contextlib import suppress
from math import isnan, nan
from pathlib import Path
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

import pytest
from prometheus_client.parser import text_string_to_metric_families

from hcng_base.errors import InputError
from monitoring.frames import LOWER, UPPER, Health, Limit
from monitoring.guard_notes import WARNING, GuardNote, Threat
from monitoring.metrics import server as metrics_module
from monitoring.metrics.server import Metrics
from plant_models.channels import Channel

HOSTILE = '<b>"x"</b> =1+1 \\n é'


def get(address, path="/metrics"):
    with build_opener(ProxyHandler({})).open(f"http://{address}{path}", timeout=30) as response:
        return response.read().decode()


def scrape(metrics):
    """Values by the metric's name without its prefix, or by that name and the label's value."""
    samples = [sample for family in text_string_to_metric_families(get(metrics.address)) for sample in family.samples]
    keys = [(sample.name.removeprefix("hcng_"), *sample.labels.values()) for sample in samples]
    assert all(sample.timestamp is None and sample.name.startswith("hcng_") for sample in samples)
    return {key if key[1:] else key[0]: sample.value for key, sample in zip(keys, samples, strict=True)}


@pytest.fixture
def metrics():
    metrics = Metrics("127.0.0.1:0")
    yield metrics
    metrics.close(wait=False)


@pytest.fixture
def full_run(script):
    """A run with a reading for every metric. Of its four steps, three violate."""
    readings = {
        "node/far/planned_hvf": 0.15,
        "station/h2/store_kg": 4,
        "pipe/a/linepack_kg": 1,
        "pipe/b/linepack_kg": 2,
        "bus/1/vm_pu": 0.97,
        "branch/l/flow_mva": 90,
        "branch/c/loading_percent": 55,
        "system/renewables/forecast_mw": 100,
        "system/renewables/error_mw": -7,
        "system/plan/band_low_mw": -20,
        "system/plan/band_high_mw": 30,
        "system/plant/unserved_gas_mw": 0,
        "system/plant/shortfall_mw": 1,
        "system/grid/lost_load_mw": 2,
    }
    limits = [
        Limit("voltage", Channel("bus", "1", "vm_pu"), LOWER, 0.95, 0.001),
        Limit("branch", Channel("branch", "l", "flow_mva"), UPPER, 100.0, 0.5),
        Limit("branch", Channel("branch", "c", "loading_percent"), UPPER, 60.0, 0.3),
    ]
    for kind, unit, response in (("unit", "mw", [0, 0, 9, 9, 3]), ("source", "kg_s", -1)):
        channel = Channel(kind, "u", f"response_{unit}")
        for side, way, held in ((UPPER, "up", 5), (LOWER, "down", 2)):
            reserve = Channel(kind, "u", f"reserve_{way}_{unit}")
            readings |= {channel.name: response, reserve.name: held}
            limits.append(Limit("reserve", channel, side, 0.0, 0.1, reserve))
    return script([0.3, 0.1, 0.3, 0.1, 0.25], readings, limits=limits, node=HOSTILE)


def test_counters_start_at_zero_before_any_run(metrics):
    values = scrape(metrics)
    assert {"steps_total", "violating_steps_total", ("kind_violating_steps_total", "hvf"), "running"} <= set(values)
    assert set(values.values()) == {0}


def test_values_are_in_base_units_and_agree_with_the_summary(metrics, full_run):
    full_run.play(metrics, until=1)
    assert [scrape(metrics)[key] for key in ("running", "complete", "violating_steps_total")] == [1, 0, 0]
    full_run.play(metrics)
    values, summary = scrape(metrics), full_run.summary
    assert values["violating_steps_total"] / values["steps_total"] == summary["violation_rate"] == 0.75
    by_kind = summary["violating_steps_by_kind"]
    assert {kind: values["kind_violating_steps_total", kind] for kind in by_kind} == by_kind
    expected = {
        **{"running": 0, "complete": 1, "simulated_time_seconds": 240, "horizon_seconds": 240, "risk_ratio": 0.05},
        **{"forecast_error_watts": -7e6, "band_low_watts": -20e6, "band_high_watts": 30e6, "linepack_grams": 3000},
        **{"hvf_margin_ratio": -0.05, "pressure_margin_pascals": 20e5, "voltage_margin_ratio": 0.02},
        **{"branch_margin_voltamperes": 10e6, "loading_margin_ratio": 0.05, "unserved_power_watts": 3e6},
        ("run_info", HOSTILE): 1,
        ("hvf_ratio", HOSTILE): 0.25,
        ("planned_hvf_ratio", "far"): 0.15,
        ("pressure_pascals", HOSTILE): 50e5,
        ("active_violations", "hvf"): 1,
        ("active_violations", "reserve"): 0,
        ("power_reserve_held_watts", "up"): 5e6,
        ("power_reserve_used_watts", "up"): 3e6,
        ("power_reserve_used_watts", "down"): 0,
        ("gas_reserve_used_grams_per_second", "down"): 1000,
    }
    assert {key: values[key] for key in expected} == pytest.approx(expected)


def test_an_unknown_reading_is_nan_and_an_active_violation(metrics, script):
    script([0.1, nan], risk=None).play(metrics)
    values = scrape(metrics)
    assert isnan(values["hvf_ratio", "town"])
    assert values["active_violations", "hvf"] == 1
    assert isnan(values["risk_ratio"])


def test_missed_steps_count_up_until_the_controller_answers(metrics, script):
    run = script([0.1] * 6).play(metrics, until=0)
    assert "pacing_interval_seconds" not in scrape(metrics)
    metrics.note_health(Health(fallback_steps=7))  # as after a resume
    missed = []
    for step, fallback_steps in enumerate([8, 9, 9, 10], 1):
        run.play(metrics, until=step)
        metrics.note_health(Health(fallback_steps, step, 0.25 * step, 0.5, 0.01, 2))
        missed.append((values := scrape(metrics))["controller_missed_steps"])
    assert missed == [1, 2, 0, 1]
    expected = {"fallback_steps_total": 10, "step_seconds_count": 4, "step_seconds_sum": 1, "overruns_total": 2}
    assert values.items() >= (expected | {"pacing_interval_seconds": 0.5, "pacing_lag_seconds": 0.01}).items()


def test_the_docs_list_exactly_the_metrics(metrics, full_run):
    full_run.play(metrics)
    metrics.note_health(Health())
    metrics.note_guard(GuardNote(60, WARNING, (Threat("hvf", "node/town/hvf", UPPER, 0.2, 600, 0.3, True),)))
    page = (Path(__file__).parents[3] / "docs" / "dashboards.md").read_text(encoding="utf-8")
    assert set(re.findall(r"(?<!:)\bhcng_\w+", page)) == set(
        re.findall(r"^hcng_\w+", get(metrics.address), re.MULTILINE)
    )


def test_a_hundred_runs_in_one_process_keep_the_same_series(metrics, script):
    script([0.3, 0.3, 0.3]).play(metrics)
    first = scrape(metrics)
    for _ in range(99):
        script([0.1, 0.3, 0.1]).play(metrics)
    last = scrape(metrics)
    assert last.keys() == first.keys()
    assert (last["runs_total"], last["steps_total"], last["violating_steps_total"]) == (100, 2, 1)


def test_promtool_accepts_the_metrics(metrics, full_run, program):
    full_run.play(metrics)
    metrics.note_health(Health())
    command = [program("promtool"), "check", "metrics"]
    result = subprocess.run(command, input=get(metrics.address), capture_output=True, text=True)
    assert (result.returncode, result.stdout + result.stderr) == (0, "")


@pytest.fixture
def patient(monkeypatch):
    """Lingering then ends only with a scrape, so a linger that is not due hangs its thread."""
    monkeypatch.setattr(metrics_module, "_MOST_LINGER_S", 600)
    monkeypatch.setattr(metrics_module, "_OTHER_INTERVAL_S", 600)
    monkeypatch.setattr(metrics_module, "_FIRST_SCRAPE_S", 600)


def closing(metrics, **options):
    thread = threading.Thread(target=metrics.close, kwargs=options, daemon=True)
    thread.start()
    return thread


@pytest.mark.parametrize("scraped_before", [True, False])
def test_closing_waits_until_a_scraper_has_seen_the_end(free_port, script, patient, eventually, scraped_before):
    metrics = Metrics(f"127.0.0.1:{free_port}")
    if scraped_before:
        scrape(metrics)
    script([0.1, 0.3]).play(metrics)
    thread = closing(metrics)
    thread.join(0.3)
    assert scrape(metrics)["complete"] == 1
    eventually(lambda: not thread.is_alive())


@pytest.mark.parametrize("reason", ["nobody knew the port", "no run", "interrupted"])
def test_closing_does_not_wait_without_cause(patient, metrics, script, eventually, reason):
    if reason != "nobody knew the port":
        scrape(metrics)
    if reason != "no run":
        script([0.1, 0.3]).play(metrics)
    thread = closing(metrics, wait=reason != "interrupted")
    assert eventually(lambda: not thread.is_alive())


def test_a_first_scraper_that_never_comes_is_given_up_on(free_port, script, patient, eventually, monkeypatch):
    monkeypatch.setattr(metrics_module, "_FIRST_SCRAPE_S", 0.2)
    script([0.1, 0.3]).play(metrics := Metrics(f"127.0.0.1:{free_port}"))
    thread = closing(metrics)
    assert eventually(lambda: not thread.is_alive())


def test_a_scraper_that_never_returns_is_given_up_on(metrics, script, patient, eventually):
    scrape(metrics), scrape(metrics), scrape(metrics)
    script([0.1, 0.3]).play(metrics)
    thread = closing(metrics)
    assert eventually(lambda: not thread.is_alive())


def test_stray_clients_disturb_nothing(metrics, capfd):
    host, port = metrics.address.split(":")
    with socket.create_connection((host, int(port))), socket.create_connection((host, int(port))) as rude:
        rude.sendall(b"\xff\x00 not HTTP\r\n\r\n")
        with pytest.raises(HTTPError, match="404"):
            get(metrics.address, "/other")
        assert scrape(metrics)["runs_total"] == 0
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("address", ["9108", ":9108", "http://127.0.0.1:9108", "127.0.0.1:x", "127.0.0.1:99999"])
def test_a_bad_address_is_refused(address):
    with pytest.raises(InputError, match=r"the metrics address .* expected"):
        Metrics(address)


def test_a_busy_port_is_refused(busy_port):
    with pytest.raises(InputError, match=r"already in use.*give a free port"):
        Metrics(f"127.0.0.1:{busy_port}")


@pytest.mark.slow
def test_a_real_prometheus_accepts_every_scrape_and_sees_the_end(
    full_run, script, free_port, tmp_path, eventually, program
):
    server = f"127.0.0.1:{free_port}"

    def query(expression):
        with suppress(OSError):  # while it starts
            return json.loads(get(server, "/api/v1/query?" + urlencode({"query": expression})))["data"]["result"]
        return []

    metrics = Metrics("127.0.0.1:0")
    job = {"job_name": "sim", "scrape_interval": "1s", "static_configs": [{"targets": [metrics.address]}]}
    (tmp_path / "prometheus.yml").write_text(json.dumps({"scrape_configs": [job]}))
    options = ["--config.file=prometheus.yml", "--storage.tsdb.path=data", f"--web.listen-address={server}"]
    with subprocess.Popen([program("prometheus"), *options], cwd=tmp_path, stderr=subprocess.DEVNULL) as process:
        try:
            with metrics:
                for runs in range(1, 101):
                    script([0.3] * 9, node=HOSTILE).play(metrics)
                    if runs in (1, 100):
                        eventually(lambda runs=runs: query(f"hcng_runs_total == {runs}"))
                assert query("min_over_time(up[1h]) == 1")
                assert query("changes(scrape_samples_scraped[1h]) == 0")
                full_run.play(metrics)
            eventually(lambda: query("last_over_time(hcng_runs_total[1h]) == 101"))
            (rate,) = query("last_over_time(hcng_violating_steps_total[1h]) / last_over_time(hcng_steps_total[1h])")
            assert float(rate["value"][1]) == full_run.summary["violation_rate"]
            assert [series["metric"]["node"] for series in query("last_over_time(hcng_hvf_ratio[1h])")] == [HOSTILE]
        finally:
            process.kill()
