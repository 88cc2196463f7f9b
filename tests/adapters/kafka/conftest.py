import pytest

from tests.broker.deployment import Deployment, group
from tests.broker.fixtures import broker  # noqa: F401


@pytest.fixture
def deploy(request, tmp_path):
    """Makes deployments. Of two partitions, `north` and `south` are on one and `hill` on the other."""
    made = []

    def deploy(*names, groups=None, address=None, **settings):
        groups = groups or {name: group(name) for name in names or ["north"]}
        made.append(Deployment(address or request.getfixturevalue("broker"), tmp_path, groups, **settings))
        return made[-1]

    yield deploy
    for deployment in made:
        deployment.close()
