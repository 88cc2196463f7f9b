"""The models that a new config starts with."""

from collections.abc import Mapping

from adapters.weather.allowance import FREE_CALLS
from adapters.weather.config import WeatherConfig
from adapters.weather.models import find_model
from adapters.weather.sources import calls_a_day, placed, sources_of
from streamer.config import GroupConfig
from streamer.times import DAY

_ICON_EU_LATITUDES, _ICON_EU_LONGITUDES = (29.5, 70.5), (-23.5, 62.5)


def propose_models(groups: Mapping[str, GroupConfig]) -> list[str]:
    """One of each of three weather centres, whose errors differ most. Each covers all sites, and reaches five days."""
    points = [point for group in groups.values() for _, point in placed(group)]
    (south, north), (west, east) = _ICON_EU_LATITUDES, _ICON_EU_LONGITUDES
    in_europe = points and all(south < y < north and west < x < east for y, x in points)
    return ["ecmwf_ifs025", "icon_eu" if in_europe else "icon_global", "ncep_gfs_global"]


def cost_of(models: list[str], groups: Mapping[str, GroupConfig]) -> str:
    """As a sentence."""
    if not any(map(placed, groups.values())):
        calls = sum(DAY // find_model(name).cycle for name in models)
        return f"These models need {calls} calls a day for each grid cell that has a site."
    calls = calls_a_day(sources_of(WeatherConfig(models=tuple(models)), groups))
    remedy = "; set a key, or list fewer" if calls > FREE_CALLS[DAY] else ""
    return f"These models need about {calls:,} calls a day, and the free tier allows {FREE_CALLS[DAY]:,}{remedy}."
