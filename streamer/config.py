"""The settings of one group, and the limits on its size."""

from collections import Counter
from datetime import timedelta
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import (
    AwareDatetime,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    WithJsonSchema,
    field_validator,
    model_validator,
)

from streamer.records import SOURCE_NAME
from streamer.times import DAY, HOUR, MINUTE, format_duration, on_the_clock, parse_duration

MAX_SITES = 200
MAX_LEADS = 360
MAX_HORIZON = 10 * DAY
# Measurements say nothing about times further off than this, so those leads rest on the weather alone.
NEAR_HORIZON = 48 * HOUR
# The default leads of a longer horizon: up to each lead, this far apart.
THINNING = ((6 * HOUR, 10 * MINUTE), (3 * DAY, HOUR), (5 * DAY, 3 * HOUR), (MAX_HORIZON, 6 * HOUR))
MAX_SITE_NAME = 200
MAX_QUANTILES = 21
# Paths × leads. At up to nine bytes a value, a message stays within the megabyte that a broker takes by default.
MAX_PATHS, MAX_PATH_VALUES = 1000, 100_000
# The near-term learners hold every forecast until its outcome is known: sites × leads × steps, up to `NEAR_HORIZON`.
MAX_OPEN_FORECASTS = 4_000_000

# Every estimator, in the order in which they run, and whether it runs by default.
ESTIMATOR_NAMES = {
    "persistence": True,
    "aclms": True,
    "clms": False,
    "wiener": True,
    "wiener_stationary": False,
    "wiener_quasi_stationary": False,
    "var": False,
    "svr_ukf": True,
    "ar": False,
    "ar_kalman": False,
    "ann": False,
    "svr": False,
    "learner": True,
    "power_curve": True,
    "weather_model": True,
    "pressure_model": True,
    "soa": False,
    "gabor1": False,
    "gabor2": False,
}
DEFAULT_ESTIMATORS = tuple(name for name, by_default in ESTIMATOR_NAMES.items() if by_default)


def seconds(duration: timedelta) -> int:
    return int(duration.total_seconds())


def _read_duration(value: Any) -> timedelta:
    if isinstance(value, timedelta):
        if value < timedelta(0) or value.microseconds:
            raise ValueError("a duration is a whole number of seconds, zero or more")
        return value
    return timedelta(seconds=parse_duration(str(value)))


Duration = Annotated[
    timedelta,
    BeforeValidator(_read_duration),
    PlainSerializer(lambda duration: format_duration(seconds(duration)), return_type=str),
    WithJsonSchema({"type": "string", "pattern": r"^\d+(\.\d+)? ?(s|min|h|d)$"}),
]


class Table(BaseModel):
    """A table of settings: fixed once read, and an unknown key is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)


class Site(Table):
    """A turbine, farm, mast or station."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    site: str = Field(min_length=1, max_length=MAX_SITE_NAME)
    """The name that its measurements carry."""
    latitude: float | None = Field(default=None, ge=-90, le=90)
    """Degrees north. Coordinates choose a site's neighbours and place it in a pressure field."""
    longitude: float | None = Field(default=None, ge=-180, le=360)
    """Degrees east."""
    capacity: float | None = Field(default=None, gt=0)
    """Rated power, in the unit of `power`. Without it, the highest sustained power so far stands in."""
    cut_out: float = Field(default=25.0, gt=0)
    """The speed in m/s at which it shuts down, assumed until its own data shows otherwise."""
    hub_height: float = Field(default=100.0, ge=1, le=1000)
    """Metres above ground. A weather model's wind at several heights is read at this one."""


class RampConfig(Table):
    """What counts as a ramp, and how readily one is warned of."""

    window: Duration = timedelta(hours=3)
    """The ramp signal is the mean over this long after a time, less the mean over this long up to it."""
    threshold: float = Field(default=0.15, gt=0, lt=1)
    """The size of a power ramp, as a share of capacity."""
    speed_threshold: float = Field(default=2.0, gt=0)
    """The size of a speed ramp in m/s, for sites without power."""
    warn_at: float = Field(default=0.35, gt=0, lt=1)
    """The probability that raises a warning. Lower misses fewer ramps; higher gives fewer false alarms."""
    warn_for: Literal["all", "total"] = "all"
    """Whose warnings are published: every site's and the total's, or only those of the group's total power."""


