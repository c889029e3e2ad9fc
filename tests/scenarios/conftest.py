import re
import tomllib
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def cases_page():
    return (Path(__file__).parents[2] / "docs" / "cases.md").read_text(encoding="utf-8")


@pytest.fixture(scope="session")
def example_text(cases_page):
    """The manual's example: a grid, a gas network, a PV site and a station."""
    return re.search(r"```toml\n(.*?)```", cases_page, re.DOTALL)[1]


@pytest.fixture
def example(example_text):
    return tomllib.loads(example_text)
