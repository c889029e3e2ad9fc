"""The guard on docs/validation.md."""

import pytest

ROW = {"Check": "Example", "Tolerance": "0.05 bar", "Measured": "0.028 bar", "Command": "`-k test_page`"}


@pytest.fixture
def rows():
    return [
        ROW,
        ROW | {"Check": "Noise", "Measured": "< 1e-9 bar"},
        ROW | {"Check": "Elsewhere", "Command": "`-k yamal`"},
    ]


@pytest.mark.parametrize(
    ("check", "error", "tolerance", "message"),
    [
        ("Example", 0.06, 0.05, "is allowed"),
        ("Example", float("nan"), 0.05, "is allowed"),
        ("Example", 0.02, 0.05, "gives 0.028 bar"),
        ("Example", 0.028, 0.1, "another tolerance"),
        ("Noise", 1e-8, 0.05, "gives < 1e-9"),
        ("Elsewhere", 0.028, 0.05, "another test"),
        ("Absent", 0.028, 0.05, "needs one row"),
    ],
)
def test_a_row_that_is_untrue_fails_its_test(published, check, error, tolerance, message):
    published("Example", 0.0284, 0.05)
    with pytest.raises(AssertionError, match=message):
        published(check, error, tolerance)
