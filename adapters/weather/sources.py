"""What is asked of a model for a group, and the records that its answer gives: wind at its sites, or pressure."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from math import ceil, cos, isnan, nan, radians
from statistics import fmean

import numpy as np

from adapters.errors import UserError
from adapters.weather.allowance import cost
from adapters.weather.client import Client, Failure, ModelRun, Point, Query
from adapters.weather.config import WeatherConfig
from adapters.weather.models import Model, find_model
from adapters.weather.repeats import PointSeries
from adapters.weather.reply import Location, Row
from streamer.config import GroupConfig, Site, seconds
from streamer.records import PressureField, WeatherWind
from streamer.times import DAY, HOUR, format_duration

# The engine looks at the weather this far beyond a lead.
MARGIN = 6 * HOUR
POINTS_IN_A_REQUEST = 125
GRID_SIDE = 11
FIELD_INTERVAL = 3 * HOUR

Part = list[WeatherWind] | list[PressureField]
"""One site's rows, or a group's fields: 200 kB of log at the most."""
Cells = dict[Point, Location]


class FeedSource(ABC):
    name: str
    variables: list[str]
    points: dict[str, list[Point]]
    """For each group that has coordinates."""

    def __init__(self, model: Model, groups: Mapping[str, GroupConfig]) -> None:
        self.model, self._groups = model, groups

    def reach(self, run: ModelRun, group: str | None = None) -> int:
        """How far beyond its arrival a run must go, to serve even if the next one never comes."""
        horizon = max(seconds(self._groups[name].horizon) for name in ([group] if group else self._groups))
        return 2 * run.cycle + horizon + MARGIN

    def is_stale(self, run: ModelRun, now: float) -> bool:
        """Whether two more runs should have come by now."""
        return now > run.start + self.model.delay + 2 * run.cycle

    def calls(self) -> float:
        """The cost of one run for all groups. No horizon is long enough to raise it."""
        return cost(len({point for points in self.points.values() for point in points}), len(self.variables), 1)

    async def fetch(
        self, client: Client, group: str, run: ModelRun, cells: Cells, archived_until: int | None = None
    ) -> None:
        """Add the group's cells to those of the same run that other groups have fetched."""
        query = self._query(client, run, archived_until)
        wanted = [point for point in self.points[group] if point not in cells]
        for start in range(0, len(wanted), POINTS_IN_A_REQUEST):
            points = wanted[start : start + POINTS_IN_A_REQUEST]
            cells.update(zip(points, await client.forecast(query, points), strict=True))
        found = [cells[point] for point in self.points[group]]
        if all(isnan(cell.latitude) for cell in found):
            raise Failure("outside", f"{self.model.name} does not cover the sites.")
        if not any(self._is_of_use(row) and row.time > run.start for cell in found for row in cell.rows):
            if len(found) > 1:  # only for a single location does the service say that it lies outside
                await client.forecast(query, self.points[group][:1])
            raise Failure("nulls", f"{self.model.name} gave no values of {self.variables[0]}.")

    async def fetch_one(self, client: Client, point: Point, run: ModelRun) -> Location:
        return (await client.forecast(self._query(client, run), [point]))[0]

    def series(self, cell: Location) -> PointSeries:
        """Enough of a cell's values to know them again: those of its highest level."""
        by_time = {row.time: self._value(row) for row in cell.rows if self._is_of_use(row)}
        return PointSeries(np.array(list(by_time)), np.array(list(by_time.values())))

    @abstractmethod
    def parts(self, group: str, run: ModelRun, issued: int, cells: Cells) -> list[Part]: ...

    @abstractmethod
    def lacks(self, group: str, cells: Cells) -> str | None:
        """A sentence on what was asked for and did not come."""

    @abstractmethod
    def _value(self, row: Row) -> float: ...

    def _is_of_use(self, row: Row) -> bool:
        return not isnan(self._value(row))

    def _query(self, client: Client, run: ModelRun, archived_until: int | None = None) -> Query:
        until = (archived_until or int(client.clock())) + self.reach(run)
        return Query(self.name, self.model.name, self.variables, until, archived_until and run.start)


class Wind(FeedSource):
    def __init__(self, model: Model, groups: Mapping[str, GroupConfig]) -> None:
        super().__init__(model, groups)
        self.name = model.name
        located = {name: placed(group) for name, group in groups.items()}
        by_cell: defaultdict[Point, list[tuple[Site, Point]]] = defaultdict(list)
        for site, (latitude, longitude) in (pair for pairs in located.values() for pair in pairs):
            by_cell[round(latitude / model.spacing), round(longitude / model.spacing)].append(
                (site, (latitude, longitude))
            )
        self._point_of = {site.site: _centre([p for _, p in cell]) for cell in by_cell.values() for site, _ in cell}
        self._sites = {name: [site for site, _ in pairs] for name, pairs in located.items() if pairs}
        self.points = {name: sorted({self._point_of[s.site] for s in sites}) for name, sites in self._sites.items()}
        heights = {h for sites in self._sites.values() for site in sites for h in model.heights_for(site.hub_height)}
        self.variables = [f"wind_{kind}_{h}m" for h in sorted(heights)[::-1] for kind in ("speed", "direction")]
        self.variables.append("temperature_2m")

    def parts(self, group: str, run: ModelRun, issued: int, cells: Cells) -> list[Part]:
        until = issued + self.reach(run, group)

        def of_site(site: Site) -> Iterator[WeatherWind]:
            heights = self.model.heights_for(site.hub_height)
            for _, height, time, speed, direction, temperature, _ in cells[self._point_of[site.site]].rows:
                if run.start <= time <= until and (height in heights or not isnan(temperature)):
                    yield WeatherWind(issued, time, site.site, speed, direction % 360, self.name, height, temperature)

        return [list(of_site(site)) for site in self._sites[group]]

    def lacks(self, group: str, cells: Cells) -> str | None:
        missing: defaultdict[str, list[str]] = defaultdict(list)
        for site in self._sites[group]:
            given = {row.height for row in cells[self._point_of[site.site]].rows if self._is_of_use(row)}
            if lacking := [f"{h} m" for h in self.model.heights_for(site.hub_height) if h not in given]:
                missing[" or ".join(lacking)].append(site.site)
        gaps = [f"at {heights} for {_some(sites)}" for heights, sites in missing.items()]
        return f"{self.name} gave no wind {', nor '.join(gaps)}." if gaps else None

    def _value(self, row: Row) -> float:
        return row.speed


