import gc
import os
import signal

import matplotlib
import pytest
from benchmarks.real_data import FOLDER
from helpers.cases import ALGEBRAS, options_for
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
matplotlib.use("agg")


def pytest_configure(config):
    """Give each parallel worker one BLAS thread. The workers start later, and inherit this environment."""
    if config.getoption("numprocesses"):
        for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
            os.environ.setdefault(name, "1")


def pytest_collection_finish():
    """Spare the garbage collector its many walks through the libraries and the tests, none of which is garbage."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(scope="session")
def shared():
    if not FOLDER.is_dir():
        pytest.skip("the real data are not part of the project, and GSPSX_DATA names no folder of them")
    return FOLDER


@pytest.fixture(autouse=True)
def interrupts_raise():
    """Let SIGINT raise KeyboardInterrupt, in a test and in the processes that it starts.

    A shell starts a background job with SIGINT ignored. Python then installs no handler, and its children inherit that.
    """
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@pytest.fixture(params=ALGEBRAS)
def algebra(request, monkeypatch):
    """The options that choose each algebra in turn."""
    return options_for(request.param, monkeypatch)
