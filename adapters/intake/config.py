"""The `[input]` table: how users' columns, units and times map onto the contract's."""

from datetime import timedelta
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, ConfigDict, Field, field_validator

from adapters.intake.values.stamps import DateOrder, find_zone
from adapters.intake.values.units import QUANTITIES, UNITS, find_unit
from streamer.config import MAX_SITE_NAME, Duration, Table, seconds
from streamer.times import HOUR


def _known_zone(name: str) -> str:
    find_zone(name)
    return name


ZoneName = Annotated[str, AfterValidator(_known_zone)]


Status = Literal["active", "cancelled", "finished", "ignored"]
SiteField = Literal["site", "latitude", "longitude", "capacity", "cut_out", "hub_height", "turbines", "unit"]
SiteUnit = Literal["capacity", "cut_out", "hub_height", "longitude"]
RestrictionUnit = Literal["available", "unavailable", "limit", "capacity", "duration"]
RestrictionField = Literal[
    "id", "revision", "issued", "site", "group", "from", "until", "duration", "date", "zone",
    "available", "unavailable", "limit", "capacity", "unit", "cancelled", "status",
]  # fmt: skip


class _WindColumns(Table):
    time: str | tuple[str, ...] | None = None
    """One column, or several that make the time together, such as a date and an hour."""
    zone: str | None = None
    """In a file, each row's own time zone."""
    site: str | None = None
    speed: str | None = None
    direction: str | None = None
    u: str | None = None
    """The eastward part of the wind. With `v`, it stands in for speed and direction."""
    v: str | None = None


class Columns(_WindColumns):
    """The column or JSON key of each field. Left out, it is recognised; "" ignores it; `{site}` marks a wide table."""

    speed_std: str | None = None
    power: str | None = None
    pressure: str | None = None
    curtailed: str | None = None
    available: str | None = None
    temperature: str | None = None
    """That of the air outside."""
    arrived: str | tuple[str, ...] | None = None
    """In a file, when each row became known."""


class NwpColumns(_WindColumns):
    """The same for weather-model wind."""

    issued: str | tuple[str, ...] | None = None
    lead: str | None = None
    """The time since `issued`, in place of `time`."""
    source: str | None = None
    """The name of the weather model, or of whoever made a power forecast."""
    height: str | None = None
    temperature: str | None = None
    power: str | None = None


class _WindUnits(Table):
    speed: str | None = None
    """m/s, km/h, knots, mph, ft/s or cm/s, with an optional scale as in "0.1 m/s"."""
    direction: str | None = None
    """degrees, signed degrees (−180 to 180) or radians."""
    power: str | None = None
    """W, kW, MW or GW, or an energy with the time that it covers, as in "MWh/15min". It is converted to kW."""


class Units(_WindUnits):
    """The unit of each field. Left out, it is the header's, or else the contract's."""

    pressure: str | None = None
    """hPa, Pa, kPa, bar, inHg or mmHg."""
    temperature: str | None = None
    """C, K or F."""


class NwpUnits(_WindUnits):
    """The same for weather-model wind."""

    lead: str | None = None
    """h, min or s."""
    height: str | None = None
    """m or ft."""
    temperature: str | None = None
    """C, K or F."""


class _Input(Table):
    """What can be said of every kind of table."""

    sheet: str | None = None
    """The sheet to read in a workbook."""
    where: dict[str, tuple[str, ...]] = {}
    """In a file, the values that a column must have for a row to be read. "*" is any."""

    @field_validator("units", check_fields=False)
    @classmethod
    def _known(cls, units: Any) -> Any:
        for field, name in dict(units).items():
            quantity = QUANTITIES.get(field) or field
            if name is not None and not find_unit(quantity, name, any_scale=True):
                raise ValueError(f"{name!r} is not a unit of {field}; choose from {', '.join(UNITS[quantity])}")
        return units


class NwpInput(_Input):
    """The mapping of weather-model wind."""

    columns: NwpColumns = NwpColumns()
    units: NwpUnits = NwpUnits()
    timezone: ZoneName | None = None
    """Where it differs from that of the measurements."""


class SitesInput(_Input):
    """The mapping of a table of sites."""

    columns: dict[SiteField, str] = {}
    units: dict[SiteUnit, str] = {}


