"""`import`: what it writes, what it says, and what it refuses."""

import re
import shutil
import tomllib
from pathlib import Path

import pytest

from scenarios.importers import read_gas_network
from scenarios.importers.drafting import draft_toml
from scenarios.importers.joining import Joined
from scenarios.loading import build_case, load_case


@pytest.fixture
def files(reference_data, tmp_path):
    for path in (reference_data / "gaslib_native/GasLib-11").iterdir():
        shutil.copy(path, tmp_path / f"gas{path.suffix}")
    shutil.copy(reference_data / "power_cases/case5.m", tmp_path / "grid.m")


def switched_on(path):
    Path(path).write_text(re.sub(r"(?m)^# ", "", Path(path).read_text(encoding="utf-8")), encoding="utf-8")
    return load_case(path)


def test_a_gas_network_is_written_as_read_with_its_notes(cli, files):
    summary = cli("import", "gas.net", "-o", "out", "--scale", 0.5, "--pressure-bar", 60, "--json").summary
    read = read_gas_network(Path("gas.net"), scale=0.5, pressure_bar=60)
    assert load_case(summary["case"]).fingerprint == build_case(read.case).fingerprint
    assert set(read.notes) <= set(summary["notes"])
    remarks = " ".join(Path("out/case.toml").read_text(encoding="utf-8").replace("##", "").split())
    assert [note for note in summary["notes"] if note not in remarks] == []


@pytest.mark.parametrize("given", [("gas.net", "grid.m"), ("case5", "gas.scn", "gas.net")])
def test_the_examples_couple_the_networks_by_their_own_names(cli, files, given):
    status, out, _ = cli("import", *given, "-o", "deep/er/joined.toml")
    assert (status, "Nothing couples" in out, "is assumed to hold" in out) == (0, True, True)
    assert load_case("deep/er/joined.toml").stations == []
    case = switched_on("deep/er/joined.toml")
    assert case.gas.hvf_max == 0.2
    assert case.units[-1].gas_node == case.stations[0].gas_node in {load.node for load in case.gas.loads}
    assert case.network.buses[case.renewables[0].bus] == case.network.net.load.set_index("bus").p_mw.idxmax()


@pytest.mark.parametrize(("given", "gas_fired"), [(["grid.m"], False), (["grid.m", "gas.net"], True)])
def test_the_remark_on_changing_a_generator_is_a_valid_entry(cli, files, given, gas_fired):
    assert cli("import", *given, "-o", ".").status == 0
    head, start, entry = Path("case.toml").read_text(encoding="utf-8").partition("##   [[grid.units]]")
    Path("case.toml").write_text(head + (start + entry).replace("##", ""), encoding="utf-8")
    (changed,) = [unit for unit in load_case("case.toml").units if unit.ramp_mw_min]
    assert (changed.p_max_mw, bool(changed.gas_node)) == (600, gas_fired)


def test_a_matgas_file_is_told_from_a_matpower_file(cli, files, reference_data):
    assert cli("import", reference_data / "matgas_networks/gaslib-40-E.m", "grid.m", "-o", "out").status == 0
    case = switched_on("out/case.toml")
    assert (len(case.gas.nodes), len(case.network.buses), case.grid.network) == (40, 5, "../grid.m")


def test_a_feeder_in_kilowatts_gets_examples_of_its_own_size(cli, reference_data):
    assert cli("import", reference_data / "power_cases/case33bw.m", "-o", ".").status == 0
    case = switched_on("case.toml")
    assert case.network.net.load.p_mw.sum() == pytest.approx(3.715)
    assert case.renewables[0].rating_mw == 0.42


@pytest.mark.slow
def test_a_grid_readers_warning_becomes_a_note(cli):
    import pandapower
    import pandapower.networks

    net = pandapower.networks.case5()
    pandapower.set_user_pf_options(net, tolerance_mva=1e-6)
    pandapower.to_json(net, "grid.json")
    outcome = cli("import", "grid.json", "-o", "out", "--json")
    assert any("user_pf_options" in note for note in outcome.summary["notes"])


def test_nothing_is_overwritten_unasked(cli, files):
    Path("case.toml").write_text("mine")
    status, _, err = cli("import", "gas.net", "-o", ".")
    assert (status, "--overwrite" in err, Path("case.toml").read_text()) == (2, True, "mine")
    assert cli("import", "case.toml", "-o", ".", "--overwrite").status == 2
    assert cli("import", "gas.net", "-o", ".", "--overwrite").status == 0
    assert len(load_case(".").gas.nodes) == 11


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (["gaz.net"], "gaz.net: no such file"),
        (["grid.m", "case5"], "a case has one"),
        (["grid.m", "--scale", "2"], "apply to a gas network"),
        (["case55"], "did you mean"),
        (["gas.net", "--scale", "-1"], "scale"),
    ],
)
def test_bad_input_writes_nothing(cli, files, given, message):
    status, _, err = cli("import", *given, "-o", "out")
    assert (status, message in err, Path("out").exists()) == (2, True, False)


def test_a_case_with_faults_is_written_to_be_corrected(cli, files):
    text = Path("gas.net").read_text(encoding="utf-8")
    Path("gas.net").write_text(re.sub("<diameter [^>]*>", '<diameter unit="mm" value="0.6"/>', text, count=1))
    status, _, err = cli("import", "gas.net", "-o", "out")
    assert (status, "did you mean 600?" in err) == (2, True)
    assert "diameter_mm = 0.6" in Path("out/case.toml").read_text(encoding="utf-8")


def test_any_name_survives_and_no_note_becomes_a_key():
    name = 'Liège "\\ \x7f 🔥\nformat = 2'
    case = {"format": 1, "name": name, "gas": {"inertia": False, "nodes": [{"name": name, "x": 1e-7, "y": 1e22}]}}
    assert tomllib.loads(draft_toml(Joined(case, [name], None), [name])) == case
