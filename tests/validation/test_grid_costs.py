"""The planner's AC model against the optimal costs that PGLib-OPF publishes, to five figures."""

import pandas as pd
import pytest

from hcng_sim import make_plan
from scenarios.loading import build_case


@pytest.mark.parametrize("name", ["case5_pjm", "case14_ieee", "case24_ieee_rts", "case118_ieee"])
def test_an_hour_costs_what_pglib_publishes(reference_data, published, name):
    folder = reference_data / "power_cases"
    expected = pd.read_csv(folder / "pglib_baseline.csv", index_col="case").ac_opf_usd_h[f"pglib_opf_{name}"]
    raw = {"format": 1, "name": name, "time": {"hours": 1}, "grid": {"network": f"pglib_opf_{name}.m"}}
    plan = make_plan(build_case(raw, folder=folder), certify=False)
    published(f"PGLib `{name}`", 100 * abs(plan.cost / expected - 1), 0.1)