class RestrictionsInput(_Input):
    """The mapping of a file of outages and limits."""

    columns: dict[RestrictionField, str] = {}
    units: dict[RestrictionUnit, str] = {}
    timezone: ZoneName | None = None
    """Where it differs from that of the measurements."""
    end_day: Literal["included", "excluded"] | None = None
    """Whether an end that is only a date includes that day."""
    statuses: dict[str, Status] = {}
    """What the file's own words for a status mean."""


class TagsConfig(Table):
    """Input with one tag and value in each row. A path is a column, or JSON keys joined by dots.

    Whatever is left out is recognised. `[input.columns]` and `[input.units]` apply to the part of a tag at `{field}`.
    """

    model_config = ConfigDict(coerce_numbers_to_str=True)

    items: str | None = None
    """The path to the array of rows in a message, or to an object whose keys are tags."""
    tag: str | None = None
    value: str | None = None
    time: str | None = None
    quality: str | None = None
    unit: str | None = None
    site: str | None = None
    """The path to the site, where the tag does not name it."""
    pattern: str | None = Field(default=None, max_length=300)
    """Where a tag has its site and its field, as in "Farm.{site}.{field}". A `*` stands for any text."""
    good: tuple[str, ...] = ()
    """The qualities that are good, in place of the usual ones."""
    hold: Duration | None = None
    """For a feed that reports only changes: how long a value holds at most. A step is then its mean over time."""
    aliases: dict[str, str] = {}
    """The tag for which each Sparkplug alias stands, by "3" or, for one site, "T01/3"."""

    @field_validator("pattern")
    @classmethod
    def _has_its_marks(cls, pattern: str | None) -> str | None:
        if pattern is not None and (
            pattern.count("{field}") != 1 or pattern.count("{site}") > 1 or pattern.count("*") > 2
        ):
            raise ValueError("a pattern has {field} once, {site} once at most, and * twice at most")
        return pattern

    @field_validator("good", mode="before")
    @classmethod
    def _as_texts(cls, good: Any) -> Any:
        listed = good.split(",") if isinstance(good, str) else good
        return [str(one) for one in listed] if isinstance(listed, list | tuple) else listed

    @field_validator("hold")
    @classmethod
    def _bounded(cls, hold: timedelta | None) -> timedelta | None:
        if hold is not None and not timedelta(0) < hold <= timedelta(days=1):
            raise ValueError("a hold must be above zero and at most 24h")
        return hold


class InputConfig(_Input):
    """How to read files and JSON messages that are not in the contract's names and units."""

    columns: Columns = Columns()
    units: Units = Units()
    timezone: ZoneName | None = None
    """The zone of times that have no offset: UTC, a name such as Europe/Paris, or an offset such as +01:00."""
    date_order: DateOrder | None = None
    """The order of day, month and year in a date such as 03/04/15."""
    period: Duration | None = None
    """The length of a period, where the time is a date and the number of a period, counted from 1 at midnight."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark in a number such as 1,234."""
    missing: tuple[float, ...] = ()
    """Numbers that stand for a missing value, besides the usual ones such as -999."""
    site: str | None = Field(default=None, min_length=1, max_length=MAX_SITE_NAME)
    """The site of input that names none."""
    encoding: str | None = None
    """The encoding of text files that are not Unicode or Windows-1252, such as cp1254."""
    tags: TagsConfig = TagsConfig()
    nwp: NwpInput = NwpInput()
    sites: SitesInput = SitesInput()
    restrictions: RestrictionsInput = RestrictionsInput()

    def of(self, kind: str) -> "InputConfig | NwpInput | SitesInput | RestrictionsInput":
        return getattr(self, kind, self)

    @field_validator("period")
    @classmethod
    def _divides_an_hour(cls, period: timedelta | None) -> timedelta | None:
        if period is not None and (not period or HOUR % seconds(period)):
            raise ValueError("a period must divide an hour, as 15min and 30min do")
        return period

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "ascii")
        except (LookupError, UnicodeError):
            raise ValueError(f"{name!r} is not an encoding; examples are utf-8, cp1250 and cp1254") from None
        return name
