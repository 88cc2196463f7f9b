"""Which past runs the archive of single runs holds, and when each may be taken to have been known."""

from math import ceil

from adapters.weather.client import ModelRun
from adapters.weather.models import Model
from streamer.times import DAY, HOUR

ARCHIVED_CYCLE = 3 * HOUR


def assumed_delay(model: Model, newest: ModelRun) -> int:
    """The archive does not say when a run came out. So: the usual worst, or the newest run's delay if that is more."""
    observed = ceil(((newest.available or 0) - newest.start) / HOUR) * HOUR
    return max(model.delay, min(observed, DAY))


def past_runs(model: Model, newest: ModelRun, first: int, last: int) -> list[tuple[ModelRun, int]]:
    """The runs that started from `first` to `last`, each with its `issued`."""
    cycle, delay = max(newest.cycle, ARCHIVED_CYCLE), assumed_delay(model, newest)
    starts = range(-(-first // cycle) * cycle, last + 1, cycle)
    return [(ModelRun(start, None, cycle), start + delay) for start in starts]
