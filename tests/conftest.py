import os

import pytest

# Tests run in two processes, and BLAS threads would only make them wait for each other.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep the tests on three brokers in one process, which starts them, and each other file in one."""
    for item in items:
        item.add_marker(pytest.mark.xdist_group("cluster" if "three_brokers" in item.fixturenames else item.path.stem))
