"""Plans and results as DataFrames and in a notebook. The reference is the files that the commands write."""

import json
import pickle
from datetime import date

import pandapower.networks
import pandas as pd
import pytest

import hcng_sim
from hcng_sim import InputError, Recording, change_case, load_case, load_plan, run, run_ensemble


def from_file(table):
    """With its column `time_s` as the index."""
    return table.set_index(pd.to_timedelta(table.pop("time_s"), unit="s").rename("time"))


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found, expected, check_dtype=False)


def test_a_plans_tables_are_those_of_its_report(cli, plan_file):
    plan = load_plan(plan_file("demo"))
    assert cli("report", plan_file("demo"), "-o", ".").status == 0
    for table in ("setpoints", "prices", "binding"):
        assert_same(plan.to_dataframe(table), from_file(pd.read_csv(f"{table}.csv")).sort_index(kind="stable"))
    name = "unit/ccgt/power_mw"
    assert plan.to_dataframe("response_low")[name].tolist() == plan.setpoints[name].response_low.tolist()
    assert plan.to_dataframe("response_high")[name].tolist() == plan.setpoints[name].response_high.tolist()
    assert plan.to_dataframe("band").high_mw["12h"] == plan.band.high_mw[12]
    assert list(plan.to_dataframe("expected")) == list(plan.expected)
    with pytest.raises(InputError, match="did you mean 'prices'"):
        plan.to_dataframe("price")
    edited = plan.model_copy(update={"band": plan.band.model_copy(update={"high_mw": 2 * plan.band.high_mw})})
    with pytest.raises(InputError, match="unedited"):
        edited.to_dataframe("prices")


def test_a_runs_tables_are_those_of_its_folder(starved, tmp_path):
    case = load_case(starved)
    stored = run(case, out=tmp_path / "day")
    frames = from_file(pd.read_parquet(tmp_path / "day/frames.parquet"))
    episodes = pd.read_csv(tmp_path / "day/violations.csv")
    for result in (stored, run(case, keep_frames=True), Recording.open(tmp_path / "day")):
        scribbled = result.to_dataframe()
        scribbled.iloc[0] = 0.0
        assert_same(result.to_dataframe(), frames)
        assert result.to_dataframe("violations").channel.tolist() == episodes.channel.tolist() != []
    with pytest.raises(InputError, match="keep_frames=True"):
        run(case).to_dataframe()
    run(case, out=tmp_path / "day", overwrite=True)
    with pytest.raises(InputError, match="another run"):
        stored.to_dataframe()


def test_an_ensembles_tables_are_those_of_its_folder(plan_file, tmp_path):
    summary = run_ensemble(load_case("demo"), load_plan(plan_file("demo")), days=2, out=tmp_path)
    assert summary == json.loads((tmp_path / "summary.json").read_text())
    assert_same(summary.to_dataframe(), pd.read_csv(tmp_path / "days.csv", index_col="day"))
    periods = summary.to_dataframe("periods")
    assert periods.violation_rate.mean() == pytest.approx(summary["violation_rate"])
    assert periods.violation_rate_ci95_high["12h"] == summary["periods"][12]["violation_rate_ci95"][1]


def test_results_stay_dicts_and_all_is_shown_briefly_and_escaped(pipeline, tmp_path):
    case = change_case(load_case(pipeline), {"name": "<b>&", "description": "<b>" * 500})
    plan = hcng_sim.make_plan(case, certify=False)
    summaries = [run(case, plan, out=tmp_path / "<b>"), run_ensemble(case, plan, days=1)]
    summaries.append(hcng_sim.replay(tmp_path / "<b>"))
    for summary in summaries:
        assert isinstance(summary, dict)
        assert json.loads(json.dumps(summary)) == summary == pickle.loads(pickle.dumps(summary))
        assert str(summary) == f"{summary}" == str(dict(summary))
    for shown in (case, plan, Recording.open(tmp_path / "<b>"), *summaries):
        assert "<b>&" in repr(shown) and len(repr(shown)) < 600
        assert "&lt;b&gt;&amp;" in shown._repr_html_() and "<b>" not in shown._repr_html_()


@pytest.mark.slow
def test_a_backtests_days_go_by_date(elia, tmp_path):
    series = (hcng_sim.read_series(spec) for spec in elia[1::2])
    days = [date(2025, 10, 1), date(2035, 1, 1)]
    summary = hcng_sim.run_backtest(load_case("demo"), *series, days, out=tmp_path, workers=1, certify=False)
    stored = pd.read_csv(tmp_path / "days.csv", index_col="day", parse_dates=True)
    assert_same(summary.to_dataframe().drop(columns="certified"), stored.drop(columns="certified"))
    assert len(summary.to_dataframe("periods")) == 24
    assert "1 without data" in repr(summary)


@pytest.mark.slow
def test_a_case_of_a_net_and_a_series_works_wherever_a_file_does(tmp_path):
    load_scale = pd.Series([0.7, 0.8, 0.7], pd.to_timedelta([0, 12, 24], unit="h"))
    changes = {"grid.network": pandapower.networks.case5(), "grid.load_scale": load_scale, "time.period_s": 10800}
    case = change_case(load_case("demo"), changes)
    plan = hcng_sim.make_plan(case)

    def interrupt(seen):
        if seen.step == 100:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(case, plan, out=tmp_path, controller=interrupt)
    assert_same(hcng_sim.resume(tmp_path).to_dataframe(), run(case, plan, keep_frames=True).to_dataframe())
    assert hcng_sim.replay(tmp_path)["identical"]
    assert run_ensemble(case, plan, days=2, workers=2) == run_ensemble(case, plan, days=2, workers=1)
