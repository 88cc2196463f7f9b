"""Saved Open-Meteo replies, as the runs of the sites that lie at their locations."""

import re
from collections import defaultdict
from collections.abc import Iterator
from math import inf

import numpy as np

from adapters.errors import UserError
from adapters.grids.points import NEAR_KM, Places, distance_km
from adapters.intake.columns.header import NotDataError
from adapters.intake.values.stamps import read_stamp
from adapters.weather.reply import BadReply, Row, read_reply
from streamer.records import WeatherWind
from streamer.times import DAY, HOUR, format_time

UNNAMED_MODEL = "open-meteo"
_LONGEST_RUN = 17 * DAY
_ISSUED = re.compile(rb'"issued"\s*:\s*(?:"([^"]*)"|(\d+))')


class Replies:
    """Of the locations of one source and run, a site takes the nearest, whichever file holds it."""

    def __init__(self, places: Places) -> None:
        self.places = places
        self.doubts: dict[str, list[str]] = {}
        """By source."""
        self._nearest: dict[str, dict[tuple[int, str], tuple[float, list[Row]]]] = defaultdict(dict)

    def add(self, file: str, body: bytes, source: str | None, issued: int | None) -> list[str]:
        """Take a reply, and give the sources in it. `source` names the values whose variables name no model."""
        try:
            locations = read_reply(body, source or UNNAMED_MODEL)
        except BadReply as error:
            raise NotDataError(f"{file}: {error}") from None
        rows = [row for location in locations for row in location.rows if row.height]
        if not rows:
            raise NotDataError(f"{file}: the reply has no wind and no temperature.")
        issued = _carried_issue(file, body) if issued is None else issued
        models = sorted({str(row.model) for row in rows})
        if doubt := _check_times(file, issued, [row.time for row in rows]):
            self.doubts.setdefault(models[0], [doubt])
        for location in locations:
            for model in models:
                # The hours before a reply was fetched are joined from older runs; one is kept, to interpolate from.
                own = [row for row in location.rows if row.model == model and row.height and row.time > issued - HOUR]
                for site, place in self.places.items() if own else ():
                    km = float(distance_km(place, np.array(location.latitude), np.array(location.longitude)))
                    least, known = self._nearest[model].get((issued, site), (inf, []))
                    if km <= min(least, NEAR_KM):
                        self._nearest[model][issued, site] = km, known + own if km == least else own
        return models

    def records(self, source: str) -> Iterator[WeatherWind]:
        for (issued, site), (_, rows) in self._nearest[source].items():
            # Two sites in one cell make the service repeat it.
            for row in {repr(row): row for row in rows}.values():
                yield WeatherWind(issued, row.time, site, row.speed, row.direction, source, row.height, row.temperature)


def _carried_issue(file: str, body: bytes) -> int:
    texts = {(quoted or bare).decode(errors="replace") for quoted, bare in _ISSUED.findall(body)}
    if not texts:
        raise UserError(
            f"{file}: a reply does not say when its run became available. Give the time at which it was fetched, "
            f'as in --nwp {file}@2026-06-01T06:00Z, or as a key "issued" in the file.'
        )
    stamps = [read_stamp(text, None, None) for text in texts]
    if not all(isinstance(stamp, int) for stamp in stamps):
        raise UserError(f'{file}: its "issued" is not a time with an offset; write it as "2026-06-01T06:00Z".')
    return max(stamp for stamp in stamps if isinstance(stamp, int))


def check_reach(file: str, issued: int, time: int) -> None:
    if time > issued + _LONGEST_RUN:
        raise UserError(
            f"{file}: no run of {format_time(issued)} reaches to {format_time(time)}; an archive is not a forecast."
        )


def _check_times(file: str, issued: int, times: list[int]) -> str | None:
    when = format_time(issued)
    if max(times) <= issued - HOUR:
        raise UserError(f"{file}: the reply ends at {format_time(max(times))}, so it forecast nothing at {when}.")
    check_reach(file, issued, max(times))
    if min(times) >= issued:
        return (
            f"{file}: a reply starts before it is fetched, but this one starts at {format_time(min(times))} and is "
            f"taken as known at {when}. If it was not, forecasts look ahead."
        )
    return None
