import os

import pytest

# Tests run in two processes, and BLAS threads would only make them wait for each other.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep the Kafka tests in one process, on one broker, and each other file in one, with its fixtures."""
    for item in items:
        item.add_marker(pytest.mark.xdist_group("kafka" if item.get_closest_marker("kafka") else item.path.stem))
