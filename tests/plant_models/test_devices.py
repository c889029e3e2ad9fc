"""Units, renewable sites and stations on a coupled system. Expected values are worked out by arithmetic."""

import numpy as np
import pytest

H2_MJ_KG = 286.15 / 2.01588


def test_a_10_mw_step_takes_ten_minutes_at_1_mw_a_minute(drive, build):
    raw = build.coupled(fired={"ramp_mw_min": 1.0, "power_mw": build.steps(200.0, 0, 210.0, 1200, 200.0)})
    run = drive(raw).assert_sound()
    assert run["unit/fired/power_mw"] == pytest.approx(
        np.interp(run.time_s, [0, 600, 1200, 1800], [200, 210, 210, 200])
    )
    assert run["unit/fired/commanded_power_mw"][1] == 210
    assert run["unit/fired/asked_ramp_mw_min"][[1, 10, 11, 21]] == pytest.approx([10, 1, 0, -10])


def test_a_ramp_is_per_minute_whatever_the_step(drive, build):
    raw = build.coupled(hours=0.25, step_s=15, station={"ramp_mw_min": 2.0, "power_mw": build.steps(50.0, 0, 70.0)})
    run = drive(raw).assert_sound()
    assert run["station/h2/power_mw"] == pytest.approx(np.interp(run.time_s, [0, 600], [50, 70]))


@pytest.mark.parametrize(
    ("channel", "asked", "delivered"),
    [
        ("unit/fired/power_mw", 900.0, 300.0),
        ("unit/fired/power_mw", 10.0, 80.0),
        ("station/h2/power_mw", 500.0, 100.0),
        ("station/h2/power_mw", -5.0, 0.0),
        ("station/h2/inject_kg_s", 3.0, 1.0),
        ("station/h2/inject_kg_s", -1.0, 0.0),
        ("source/well/flow_kg_s", 50.0, 20.0),
    ],
)
def test_a_device_saturates_and_the_frame_keeps_the_command(drive, build, channel, asked, delivered):
    run = drive(build.coupled(hours=0.1, fired={"p_min_mw": 80.0}), {channel: asked}).assert_sound()
    element, quantity = channel.rsplit("/", 1)
    assert run[channel] == pytest.approx(delivered)
    assert run[f"{element}/commanded_{quantity}"] == pytest.approx(asked)


@pytest.mark.parametrize(
    ("available_mw", "curtail_mw", "power_mw"), [(150, 40, 110), (150, 400, 0), (150, -40, 150), (500, 0, 200)]
)
def test_a_site_delivers_what_is_available_less_its_curtailment(drive, build, available_mw, curtail_mw, power_mw):
    inputs = {"renewable/pv/available_mw": available_mw, "renewable/pv/curtail_mw": curtail_mw}
    assert drive(build.coupled(hours=0.1), inputs)["renewable/pv/power_mw"] == pytest.approx(power_mw)


def test_a_store_follows_its_three_efficiencies(drive, build):
    run = drive(build.coupled(station={"charge_efficiency": 0.9, "discharge_efficiency": 0.8})).assert_sound()
    net_kg_s = 50 * 0.7 * 0.9 / H2_MJ_KG - 0.25 / 0.8
    assert run["station/h2/store_kg"] == pytest.approx(1e4 + net_kg_s * run.time_s)
    assert run["gas/hydrogen/supplied_kg"] == pytest.approx(0.25 * run.time_s)


def test_a_full_store_holds_back_the_electrolyser(drive, build):
    run = drive(build.coupled(station={"store_max_kg": 10200.0, "inject_kg_s": 0.1})).assert_sound()
    assert run["station/h2/store_kg"].max() == pytest.approx(10200, abs=1e-6)
    assert run["station/h2/power_mw"][[1, -1]] == pytest.approx([50, 0.1 * H2_MJ_KG / 0.7])
    assert run["station/h2/overflow_kg_s"][[1, -1]] == pytest.approx([0, 50 * 0.7 / H2_MJ_KG - 0.1])


def test_an_empty_store_holds_back_the_injection(drive, build):
    run = drive(build.coupled(station={"store_min_kg": 9800.0, "inject_kg_s": 0.6})).assert_sound()
    made_kg_s = 50 * 0.7 / H2_MJ_KG
    assert run["station/h2/store_kg"].min() == pytest.approx(9800, abs=1e-6)
    assert run["station/h2/inject_kg_s"][[1, -1]] == pytest.approx([0.6, made_kg_s])
    assert run["station/h2/shortage_kg_s"][[1, -1]] == pytest.approx([0, 0.6 - made_kg_s])


def test_a_tripped_station_draws_no_power_and_still_injects(drive, build):
    run = drive(build.coupled(hours=0.1), {"station/h2/in_service": lambda t: t == 0}).assert_sound()
    assert not run["station/h2/power_mw"][1:].any()
    assert run["station/h2/store_kg"] == pytest.approx(1e4 - 0.25 * run.time_s)


def test_a_tripped_unit_stops_at_once_and_ramps_back_from_zero(drive, build):
    raw = build.coupled(hours=0.25, fired={"ramp_mw_min": 50.0})
    run = drive(raw, {"unit/fired/in_service": lambda t: t != 120}).assert_sound()
    assert run["unit/fired/power_mw"][:8] == pytest.approx([200, 200, 0, 50, 100, 150, 200, 200])
