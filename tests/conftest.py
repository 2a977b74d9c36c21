import os

import pytest
from hypothesis import settings

from tests.real import DATA

os.environ.setdefault("MPLBACKEND", "Agg")
# Test processes run side by side, and their matrices are small.
os.environ.setdefault("OMP_NUM_THREADS", "1")

settings.register_profile("quick", max_examples=15, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def public_data():
    """The folder of recordings written by other people's software."""
    if not DATA.is_dir():
        pytest.skip("the public recordings are absent; point NEO_CSD_TEST_DATA at their folder")
    return DATA
