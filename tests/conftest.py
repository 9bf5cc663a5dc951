import gc
import sys

import matplotlib
import pytest
from hypothesis import settings

import pysae
from pysae.parity.session import unavailable

collect_ignore = ["toy_family.py"]  # Its example runs only once it is copied into the package.

matplotlib.use("agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    gc.freeze()  # The collector need not search the imported libraries again and again.


@pytest.fixture(autouse=True)
def _fresh_state():
    yield
    pysae.set_seed(None)
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture
def milk():
    return pysae.data("milk")


@pytest.fixture
def needs_r():
    """Skips, with the reason, a test that only a live R can run."""

    def require(*packages):
        if reason := unavailable(packages):
            pytest.skip(reason)

    return require


if sys.platform == "win32":  # The benchmarks measure memory with a module that Windows lacks.
    collect_ignore = ["validation/test_benchmarks.py", "validation/test_growth.py"]
