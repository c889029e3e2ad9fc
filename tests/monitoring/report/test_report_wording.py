"""How reports write numbers, durations and times of day."""

import pytest

from monitoring.report.wording import clock_time, duration, number


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (number(1234567.8), "1,234,568"),
        (number(-0.25, "MW"), "−0.25 MW"),
        (number(-1e-12), "0"),
        (number(float("nan"), "pu"), "no reading"),
        (duration(7500), "2 h 5 min"),
        (duration(86_400), "24 h"),
        (duration(180_060), "2 days 2 h"),
        (clock_time(86_400), "24:00"),
        (clock_time(90_061, with_day=True), "day 2, 01:01:01"),
    ],
)
def test_wording(text, expected):
    assert text.replace("\u00a0", " ") == expected
