"""When a group's next snapshot is due.

A snapshot is as large as the forecasts of a day or so, and all that it spares is the replay of the log. So a group is
saved once its forecasts have outweighed its last snapshot, or, if it publishes little, before the replay gets long.
"""

import time
import zlib
from collections.abc import Sequence
from datetime import timedelta

from streamer.records import Message

# Bytes of forecasts for each byte of snapshot.
OUTWEIGH = 1.2
# Seconds without a step. A snapshot waits for that, so that it delays no forecast.
LULL = 2.0
# Seconds of replay: the least that is worth a snapshot, in a lull and without one, and the most for each MB of it.
REPLAY_IN_A_LULL = 0.5
REPLAY_UNDER_LOAD = 10.0
REPLAY_PER_MEGABYTE = 0.15

_GOLDEN = (1 + 5**0.5) / 2


class Unsaved:
    """What a group has done since its last snapshot, which had `size` bytes."""

    def __init__(self, name: str, size: int = 0) -> None:
        self.work = 0.0
        """Processor seconds, which a restore would spend again."""
        self.forecast_bytes = 0
        self._size, self._issues, self._head_start = max(size, 1), 0, 0.0
        # Reversed, as the CRC of the name itself chooses the partition.
        self._shortening = zlib.crc32(name.encode()[::-1]) % 256 / 1024

    def count(self, messages: Sequence[Message]) -> None:
        """One forecast stands for all of its issue, each in turn, since a replay should not have to encode them."""
        if forecasts := [message for message in messages if message.stream == "forecasts"]:
            self.forecast_bytes += len(forecasts) * len(forecasts[self._issues % len(forecasts)].to_json())
            self._issues += 1

    def stagger(self, rank: int) -> None:
        """Bring the next snapshot forward, or groups that were saved together would all have a long log together.

        Multiples of the golden ratio spread any number of ranks evenly between 0 and 1.
        """
        self._head_start = max(0.0, rank * _GOLDEN % 1 - self._progress())

    def is_due(self, saved: float, interval: timedelta, quiet_for: float) -> bool:
        """Each group's interval is shortened by up to a quarter, so that those started together drift apart."""
        age, period = time.time() - saved, interval.total_seconds() * (1 - self._shortening)
        earned = self._head_start + self._progress() >= 1
        if quiet_for >= LULL:
            return age > period or earned
        return age > 2 * period or (earned and self.work > REPLAY_UNDER_LOAD)

    def _progress(self) -> float:
        """The share of the way to the next snapshot."""
        by_volume = self.forecast_bytes / (OUTWEIGH * self._size)
        by_replay = self.work / (REPLAY_PER_MEGABYTE * self._size / 1e6)
        return min(max(by_volume, by_replay), self.work / REPLAY_IN_A_LULL)
