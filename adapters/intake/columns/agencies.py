"""Weather services' layouts, whose short names and units are certain only in each other's company."""

from collections.abc import Sequence
from typing import NamedTuple


class Known(NamedTuple):
    field: str
    unit: str | None = None
    """An empty text where the service has used several."""
    codes: tuple[float, ...] = ()
    part: int | None = None


class AgencyLayout(NamedTuple):
    signature: tuple[str, ...] = ()
    columns: tuple[tuple[str, Known], ...] = ()
    time: tuple[str, ...] = ()
    zone: str | None = None


# KNMI and DWD write north as 360, a calm as 0, and a variable direction as 990.
_VANE = Known("direction", "degrees", (0, 990))
_TENTHS = Known("speed", "0.1 m/s")
_METRES = Known("speed", "m/s")
_DWD = (("f", _METRES), ("ff_10", _METRES), ("d", _VANE), ("dd_10", _VANE))
_KNMI = (("fh", _TENTHS), ("ff", _TENTHS), ("dd", _VANE), ("p", Known("pressure", "0.1 hPa")), ("u", Known("")))
_ISD = (
    ("wnd", Known("direction", "degrees", (999,), 0)),
    ("wnd", Known("speed", "0.1 m/s", (9999,), 3)),
    ("slp", Known("pressure", "0.1 hPa", (99999,), 0)),
)
_LCD = (
    ("hourlywindspeed", Known("speed", "")),
    ("hourlystationpressure", Known("")),
    ("hourlysealevelpressure", Known("")),
)
_LAYOUTS = (
    AgencyLayout(("stn", "yyyymmdd", "hh"), _KNMI, zone="UTC"),
    AgencyLayout(("stations_id", "mess_datum"), _DWD),
    # NOAA: buoys (NDBC), the Integrated Surface Database, and Local Climatological Data.
    AgencyLayout(("yy", "mm", "dd", "hh", "wspd"), (("wspd", _METRES),), ("yy", "mm", "dd", "hh", "mm"), "UTC"),
    AgencyLayout(
        ("yyyy", "mm", "dd", "hh", "wspd", "gst"), (("wspd", _METRES),), ("yyyy", "mm", "dd", "hh", "mm"), "UTC"
    ),
    *(
        AgencyLayout((year, "mm", "dd", "hh", "spd", "gdr"), (("spd", _METRES),), (year, "mm", "dd", "hh", "mm"), "UTC")
        for year in ("yy", "yyyy")
    ),
    AgencyLayout(("station", "date", "wnd"), _ISD, zone="UTC"),
    AgencyLayout(("station", "date", "hourlywindspeed"), _LCD),
    # Airport reports from the Iowa Environmental Mesonet.
    AgencyLayout(("station", "drct", "sknt"), (("sknt", Known("speed", "knots")),)),
    # Anyone's, in which `MM` is the month before the day and the minute after the hour.
    *(
        AgencyLayout((year, "mm", "dd", "hh"), (("dd", Known("")),), (year, "mm", "dd", "hh", "mm"))
        for year in ("yy", "yyyy")
    ),
)


def find_layout(lower_names: Sequence[str]) -> AgencyLayout:
    return next(
        (layout for layout in _LAYOUTS if all(name in lower_names for name in layout.signature)), AgencyLayout()
    )
