"""What is known of Open-Meteo's models."""

from typing import NamedTuple

from streamer.times import HOUR

LOWEST_WIND = 10
_MARCH_2024, _APRIL_2026, _MAY_2026 = 1710374400, 1775088000, 1778565600


class Model(NamedTuple):
    name: str
    domains: tuple[str, ...]
    """Its names in the metadata. A run is whole once all of them have it."""
    heights: tuple[int, ...]
    """Where the model itself gives wind, in metres. The service also offers others, which it only scales.

    None is above 200 m: the archive of runs stops there, and a backtest must learn from the heights that come live.
    """
    spacing: float
    """Of its grid, in degrees."""
    cycle: int
    delay: int
    """From initialisation to availability, at the late end of what is usual."""
    worldwide: bool = False
    archived_from: int = _APRIL_2026
    hindcast_until: int = 0
    """Archived runs that started before this may have been computed afterwards."""

    def heights_for(self, hub: float) -> list[int]:
        """10 m, and the nearest heights below and above a hub. Beyond the highest, the top two give the shear."""
        below, above = [h for h in self.heights if h <= hub], [h for h in self.heights if h >= hub]
        return sorted({LOWEST_WIND, *below[-1 if above else -2 :], *above[:1]})


_ICON = (10, 80, 120, 180)
_METEO_FRANCE = (10, 20, 50, 100, 150, 200)
_KNOWN = (
    Model("ecmwf_ifs", ("ecmwf_ifs",), (10, 100, 200), 0.07, 6 * HOUR, 8 * HOUR, True, _MARCH_2024, _MAY_2026),
    Model("ecmwf_ifs025", ("ecmwf_ifs025",), (10, 100), 0.25, 6 * HOUR, 9 * HOUR, True),
    Model("ecmwf_aifs025_single", ("ecmwf_aifs025_single",), (10, 100), 0.25, 6 * HOUR, 9 * HOUR, True),
    Model("ncep_gfs_global", ("ncep_gfs013", "ncep_gfs025"), (10, 80, 100), 0.125, 6 * HOUR, 8 * HOUR, True),
    Model("ncep_hrrr_conus", ("ncep_hrrr_conus",), (10, 80), 0.025, HOUR, 3 * HOUR),
    Model("icon_global", ("dwd_icon",), _ICON, 0.125, 6 * HOUR, 6 * HOUR, True),
    Model("icon_eu", ("dwd_icon_eu",), _ICON, 0.0625, 3 * HOUR, 5 * HOUR),
    Model("icon_d2", ("dwd_icon_d2",), _ICON, 0.02, 3 * HOUR, 3 * HOUR),
    Model("meteofrance_arpege_europe", ("meteofrance_arpege_europe",), _METEO_FRANCE, 0.1, 6 * HOUR, 6 * HOUR),
    Model("meteofrance_arpege_world", ("meteofrance_arpege_world025",), _METEO_FRANCE, 0.25, 6 * HOUR, 6 * HOUR, True),
    Model("meteofrance_arome_france", ("meteofrance_arome_france0025",), _METEO_FRANCE, 0.025, 3 * HOUR, 6 * HOUR),
    Model("dmi_harmonie_arome_europe", ("dmi_harmonie_arome_europe",), (10, 50, 100, 150), 0.02, 3 * HOUR, 4 * HOUR),
    Model("metno_nordic", ("metno_nordic_pp",), (10,), 0.01, HOUR, 3 * HOUR),
)
_ALIASES = {
    "gfs_global": "ncep_gfs_global",
    "gfs_hrrr": "ncep_hrrr_conus",
    "dwd_icon": "icon_global",
    "dwd_icon_global": "icon_global",
    "dwd_icon_eu": "icon_eu",
    "dwd_icon_d2": "icon_d2",
    "arpege_europe": "meteofrance_arpege_europe",
    "arpege_world": "meteofrance_arpege_world",
    "arome_france": "meteofrance_arome_france",
}
# Of other models, where it is not their own name.
_DOMAINS = {
    "arome_france_hd": "meteofrance_arome_france_hd",
    "gfs013": "ncep_gfs013",
    "gfs025": "ncep_gfs025",
    "gem_global": "cmc_gem_gdps_15km",
    "cmc_gem_gdps": "cmc_gem_gdps_15km",
    "gem_regional": "cmc_gem_rdps_10km",
    "cmc_gem_rdps": "cmc_gem_rdps_10km",
    "gem_hrdps_continental": "cmc_gem_hrdps",
}
MODELS = {model.name: model for model in _KNOWN}
MODELS |= {alias: MODELS[name]._replace(name=alias) for alias, name in _ALIASES.items()}


def find_model(name: str) -> Model:
    """Any other name gets cautious guesses; heights that it lacks come back empty."""
    return MODELS.get(name) or Model(name, (_DOMAINS.get(name, name),), (10, 80, 100, 120), 0.02, 6 * HOUR, 12 * HOUR)


def is_from_open_meteo(source: str) -> bool:
    return source in MODELS or source.replace("_", "-").startswith("open-meteo")
