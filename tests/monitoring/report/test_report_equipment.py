"""The report and the metrics of a run with a committable unit, a reactor and CO2."""

import re

from hcng_sim import replay, run
from scenarios.loading import build_case


def test_the_report_shows_starts_methanation_co2_and_a_moving_limit(tmp_path):
    peaker = {"name": "peaker", "bus": 2, "p_min_mw": 50, "p_max_mw": 300, "ramp_mw_min": 1, "committable": True}
    peaker |= {"on": {"time_s": [1800, 1801], "value": [0, 1]}, "power_mw": 100, "min_up_h": 1}
    station = {"name": "plant", "bus": 1, "gas_node": "a", "p_max_mw": 40, "efficiency": 0.7, "inject_max_kg_s": 1}
    station |= {"store_max_kg": 4000, "store_initial_kg": 1000, "methanation_max_kg_s": 1, "methanation_kg_s": 0.1}
    gas = {"nodes": [{"name": "a"}], "sources": [{"name": "a", "node": "a", "pressure_bar": 50}]}
    raw = {
        "format": 1,
        "name": "equipped",
        "time": {"hours": 1},
        "grid": {"network": "case5", "generators": "replace", "load_scale": 0.5},
        "gas": gas | {"loads": [{"name": "a", "node": "a", "power_mw": 100}]},
        "units": [{"name": "steam", "bus": 3, "p_max_mw": 600, "balancing": True}, peaker],
        "stations": [station],
    }
    summary = run(build_case(raw), controller=None, out=tmp_path / "out")
    assert summary["violating_steps_by_kind"]["ramp"] == 30
    page = re.sub(r"<script.*?</script>", "", (tmp_path / "out/report.html").read_text(), flags=re.DOTALL)
    for text in ("Of 1 committable unit, 1 started", "30\xa0min", "Allowed", "Methanation took up 1.965\xa0t"):
        assert text in page
    assert replay(tmp_path / "out")["identical"]
