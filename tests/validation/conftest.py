"""Ties each figure of docs/validation.md to the test that measures it."""

import re
from pathlib import Path

import pytest

from tests.plant_models.conftest import build, drive  # noqa: F401 (fixtures)

PAGE = Path(__file__).parents[2] / "docs/validation.md"


def page_rows():
    """Each row of the tables that have a "Measured" column, by heading."""
    rows = []
    for table in re.findall(r"(?:^\|.*\n)+", PAGE.read_text(encoding="utf-8"), re.MULTILINE):
        headings, _, *body = ([cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines())
        if "Measured" in headings:
            rows += [dict(zip(headings, cells, strict=True)) for cells in body]
    return rows


def figure(cell):
    return float(re.search(r"\d[\d.]*(e-?\d+)?", cell.replace(",", ""))[0])


@pytest.fixture(scope="session")
def rows():
    return page_rows()


@pytest.fixture
def published(request, rows):
    """`published(check, error, tolerance)` asserts the tolerance, then that the page's row for `check` is true.

    The numbers are in the row's own unit, so in percent where it says %. The row has the columns Check, Tolerance,
    Measured and Command. Measured is right to two digits, or is a bound such as "< 1e-9" where the error is rounding
    noise. Command ends in `-k WORD` or a file's name, and must select the calling test.
    """

    def compare(check, error, tolerance):
        assert 0 <= error <= tolerance, f"{check}: the error is {error:.3g}, and {tolerance:g} is allowed"
        found = [row for row in rows if row["Check"] == check]
        assert len(found) == 1, f"{PAGE.name} needs one row for {check!r}, which measures {error:.2g}"
        row = found[0]
        stale = f"{PAGE.name} gives {row['Measured']} for {check!r}, which measures {error:.2g}"
        if row["Measured"].startswith("<"):
            assert error < figure(row["Measured"]) <= tolerance, stale
        else:
            assert figure(row["Measured"]) == pytest.approx(error, rel=0.06), stale
        assert figure(row["Tolerance"]) == tolerance, f"{PAGE.name} gives another tolerance for {check!r}"
        assert row["Command"].strip("`").split()[-1] in request.node.nodeid, f"{check}: the command runs another test"

    return compare