class ConditionsConfig(Table):
    """The total-variation windows."""

    window: Duration | None = None
    """The length of a window. The default follows the step."""


class SourceReset(Table):
    """Discards what a group has learned about one weather source, once."""

    source: str = Field(pattern=SOURCE_NAME)
    """The source's name."""
    at: AwareDatetime
    """When. It learns anew from the runs that become known from then on."""


class GroupConfig(Table):
    """Sites on one time step that are forecast together."""

    step: Duration
    """The time between samples. It must divide a day."""
    sites: tuple[Site, ...] = Field(min_length=1, max_length=MAX_SITES)
    """The sites, as tables or bare names."""
    stamps: Literal["end", "start"] = "end"
    """Which end of its step a time names. Restrictions and schedules follow it."""
    horizon: Duration = timedelta(hours=6)
    """How far ahead to forecast. Left out, it stretches to the longest of `leads`."""
    leads: tuple[Duration, ...] | None = Field(default=None, min_length=1)
    """The leads to publish. The default is every step or, for a horizon over 48 h, ever fewer with distance."""
    issue_every: Duration | None = None
    """Forecast by the clock, this often, whether or not measurements have come. Left out: once per closed step."""
    issue_offset: Duration = timedelta(0)
    """With `issue_every`: the first issue time of a day, from midnight."""
    issue_timezone: str | None = None
    """With `issue_every`: the zone whose clock the issue times follow, such as Europe/Berlin. Left out: UTC."""
    reissue: bool = False
    """The daemon also forecasts within a minute of a new restriction or weather run, between the usual times."""
    grace: Duration = timedelta(minutes=2)
    """How long a step waits for silent sites."""
    quantiles: tuple[Annotated[float, Field(ge=0.001, le=0.999)], ...] = Field(
        default=(0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95), min_length=1, max_length=MAX_QUANTILES
    )
    """The quantile levels to publish."""
    scenarios: int | None = Field(default=None, ge=10, le=MAX_PATHS)
    """How many paths of the total's delivered power to publish at each issue. Left out: none."""
    estimators: tuple[str, ...] = DEFAULT_ESTIMATORS
    """The estimators to run, score and blend. Persistence always runs."""
    publish_estimators: bool = False
    """Add each estimator's own forecast to the forecast messages."""
    nwp_delay: Duration = timedelta(0)
    """Added to a weather-model run's `issued`, where that is its nominal time and not when it arrived."""
    source_resets: tuple[SourceReset, ...] = ()
    """Weather sources that are to learn anew."""
    pressure_delay: Duration = timedelta(0)
    """As `nwp_delay`, for pressure fields."""
    ramps: RampConfig = RampConfig()
    conditions: ConditionsConfig = ConditionsConfig()

    @field_validator("sites", mode="before")
    @classmethod
    def _names_are_sites(cls, sites: Any) -> Any:
        if isinstance(sites, list | tuple):
            return [{"site": site} if isinstance(site, str | int) else site for site in sites]
        return sites

    @field_validator("sites")
    @classmethod
    def _sites_in_name_order(cls, sites: tuple[Site, ...]) -> tuple[Site, ...]:
        """Sorting makes the output independent of the order in which sites are listed."""
        name, count = Counter(site.site for site in sites).most_common(1)[0]
        if count > 1:
            raise ValueError(f"site {name!r} is listed {count} times")
        return tuple(sorted(sites, key=lambda site: site.site))

    @field_validator("leads", "quantiles")
    @classmethod
    def _ascending(cls, values: tuple[Any, ...] | None) -> tuple[Any, ...] | None:
        return values and tuple(sorted(set(values)))

    @field_validator("estimators")
    @classmethod
    def _registered(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        for name in names:
            if name not in ESTIMATOR_NAMES:
                raise ValueError(f"unknown estimator {name!r}; choose from {', '.join(ESTIMATOR_NAMES)}")
        return tuple(name for name in ESTIMATOR_NAMES if name in names or name == "persistence")

    @field_validator("issue_timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        try:
            return name if name is None else ZoneInfo(name).key
        except (KeyError, ValueError, OSError):
            raise ValueError(f"{name!r} is not a time zone; write a name such as Europe/Berlin") from None

    @model_validator(mode="after")
    def _fits_the_grid(self) -> Self:
        step = seconds(self.step)
        if step < 10 or DAY % step:
            raise ValueError(f"step {format_duration(step)} must be at least 10s and divide a day")
        if "horizon" not in self.model_fields_set:
            object.__setattr__(self, "horizon", max([-(-self.horizon // self.step) * self.step, *(self.leads or ())]))
        horizon = seconds(self.horizon)
        if not step <= horizon <= MAX_HORIZON:
            raise ValueError(f"horizon {format_duration(horizon)} must lie between one step and 10d")
        for lead in map(seconds, self.leads or ()):
            if lead % step or not 0 < lead <= horizon:
                raise ValueError(
                    f"lead {format_duration(lead)} must be a whole number of {format_duration(step)} steps, "
                    f"within the horizon of {format_duration(horizon)}"
                )
        published = self.published_leads()
        if len(published) > MAX_LEADS:
            raise ValueError(f"{len(published)} leads are over the limit of {MAX_LEADS}; list fewer in `leads`")
        if (self.scenarios or 0) * len(published) > MAX_PATH_VALUES:
            raise ValueError(
                f"with {len(published)} leads, `scenarios` can be at most {MAX_PATH_VALUES // len(published)}"
            )
        if self.reissue and published[0] * step > max(step, HOUR):
            raise ValueError("reissue needs a lead of one step or at most 1h, or the hours before it would stay stale")
        # Warnings add a forecast for every hour, and ramp probabilities stay open for a window more.
        near = min(horizon, NEAR_HORIZON)
        leads = min(sum(lead * step <= near for lead in published) + near // HOUR, near // step)
        if len(self.sites) * leads * (max(near, seconds(self.ramps.window)) // step) > MAX_OPEN_FORECASTS:
            raise ValueError(
                f"sites × leads × steps in the horizon is over the limit of {MAX_OPEN_FORECASTS:,}; "
                "list fewer `leads` or split the group"
            )
        if self.conditions.window is not None and not 10 <= self.conditions.window // self.step <= 1440:
            raise ValueError(f"conditions.window must hold from 10 to 1,440 steps of {format_duration(step)}")
        if not 0 < seconds(self.ramps.window) <= DAY:
            raise ValueError("ramps.window must be above zero and at most 24h")
        return self

    @model_validator(mode="after")
    def _issues_on_the_grid(self) -> Self:
        if self.issue_every is None:
            if self.issue_offset or self.issue_timezone:
                raise ValueError(f"{'issue_offset' if self.issue_offset else 'issue_timezone'} needs issue_every")
            return self
        every, step = seconds(self.issue_every), format_duration(seconds(self.step))
        if not every or self.issue_every % self.step:
            raise ValueError(f"issue_every must be one or more whole steps of {step}")
        if DAY % every and every % DAY:
            raise ValueError("issue_every must divide a day or be whole days, so that issues keep their time of day")
        if self.issue_offset % self.step:
            raise ValueError(f"issue_offset must be a whole number of {step} steps")
        return self

    def published_leads(self) -> list[int]:
        """In steps."""
        step, horizon = seconds(self.step), self.horizon // self.step
        if self.leads:
            return [lead // self.step for lead in self.leads]
        if seconds(self.horizon) <= NEAR_HORIZON:
            return list(range(1, horizon + 1))
        strides = [(min(until // step, horizon), max(1, round(spacing / step))) for until, spacing in THINNING]
        return sorted({1, horizon, *(lead for last, stride in strides for lead in range(stride, last + 1, stride))})

    def step_start(self, time: int) -> int:
        """When the step that is stamped `time` begins."""
        return time if self.stamps == "start" else time - seconds(self.step)

    def issue_times(self, after: int, until: int) -> Any:
        """The issue times in (after, until], as a range or as `ZoneTimes`. There are none without `issue_every`."""
        if self.issue_every is None:
            return range(0)
        every, offset = seconds(self.issue_every), seconds(self.issue_offset)
        if self.issue_timezone:
            return on_the_clock(self.issue_timezone, every, offset, seconds(self.step), after, until)
        return range(after + every - (after - offset) % every, until + 1, every)