class Pressure(FeedSource):
    name, variables = "pressure", ["pressure_msl"]

    def __init__(self, model: Model, groups: Mapping[str, GroupConfig]) -> None:
        super().__init__(model, groups)
        self._axes = {name: _grid([p for _, p in pairs]) for name, group in groups.items() if (pairs := placed(group))}
        self.points = {name: [(y, x) for y in rows for x in columns] for name, (rows, columns) in self._axes.items()}

    def parts(self, group: str, run: ModelRun, issued: int, cells: Cells) -> list[Part]:
        latitudes, longitudes = map(np.array, self._axes[group])
        until = issued + self.reach(run, group) + FIELD_INTERVAL
        fields: defaultdict[int, np.ndarray] = defaultdict(lambda: np.full((len(latitudes), len(longitudes)), nan))
        for index, point in enumerate(self.points[group]):
            for row in filter(self._is_of_use, cells[point].rows):
                if run.start <= row.time <= until and row.time % FIELD_INTERVAL == 0:
                    fields[row.time].flat[index] = row.pressure
        return [[PressureField(issued, time, latitudes, longitudes, fields[time]) for time in sorted(fields)]]

    def lacks(self, group: str, cells: Cells) -> str | None:
        empty = sum(not cells[point].rows for point in self.points[group])
        return f"{self.model.name} has no pressure at {empty} of {len(self.points[group])} points." if empty else None

    def _value(self, row: Row) -> float:
        return row.pressure


def sources_of(config: WeatherConfig, groups: Mapping[str, GroupConfig]) -> list[FeedSource]:
    """Pressure comes from the first worldwide model, since a regional one may end within the grid."""
    models = list(map(find_model, config.models))
    sources: list[FeedSource] = [Wind(model, groups) for model in models]
    if not sources[0].points:
        raise UserError("[weather] needs sites with a latitude and a longitude; add them to the sites table.")
    if config.pressure:
        sources.append(Pressure(max(models, key=lambda model: model.worldwide), groups))
    return sources


def calls_a_day(sources: Sequence[FeedSource], cycles: Mapping[str, int] | None = None) -> int:
    """`cycles` has the time between runs of the sources for which the service has stated it."""
    return round(sum(one.calls() * DAY / (cycles or {}).get(one.name, one.model.cycle) for one in sources))


def cautions(config: WeatherConfig, groups: Mapping[str, GroupConfig]) -> Iterator[str]:
    """What a user should know before any fetch."""
    if config.is_free_tier:
        yield "Open-Meteo's free tier is for non-commercial use only; for other use, set weather.api_key_file."
    for name, group in groups.items():
        if unplaced := [site.site for site in group.sites if site.latitude is None or site.longitude is None]:
            yield f"No weather is fetched for {_some(unplaced)} in {name}, for lack of a latitude and a longitude."
        for key in ("nwp_delay", "pressure_delay") if config.pressure else ("nwp_delay",):
            if delay := seconds(getattr(group, key)):
                yield (
                    f"groups.{name}.{key} holds each fetched run back by a further {format_duration(delay)}, though "
                    "its `issued` is already when it arrived. Remove it, and add the delay to your own runs' `issued`."
                )


def placed(group: GroupConfig) -> list[tuple[Site, Point]]:
    return [
        (site, (site.latitude, (site.longitude + 180) % 360 - 180))
        for site in group.sites
        if site.latitude is not None and site.longitude is not None
    ]


def _centre(points: Sequence[Point]) -> Point:
    return fmean(latitude for latitude, _ in points), fmean(longitude for _, longitude in points)


def _grid(points: Sequence[Point]) -> tuple[list[float], list[float]]:
    """Axes with steps of about 110 km, or more for a wide group. Half degrees fall on the models' own points."""
    latitudes = [latitude for latitude, _ in points]
    longitudes = [(x - points[0][1] + 180) % 360 - 180 + points[0][1] for _, x in points]  # across the date line too

    def axis(values: list[float], least_step: float) -> list[float]:
        step = max(round(2 * least_step), ceil(2 * (max(values) - min(values)) / (GRID_SIDE - 5))) / 2
        middle = round((min(values) + max(values)) / 2 / step) * step
        return [middle + step * (i - GRID_SIDE // 2) for i in range(GRID_SIDE)]

    rows = [latitude for latitude in axis(latitudes, 1) if abs(latitude) < 90]
    return rows, axis(longitudes, 1 / max(cos(radians(fmean(latitudes))), 0.1))


def _some(names: list[str]) -> str:
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")
