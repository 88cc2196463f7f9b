import gc
from functools import cache

import pytest

from adapters.service.compute import warm_up
from tests.broker.deployment import Deployment, group
from tests.broker.fixtures import broker, cluster, three_brokers  # noqa: F401


@cache
def _warm_up_once():
    warm_up([group("any")])


@pytest.fixture(autouse=True)
def quick_start(monkeypatch):
    """An instance on a thread finds the kernels loaded. Freezing keeps its collections short, as in a process."""
    monkeypatch.setattr("adapters.kafka.service.warm_up", lambda configs: _warm_up_once() or gc.freeze())


@pytest.fixture
def deploy(request, tmp_path):
    """Makes deployments, on three brokers if the test asks for `cluster`.

    Of two partitions, `north` and `south` are on one and `hill` on the other.
    """
    made = []
    brokers = request.getfixturevalue("three_brokers") if "cluster" in request.fixturenames else None

    def deploy(*names, groups=None, address=None, **settings):
        groups = groups or {name: group(name) for name in names or ["north"]}
        address = address or (brokers.address if brokers else request.getfixturevalue("broker"))
        made.append(Deployment(address, tmp_path, groups, **settings))
        return made[-1]

    yield deploy
    if brokers:
        brokers.heal()  # or the topics could not be deleted
    for deployment in made:
        deployment.close()
