import pytest

from tests.open_meteo import OpenMeteo


class Clock:
    now = 1781523000.0  # 2026-06-15T11:30:00Z

    def __call__(self):
        return self.now


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
def service(clock):
    with OpenMeteo(clock) as stand_in:
        yield stand_in
