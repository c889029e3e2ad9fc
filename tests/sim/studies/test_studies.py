"""`hcng-sim study`, on three hours of a small system."""

import csv
import json
from dataclasses import replace
from itertools import pairwise
from math import sqrt
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

from hcng_sim import NoPlanError, load_case, load_plan, make_plan
from monitoring.report.study_table import Column, Presentation
from sim.studies import runner
from sim.studies.catalogue import STUDIES
from sim.studies.definition import Study, Variant, larger_stores
from sim.studies.measures.base import Measure
from sim.studies.measures.model_rates import model_violation_rates

SMALL = """
format = 1
name = "small"
time = { hours = 3 }
grid = { network = "case5", generators = "replace", load_scale = 0.5 }
units = [
  { name = "steam", bus = 3, p_max_mw = 600, balancing = true, cost_per_mwh = 30, reserve_up_per_mwh = 90 },
]
renewables = [{ name = "solar", bus = 1, rating_mw = 200, forecast_mw = 100 }]

[[stations]]
name = "plant"
bus = 1
gas_node = "works"
p_max_mw = 40
efficiency = 0.7
store_max_kg = 1200
store_initial_kg = 800
inject_max_kg_s = 0.3

[gas]
hvf_max = 0.2
nodes = [{ name = "terminal" }, { name = "works", p_min_bar = 35 }]
pipes = [{ name = "main", from = "terminal", to = "works", length_km = 40, diameter_mm = 500, friction = 0.01 }]
sources = [{ name = "import", node = "terminal", pressure_bar = 60, price_per_mwh = 30 }]
loads = [{ name = "kilns", node = "works", power_mw = 900 }]
"""


@pytest.fixture
def small(tmp_path):
    (path := tmp_path / "small.toml").write_text(SMALL)
    return path


@pytest.fixture
def short(monkeypatch):
    """Cuts a study down to its deterministic plan and the named variants."""

    def cut(name, *names):
        variants = [variant for variant in STUDIES[name].variants if variant.name in ("P1", *names)]
        monkeypatch.setitem(STUDIES, name, replace(STUDIES[name], variants=variants))

    return cut


@pytest.fixture
def planned(monkeypatch):
    """The participants of each plan that is computed. With `stop_at`, Ctrl-C comes during that plan."""

    class Log(list):
        stop_at = None

    def spy(case, **settings):
        if log.stop_at == len(log):
            log.stop_at = None
            raise KeyboardInterrupt
        log.append(settings["participants"])
        return make_plan(case, **settings)

    log = Log()
    monkeypatch.setattr(runner, "make_plan", spy)
    return log


def by_name(summary):
    return {row["variant"]: row for row in summary["rows"]}


def outside(sigmas):
    """The chance that N(√0.1, 1.1) is farther than this from zero."""
    law = norm(sqrt(0.1), sqrt(1.1))
    return law.cdf(-sigmas) + law.sf(sigmas)


def test_without_a_name_the_studies_are_listed(cli):
    names = "policies methods risk hvf commitment blending gas-quality volt-pressure"
    assert list(cli("study", "--json").summary) == names.split()
    assert "Table III" in cli("study").out


def test_policies_keep_their_infeasible_row_in_every_output(cli, small):
    """Alone, the electrolyser may store 13.3 MW × 3 h = 700 kg more or less: too much for 1,200 kg, not for 1,800."""
    summary = cli("study", "policies", small, "-o", "out", "--days", 2, "--json").summary
    rows = by_name(summary)
    assert [row["status"] for row in rows.values()] == ["planned", "planned", "infeasible", "planned", "planned"]
    assert "station/plant/store_kg" in rows["P3"]["reason"]
    assert rows["P1"]["cost"] < rows["P^P"]["cost"] <= rows["P4"]["cost"] + 1 < rows["P2"]["cost"]
    assert rows["P2"]["cost_above_deterministic"] == pytest.approx(90 * 4.4222 * 3 * 3, rel=1e-3)  # price, r, σ, hours
    assert rows["P1"]["model_violation_rate"] > 0.99
    assert rows["P^P"]["plant"]["days"] == 2

    assert json.loads(Path("out/summary.json").read_text()) == summary
    with Path("out/study.csv").open() as file:
        lines = {line["variant"]: line for line in csv.DictReader(file)}
    assert (lines["P3"]["status"], lines["P3"]["cost"]) == ("infeasible", "")
    assert float(lines["P2"]["cost"]) == rows["P2"]["cost"]
    assert float(lines["P4"]["plant_violation_rate"]) == rows["P4"]["plant"]["violation_rate"]
    assert "P3, electrolysers: infeasible" in Path("out/report.html").read_text()
    assert "P3 has no plan:\n  - " in cli("study", "policies", small, "-o", "out", "--days", 2).out


