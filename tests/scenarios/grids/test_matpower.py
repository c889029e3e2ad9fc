"""MATPOWER files: what they mean, how they may be written, and what is refused."""

import pickle
import shutil

import numpy as np
import pytest

from hcng_base.errors import InputError
from hcng_sim import make_plan
from plant_models.grid.network import grid_model
from scenarios import grids
from scenarios.loading import load_case
from scenarios.saving import save_case

# A line, a charged phase shifter tapped on its low-voltage side, a plain link between levels, and an open line.
TEXT = """function mpc = hills
% Réseau d'essai, "50 %" \\ fictif
mpc.version = '2';
mpc.baseMVA = 50;
mpc.bus = [
    10 3 0 0 0 0 1 1 0 110 1 1.1 0.9;
    20 2 30 5 0 0 1 1 0 110 1 1.1 0.9;
    35 1 40 10 1 4 1 1 0 220 1 1.1 0.9;
];
mpc.gen = [
    10 0 0 90 -90 1.02 100 1 200 0;
    20 10 0 30 -30 1.01 100 0 50 0;
    20 15 0 Inf -Inf 1.01 100 1 25 5;
    10 5 0 10 -10 1.02 100 1 20 0;
    35 4 1 10 -10 1 100 1 8 0;
];
mpc.branch = [
    10 20 0.01 0.1 0.04 120 0 0 0 0 1;
    20 35 0.005 0.08 0.02 90 0 0 1.05 3 1;
    35 10 0.02 0.2 0.01 0 0 0 0 0 1;
    10 20 0.01 0.1 0.04 120 0 0 0 0 0;
];
mpc.gencost = [
    2 0 0 3 0.01 40 7 0;
    2 0 0 2 99 0 0 0;
    2 0 0 2 20 3 0 0;
    1 0 0 2 0 6 20 206;
    2 0 0 1 2 0 0 0;
];
mpc.bus_name = {'a; 5%'; 'b]'; 'c'};
"""


@pytest.fixture
def load(tmp_path):
    def loaded(text=TEXT, encoding="utf-8", network="grids/hills.m"):
        (tmp_path / "grids").mkdir(exist_ok=True)
        (tmp_path / "grids/hills.m").write_bytes(text.encode(encoding))
        (tmp_path / "case.toml").write_text(f'format = 1\nname = "x"\ntime.hours = 1\ngrid.network = "{network}"')
        return load_case(tmp_path)

    return loaded


def test_admittances_are_those_of_matpowers_branch_model(load):
    expected = np.diag([0, 0, (1 + 4j) / 50])
    branches = [(0, 1, 0.01 + 0.1j, 0.04, 1), (2, 0, 0.02 + 0.2j, 0.01, 1)]
    for f, t, z, b, tap in [*branches, (1, 2, 0.005 + 0.08j, 0.02, 1.05 * np.exp(1j * np.radians(3)))]:
        own = 1 / z + 0.5j * b
        expected[np.ix_([f, t], [f, t])] += [[own / abs(tap) ** 2, -1 / z / np.conj(tap)], [-1 / z / tap, own]]
    model = grid_model(load(), np.ones(4, bool), np.ones(4, bool))
    assert model.y_bus.toarray()[np.ix_(model.bus_node, model.bus_node)] == pytest.approx(expected, abs=1e-10)


def test_names_ratings_limits_and_costs_follow_the_rows(load):
    case = load()
    ratings = {branch.name: branch.rating_mva for branch in case.network.branches}
    assert ratings == pytest.approx({"10-20": 120, "10-20#2": 120, "20-35": 90, "35-10": np.nan}, nan_ok=True)
    assert {u.name: (u.bus, u.balancing, u.p_min_mw, u.p_max_mw, u.q_max_mvar) for u in case.units} == {
        "ext_grid1": ("10", True, 0, 200, 90),
        "gen3": ("20", False, 5, 25, None),
        "gen4": ("10", False, 0, 20, 10),
        "sgen5": ("35", False, 0, 8, 1),
    }
    costs = np.array([(u.cost_per_h, u.cost_per_mwh, u.cost_per_mw2h) for u in case.units])
    assert costs == pytest.approx(np.array([(7, 40, 0.01), (3, 20, 0), (6, 10, 0), (2, 0, 0)]))


def test_every_generator_is_planned_and_the_plan_holds_on_the_plant(load):
    plan = make_plan(load())
    for name, p_max_mw in (("gen3", 25), ("gen4", 20), ("sgen5", 8)):  # all are cheaper than the balancing unit
        assert plan.setpoints[f"unit/{name}/power_mw"].schedule == pytest.approx(p_max_mw, abs=0.01)
    assert plan.summary["certified"]


