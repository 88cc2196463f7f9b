"""Fixtures for tests on a real broker. Import them into a conftest."""

import os

import pytest

from tests.broker import Broker, missing_tools
from tests.broker.cluster import Cluster


def require(problem):
    """Skip for a lack of tools, except in CI, where that must not pass unseen."""
    if problem:
        (pytest.fail if os.environ.get("CI", "").lower() == "true" else pytest.skip)(problem)


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    """The address of a broker: the one named in TEST_KAFKA, or else a throwaway one."""
    if address := os.environ.get("TEST_KAFKA"):
        yield address
        return
    require(missing_tools())
    with Broker(tmp_path_factory.mktemp("kafka")) as own:
        yield own.address


@pytest.fixture(scope="session")
def three_brokers(tmp_path_factory):
    require(missing_tools())
    with Cluster(tmp_path_factory.mktemp("cluster")) as own:
        yield own


@pytest.fixture
def cluster(three_brokers):
    """The one cluster that all tests share, whole and with no quota, however the last test left it."""
    three_brokers.heal()
    yield three_brokers
    three_brokers.revive()
