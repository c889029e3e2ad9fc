"""Importing networks at street pressures."""

from pathlib import Path

import pytest

from hcng_base.errors import InputError
from scenarios.checks.cautions import cautions
from scenarios.importers import read_gas_network
from scenarios.loading import build_case

HERE = Path(__file__).parent


def tables(folder, held, demand_kg_s=0.005, diameter_mm=50):
    (folder / "nodes.csv").write_text(f"node,pressure_mbar,demand_kg_s\na,{held},\nb,,{demand_kg_s}\n")
    (folder / "pipes.csv").write_text(f"from,to,length_km,diameter_mm\na,b,1,{diameter_mm}\n")
    return folder


def test_gauge_pressures_are_refused_until_they_are_declared(tmp_path):
    for path in (HERE / "low.m", tables(tmp_path, 280)):
        with pytest.raises(InputError, match="give `gauge=True`"):
            read_gas_network(path)
        gas = build_case(read_gas_network(path, gauge=True).case).gas
        assert gas.sources[0].pressure_bar.at(0) == pytest.approx(1.29325)
    node = read_gas_network(HERE / "low.m", gauge=True).case["gas"]["nodes"][1]
    assert (node["p_min_bar"], node["p_max_bar"]) == pytest.approx((1.01325, 1.29325))


def test_a_format_that_declares_its_pressures_refuses_the_option():
    with pytest.raises(InputError, match="leave out `gauge`"):
        read_gas_network(HERE / "pandapipes_town.json", gauge=True)


def test_friction_follows_the_flow_only_where_that_matters(tmp_path):
    street = build_case(read_gas_network(tables(tmp_path, 1100)).case)
    assert street.gas.friction_model == "colebrook"
    assert not cautions(street)
    assert "friction_model" not in read_gas_network(tables(tmp_path, 70000, 100, 600)).case["gas"]


def test_columns_that_are_not_read_are_named(tmp_path):
    assert "Left out of junction: pn_bar." in read_gas_network(HERE / "pandapipes_town.json").notes
    (tmp_path / "wide.m").write_text((HERE / "low.m").read_text().replace("0.02 0 28000 1", "0.02 0 28000 1 7 8"))
    heading = "% id fr_junction to_junction diameter length friction_factor p_min p_max status"
    (tmp_path / "wide.m").write_text((tmp_path / "wide.m").read_text().replace(heading, ""))
    assert "the last 2 of its columns" in " ".join(read_gas_network(tmp_path / "wide.m", gauge=True).notes)
