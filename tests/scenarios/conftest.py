import re
import tomllib
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def cases_page():
    """The pages that list a case's keys, as one."""
    pages = "cases", "case-gas", "case-grid", "voltage-control", "hubs", "batteries"
    return "\n".join((Path(__file__).parents[2] / "docs" / f"{page}.md").read_text(encoding="utf-8") for page in pages)


@pytest.fixture(scope="session")
def example_text(cases_page):
    """The manual's example: a grid, a gas network, a PV site and a station."""
    return re.search(r"```toml\n(.*?)```", cases_page, re.DOTALL)[1]


@pytest.fixture
def example(example_text):
    return tomllib.loads(example_text)
