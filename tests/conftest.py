import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference_data():
    """The folder of public networks, series and reference results."""
    folder = os.environ.get("HCNG_REFERENCE_DATA")
    if folder:
        return Path(folder).resolve()
    if os.environ.get("CI"):
        pytest.fail("HCNG_REFERENCE_DATA must be set in CI")
    pytest.skip("set HCNG_REFERENCE_DATA to the folder of reference data to run this test")
