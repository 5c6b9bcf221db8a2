import os

# Before NumPy loads: the tests run in parallel, one to a core.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPIR_CVAR_POLLS_BEFORE_YIELD", "1")  # ranks may outnumber the cores
os.environ.setdefault("HWLOC_COMPONENTS", "-pci,-linuxio")  # a third of each start of MPI

import gc

from hypothesis import settings
import pytest

from adareg.launch import PREPARED

# As the command sets itself up. The workers start after this, and so get its malloc settings.
os.environ.update(PREPARED | os.environ)
gc.set_threshold(100_000)
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or hundreds of processes compile the sources

pytest.register_assert_rewrite("helpers")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The short tests come last, so that no core waits long for the other."""
    items.sort(key=lambda item: bool(item.get_closest_marker("quick")))


@pytest.fixture
def light_survey(monkeypatch):
    """For smooth data on a few cells, whose survey would take many times as long as its solves."""
    from adareg.run import start

    for budget in ("TARGET_POINTS", "COEFFICIENT_POINTS", "CONTROL_POINTS"):
        monkeypatch.setattr(start, budget, 2**17)