@pytest.mark.slow
def test_methods_cost_more_the_wider_their_band(cli, small):
    summary = cli("study", "methods", small, "-o", "out", "--days", 0, "--sigma-fraction", 0.08, "--json").summary
    rows = by_name(summary)
    assert all(a < b for a, b in pairwise(rows[name]["cost"] for name in ("P1", "M3", "M2", "M^P", "M4", "M1")))
    assert rows["M3"]["model_violation_rate"] == pytest.approx(0.0733, abs=0.001)  # Liu's Table II
    assert rows["M2"]["model_violation_rate"] == pytest.approx(0.0043, abs=0.0003)


def test_risk_gives_lius_rates(cli, small, short):
    published = {"M3 at 0.10": 0.1331, "M3 at 0.30": 0.3455, "M4 at 0.30": 0.0137, "M^P at 0.10": 0.0042}
    short("risk", *published)
    rows = by_name(cli("study", "risk", small, "-o", "out", "--days", 0, "--json").summary)
    assert {name: rows[name]["model_violation_rate"] for name in published} == pytest.approx(published, abs=0.0015)


@pytest.mark.slow
def test_no_fixed_hvf_is_cheaper_than_a_variable_one(cli, small, short):
    short("hvf", "Variable", "0 %", "6 %", "20 %")
    rows = by_name(cli("study", "hvf", small, "-o", "out", "--days", 0, "--json").summary)
    assert rows["Variable"]["cost"] <= min(rows["0 %"]["cost"], rows["6 %"]["cost"])
    assert rows["20 %"]["status"] == "infeasible"
    assert load_plan("out/variants/6/plan.json").expected["node/works/hvf"] == pytest.approx(0.06, abs=2e-5)


@pytest.mark.slow
def test_an_error_that_the_sites_cannot_produce_is_no_violation(small):
    """With σ at 40 MW of a forecast of 100 MW and a rating of 200, a band of 4.4 σ covers all that can happen."""
    case = load_case(small)
    case = case.model_copy(update={"renewables": [case.renewables[0].model_copy(update={"sigma_fraction": 0.4})]})
    assert not model_violation_rates(make_plan(case, preset="paper")).any()
    narrow = model_violation_rates(make_plan(case, preset="paper", ambiguity="gaussian"))
    assert narrow == pytest.approx(np.full(4, outside(1.96)), abs=0.001)  # four standard errors


def test_an_interrupted_study_goes_on_where_it_stopped(cli, small, short, planned):
    short("policies", "P3", "P^P")
    command, planned.stop_at = ("study", "policies", small, "-o", "out", "--json"), 2
    assert cli(*command, "--days", 0).status == 130
    assert not Path("out/summary.json").exists()
    first = cli(*command, "--days", 0).summary
    assert planned == ["nobody", "electrolysers", "everyone"]

    Path("out/variants/p1/plan.json").write_text("{")
    later = cli(*command, "--days", 1).summary
    assert planned[3:] == ["nobody"]
    assert [row["cost"] for row in later["rows"]] == pytest.approx([row["cost"] for row in first["rows"]])
    assert by_name(later)["P^P"]["plant"]["days"] == 1


