"""Tells a batch or a history, whose stamps run faster than the clock, from a live feed, however late that is."""

from math import inf

# Half the shortest step, in seconds.
LEAST_GAIN = 5


class CatchUp:
    """A sender gains when it is less far behind than ever before. After a silence of over `pause` it starts anew."""

    def __init__(self, pause: float = inf) -> None:
        self._pause = pause
        self.senders: dict[str, tuple[float, float]] = {}
        """When each was last heard, and its least delay."""

    def gains(self, sender: str, stamp: int, arrived: float) -> bool:
        heard, least = self.senders.get(sender, (arrived, inf))
        gained = arrived - heard > self._pause or arrived - stamp <= least - LEAST_GAIN
        self.senders[sender] = max(heard, arrived), arrived - stamp if gained else least
        return gained