def test_a_bent_cost_curve_is_fitted_with_a_warning(load, caplog):
    text = TEXT.replace("1 0 0 2 0 6 20 206;", "1 0 0 3 0 0 10 100 20 300 !;")
    for row in ("40 7 0", "99 0 0 0", "20 3 0 0", "1 2 0 0 0"):
        text = text.replace(f"{row};", f"{row} 0 0;")
    unit = load(text.replace(" !", "")).units[2]
    assert np.polyval([unit.cost_per_mw2h, unit.cost_per_mwh, unit.cost_per_h], 20) == pytest.approx(300, rel=0.04)
    assert "replaced by quadratics" in caplog.text


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TEXT.replace("\n", "\r\n"), "utf-8-sig"),
        (TEXT, "utf-16"),
        (TEXT, "cp1252"),
        (TEXT.replace(";\n    ", "; ").replace("10 3 0 0", "10, 3,0, ... more\n 0"), "utf-8"),
        (TEXT.replace("0.9;", "0.9 % ];") + "%{\nmpc.baseMVA = 1;\n%}\n% mpc.bus = [];\nend", "utf-8"),
    ],
    ids=["windows", "utf-16", "code page", "commas and one line", "comments"],
)
def test_spelling_changes_nothing(load, text, encoding):
    assert load(text, encoding).fingerprint == load().fingerprint


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("mpc.bus_name", "mpc.bus(:, PD) = mpc.bus(:, PD) * 2;\nmpc.x", r"line 30: 'mpc.bus\(:, PD\) = .*' is code"),
        ("baseMVA = 50", "baseMVA = 100/2", "line 4: .* is code"),
        ("0.9;\n];", "0.9;\n] / 1000;", "line 5: .* is code"),
        ("30 5 0", "60/2 5 0", "row 2 of mpc.bus holds '60/2'"),
        ("30 5 0", "NaN 5 0", "row 2 of mpc.bus holds nan"),
        ("30 5 0", "30,5 5 0", "row 2 of mpc.bus has 14 values, but others have 13"),
        ("'2'", "'1'", "only version 2"),
        ("35 10 0.02", "36 10 0.02", "mpc.branch, row 3: an end is not in mpc.bus"),
        ("20 2 30", "10 2 30", "mpc.bus, row 2: an earlier row"),
        ("0.02 0.2", "0 0", "trafo 3: has no impedance"),
        ("1 25 5", "1 5 25", "gen 3: min_p_mw is above max_p_mw"),
        ("3 0.01 40 7 0", "4 1 0.01 40 7", "row 1: is above the second degree"),
        ("mpc.gen =", "mpc.gens =", "mpc.gen is missing"),
        ("mpc.bus_name", "mpc.dcline = [10 20 1];\nmpc.x", "mpc.dcline, row 1: a DC line in service needs the columns"),
        ("10 3 0 0 0 0 1 1 0 110 1 1.1 0.9;\n    20 2", "10 1 0 0 0 0 1 1 0 110 1 1.1 0.9;\n    20 1", "none makes up"),
        (TEXT[TEXT.index("    35 4 1") :], "", "cut short"),
        (TEXT, "", "no MATPOWER case"),
    ],
    ids=lambda text: text[:20],
)
def test_what_cannot_be_read_is_named(load, old, new, message):
    with pytest.raises(InputError, match=message):
        load(TEXT.replace(old, new))


def test_a_wrong_path_or_a_huge_file_is_refused(load, monkeypatch):
    with pytest.raises(InputError, match=r"no such file.*did you mean 'hills\.m'"):
        load(network="grids/hill.m")
    with pytest.raises(InputError, match="savecase"):
        load(network="grids/hills.mat")
    monkeypatch.setattr(grids, "LARGEST_FILE_MB", 1e-4)
    with pytest.raises(InputError, match="is larger than"):
        load()


def test_the_fingerprint_follows_the_file(load):
    assert load(TEXT.replace("30 5", "31 5")).fingerprint != load().fingerprint


def test_a_saved_or_pickled_case_needs_no_other_file(load, tmp_path):
    case, saved = load(), tmp_path / "saved.toml"
    save_case(case, saved)
    shutil.rmtree(tmp_path / "grids")
    for copy in (load_case(saved), pickle.loads(pickle.dumps(case))):
        assert (copy.fingerprint, copy.units) == (case.fingerprint, case.units)
        assert copy.network.source.text == TEXT
    saved.write_text(saved.read_text("utf-8").replace('"matpower"', '"case9"'), "utf-8")
    with pytest.raises(InputError, match="remove network_text"):
        load_case(saved)
