"""Every estimator by its name in the settings, in the order in which they run."""

from collections.abc import Callable

from streamer.estimators.base import Estimator
from streamer.estimators.persistence import Persistence
from streamer.layout import Layout

ESTIMATORS: dict[str, Callable[[Layout], Estimator]] = {
    "persistence": Persistence,
}