def test_results_kept_with_fewer_settings_are_reused(cli, small, short, planned):
    short("policies")
    command, path = ("study", "policies", small, "-o", "out", "--days", 0), Path("out/variants/p1/outcome.json")
    assert cli(*command).status == 0
    kept = json.loads(path.read_text())
    for change, plans in (({}, 1), ({"risk": 0.1}, 2), ({"unheard_of": 1}, 3)):
        settings = {key: value for key, value in kept["inputs"]["settings"].items() if key not in ("robust", "solver")}
        path.write_text(json.dumps(kept | {"inputs": kept["inputs"] | {"settings": settings | change}}))
        assert (cli(*command).status, len(planned)) == (0, plans)


def test_a_study_may_have_figures_and_columns_of_its_own(cli, small, monkeypatch):
    columns = [Column("store.t", "Store", "t", 1, chart="Size of the store"), Column("store.full", "Full", "%")]

    def figures(variant_run, plan):
        (station,) = variant_run.case.stations
        return {"store": {"t": station.store_max_kg / 1e3, "full": station.store_initial_kg / station.store_max_kg}}

    variants = [Variant(f"{x} times", "store", change=larger_stores(x), curve="Store", x=x) for x in (1, 2)]
    measure = Measure(figures, Presentation({"Stores": columns}))
    study = Study("mine", "Mine", variants, {"preset": "paper"}, 0.03, "Size", measure, case=str(small))
    monkeypatch.setitem(STUDIES, "mine", study)
    assert "2 times  store    2.4    33\n" in cli("study", "mine", "-o", "out").out
    assert Path("out/study.csv").read_text().startswith("variant,about,status,store_t,store_full,reason\n1 times,")
    assert all(text in Path("out/report.html").read_text() for text in ("Size of the store", "Full (%)", "Stores"))


def test_a_folder_with_another_study_is_replaced_only_if_asked(cli, small, short):
    short("policies")
    command = ("study", "policies", small, "-o", "out", "--days", 0)
    assert cli(*command).status == 0
    refused = cli(*command, "--sigma-fraction", 0.01)
    assert refused.status == 2
    assert "another sigma fraction (0.03)" in refused.err
    assert Path("out/summary.json").exists()
    assert cli(*command, "--sigma-fraction", 0.01, "--overwrite", "--json").summary["sigma_fraction"] == 0.01


def test_a_solver_failure_is_not_called_infeasible(small, tmp_path, monkeypatch):
    def fail(case, **settings):
        raise NoPlanError("Ipopt stopped with Maximum_Iterations_Exceeded")

    monkeypatch.setattr(runner, "make_plan", fail)
    study = Study("mine", "One variant", [Variant("only", "as it is")])
    (row,) = runner.run_study(study, load_case(small), tmp_path / "out", days=1)["rows"]
    assert (row["status"], row["cost_above_deterministic"]) == ("solver failed", None)


def test_bad_input_is_refused_before_any_work(cli, small, pipeline):
    for arguments, advice in (
        (["polices"], "did you mean 'policies'?"),
        (["hvf", pipeline], "has no renewables and no stations"),
        (["commitment", small], "has no committable units and no uncertainty.box_fraction"),
        (["hvf", small, "--sigma-fraction", 3], "write 3 % as 0.03"),
        (["hvf", small, "--sigma-fraction", "nan"], "expected above 0"),
    ):
        outcome = cli("study", *arguments, "-o", "out")
        assert outcome.status == 2
        assert advice in outcome.err
    assert not Path("out").exists()


@pytest.mark.slow
def test_the_whole_risk_sweep_follows_the_normal_law(cli, small):
    rows = cli("study", "risk", small, "-o", "out", "--days", 0, "--json").summary["rows"][1:]
    assert len(rows) == 30
    rates = [row["model_worst_period_violation_rate"] for row in rows]
    assert rates == pytest.approx([outside(row["band_sigmas"]) for row in rows], abs=0.003)


@pytest.mark.slow
def test_on_demo_the_policies_are_ordered_as_documented(cli):
    rows = by_name(cli("study", "policies", "-o", "out", "--days", 2, "--json").summary)
    assert rows["P1"]["cost"] < rows["P^P"]["cost"] < rows["P2"]["cost"]
    assert rows["P3"]["status"] == rows["P4"]["status"] == "infeasible"
