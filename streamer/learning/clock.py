"""The time of day and of year as inputs."""

from math import cos, sin, tau

from streamer.times import DAY, YEAR

DAILY_WAVES = ("day sin", "day cos", "half-day sin", "half-day cos")
CLOCK = (*DAILY_WAVES, "year sin", "year cos", *(f"season {i}" for i in range(4)))


def clock(time: int) -> list[float]:
    """The last four let the daily cycle change with the season."""
    day, year = tau * (time % DAY) / DAY, tau * (time % YEAR) / YEAR
    day_sin, day_cos, year_sin, year_cos = sin(day), cos(day), sin(year), cos(year)
    seasons = day_sin * year_sin, day_sin * year_cos, day_cos * year_sin, day_cos * year_cos
    return [day_sin, day_cos, sin(2 * day), cos(2 * day), year_sin, year_cos, *seasons]
