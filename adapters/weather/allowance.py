"""Open-Meteo's limits on calls. Each count starts anew on the minute, hour or day, in UTC."""

from streamer.times import DAY, HOUR, MINUTE

FREE_CALLS = {MINUTE: 600, HOUR: 5_000, DAY: 10_000}
# The service clears its counts on a timer that fires once a minute.
_CLEARING = {MINUTE: 5, HOUR: MINUTE + 5, DAY: MINUTE + 5}


def cost(locations: int, variables: int, days: float) -> float:
    return locations * max(1.0, variables / 10 * max(1.0, days / 14))


def renewed_at(window: int, now: float) -> float:
    return (now // window + 1) * window + _CLEARING[window]


class Allowance:
    """What this process has used. Others at the same address count too, so the service may still say no."""

    def __init__(self, limits: dict[int, int]) -> None:
        self._limits = limits
        self._used = dict.fromkeys(limits, (0.0, 0.0))

    def spend(self, calls: float, now: float) -> int | None:
        """Count the calls if they fit. If not, gives the longest window that has no room for them."""
        used = {window: count if since == now // window else 0 for window, (since, count) in self._used.items()}
        if full := [window for window, count in used.items() if count and count + calls > self._limits[window]]:
            return max(full)
        self._used = {window: (now // window, count + calls) for window, count in used.items()}
        return None
