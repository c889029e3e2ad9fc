from math import nan

import numpy as np
import pytest

from monitoring.frames import LOWER, UPPER, Frame, Limit, RunInfo
from monitoring.limits.alarms import NORMAL, VIOLATION, WARNING, Alarms, priority
from plant_models.channels import Channel, Channels

PRESSURE, POWER = Channel("node", "town", "pressure_bar"), Channel("unit", "peaker", "commanded_power_mw")
HVF, PLANNED = Channel("node", "town", "hvf"), Channel("node", "town", "planned_hvf")
ERROR = Channel("system", "renewables", "error_mw")
LOW, HIGH = Channel("system", "plan", "band_low_mw"), Channel("system", "plan", "band_high_mw")
CALM = {PRESSURE: 40.0, POWER: 50.0, HVF: 0.0, PLANNED: 0.0, ERROR: 0.0, LOW: -100.0, HIGH: 50.0}
LIMITS = [
    Limit("pressure", PRESSURE, LOWER, 30.0, 0.05),
    Limit("unit", POWER, UPPER, 100.0, 0.5),
    Limit("hvf", HVF, UPPER, 0.2, 0.0005),
]


@pytest.fixture
def alarms():
    return Alarms(RunInfo("run", "case", 60, 100, 0.05, Channels(CALM), LIMITS))


def show(alarms, readings):
    alarms.observe(Frame(Channels(CALM), np.array([*(CALM | readings).values()]), 1, 60, 0, ()))
    return max((alarm.level for alarm in alarms.listed if alarm.active), default=NORMAL)


@pytest.mark.parametrize(
    ("channel", "readings", "levels"),
    [
        (PRESSURE, [31.1, 30.9, 29.96, 29.9, 29.97, 30.0, 31.2, 31.3], [0, 1, 1, 2, 2, 1, 1, 0]),
        (PRESSURE, [nan, 40], [2, 0]),
        (POWER, [100, 100.4, 100.6, 100.4, 100], [0, 0, 2, 2, 0]),
        (HVF, [0.179, 0.181, 0.201], [0, 1, 2]),
        (ERROR, [-89, -91, -300, 0, 44, 46], [0, 1, 1, 0, 0, 1]),
    ],
)
def test_a_warning_precedes_a_violation_and_each_has_a_deadband(alarms, channel, readings, levels):
    assert [show(alarms, {channel: reading}) for reading in readings] == levels


def test_a_reading_that_hovers_at_the_threshold_raises_one_alarm(alarms):
    for reading in [30.99, 31.01] * 10:
        show(alarms, {PRESSURE: reading})
    assert [alarm.id for alarm in alarms.listed] == [1]


def test_following_a_plan_near_a_limit_is_no_cause_for_a_warning(alarms):
    assert [show(alarms, {PLANNED: 0.19, HVF: hvf}) for hvf in (0.19, 0.196, 0.201)] == [NORMAL, WARNING, VIOLATION]


def test_a_closed_band_is_quiet(alarms):
    assert show(alarms, {LOW: 0.0, HIGH: 0.0}) == NORMAL


def test_an_alarm_stays_until_it_has_both_returned_and_been_acknowledged(alarms):
    for reading in (29, 30.5, 40):
        show(alarms, {PRESSURE: reading, POWER: 200})
    pressure = next(alarm for alarm in alarms.listed if alarm.row == 0)
    assert (pressure.active, pressure.level) == (False, VIOLATION)
    alarms.acknowledge()
    assert [(alarm.row, alarm.acknowledged) for alarm in alarms.listed] == [(1, True)]
    show(alarms, {})
    assert alarms.listed == ()


def test_acknowledging_a_warning_does_not_cover_its_violation(alarms):
    show(alarms, {PRESSURE: 30.5})
    (warning,) = alarms.acknowledge()
    show(alarms, {PRESSURE: 29})
    assert alarms.acknowledge(warning.id) == []
    assert not alarms.listed[0].acknowledged


def test_the_most_urgent_comes_first(alarms):
    show(alarms, {PRESSURE: 29})
    show(alarms, {PRESSURE: 29, POWER: 200, HVF: 0.19})
    assert [priority(alarms.limits[alarm.row].kind, alarm.level) for alarm in alarms.listed] == [1, 2, 3]


def test_a_restored_list_keeps_its_deadband(alarms):
    show(alarms, {PRESSURE: 30.9})
    kept = alarms.listed
    show(alarms, {})
    alarms.restore(kept)
    assert show(alarms, {PRESSURE: 31.1}) == WARNING
    assert alarms.listed == kept
