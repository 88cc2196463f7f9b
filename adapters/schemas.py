"""JSON Schemas of the messages and the config.

The input models here are the contract that producers should write to. The screen does not use them: it is faster,
and it takes more, such as other key names and times without an offset.
"""

from typing import Annotated, Any, Literal

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, RootModel

from adapters.config import Settings
from adapters.intake.values.rules import RANGES
from streamer.conditions.message import Condition
from streamer.config import MAX_SITE_NAME
from streamer.messages import Forecast, RampWarning, Rejected, Scenarios
from streamer.records import DEFAULT_SOURCE, MAX_RESTRICTION_ID, SOURCE_NAME

SiteName = Annotated[str, Field(min_length=1, max_length=MAX_SITE_NAME)]


def _within(field: str, **default: Any) -> Any:
    return Field(ge=RANGES[field][0], le=RANGES[field][1], **default)


class _Input(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)

    time: AwareDatetime | float
    """With an offset, or as seconds or milliseconds since 1970."""


class Measurement(_Input):
    """One site's sample. It needs speed or power."""

    model_config = ConfigDict(json_schema_extra={"anyOf": [{"required": ["speed"]}, {"required": ["power"]}]})

    site: SiteName
    speed: float | None = _within("speed", default=None)
    """m/s."""
    direction: float | None = _within("direction", default=None)
    """Degrees clockwise from north that the wind blows from."""
    speed_std: float | None = _within("speed_std", default=None)
    """The standard deviation of speed within the step, in m/s."""
    power: float | None = None
    """In the unit of the site's capacity."""
    pressure: float | None = _within("pressure", default=None)
    """hPa."""
    curtailed: bool = False
    available: bool = True
    temperature: float | None = _within("temperature", default=None)
    """°C, of the air outside."""


class WeatherWind(_Input):
    """What a source expects at one site, time and height. It needs speed, temperature or power."""

    model_config = ConfigDict(
        json_schema_extra={"anyOf": [{"required": [field]} for field in ("speed", "temperature", "power")]}
    )

    issued: AwareDatetime | float
    """When the run became available."""
    site: SiteName
    source: Annotated[str, Field(pattern=SOURCE_NAME)] | Literal[""] | None = DEFAULT_SOURCE
    """A weather model, or whoever made a power forecast."""
    height: float | None = _within("height", default=None)
    """Metres above ground. Without it, the wind is taken to be at the hub."""
    speed: float | None = _within("speed", default=None)
    direction: float | None = _within("direction", default=None)
    temperature: float | None = _within("temperature", default=None)
    """°C."""
    power: float | None = None
    """In the unit of the site's capacity."""


class WeatherRun(RootModel[WeatherWind | list[WeatherWind]]):
    """One weather-model wind, or an array of them."""


class PressureField(_Input):
    """Pressure on a latitude and longitude grid."""

    issued: AwareDatetime | float
    """When it became available. For an observed field, this equals `time`."""
    latitudes: list[float] = Field(min_length=2)
    longitudes: list[float] = Field(min_length=2)
    values: list[list[float | None]]
    """hPa, with a row per latitude and a column per longitude."""


class Restriction(BaseModel):
    """A planned outage or limit. Unless it is cancelled, it needs `from`, a site or a group, and a share or a limit."""

    model_config = ConfigDict(
        use_attribute_docstrings=True,
        json_schema_extra={
            "if": {"properties": {"cancelled": {"const": True}}, "required": ["cancelled"]},
            "else": {
                "required": ["from"],
                "allOf": [
                    {"anyOf": [{"required": [field]} for field in either]}
                    for either in (("site", "group"), ("available", "limit"))
                ],
            },
        },
    )

    id: str = Field(min_length=1, max_length=MAX_RESTRICTION_ID)
    """A later message with the same id replaces this one, in whichever group."""
    issued: AwareDatetime | float | None = None
    """When it was announced. The default is when it arrives."""
    site: SiteName | None = None
    group: str | None = None
    start: AwareDatetime | float | None = Field(default=None, alias="from")
    until: AwareDatetime | float | None = None
    """It holds up to but not including this time, or else until it is replaced."""
    available: float | None = Field(default=None, ge=0, le=1)
    """The share of capacity that is left."""
    limit: float | None = Field(default=None, ge=0)
    """In the unit of power."""
    cancelled: bool = False


MODELS: dict[str, type[BaseModel]] = {
    "measurement": Measurement,
    "nwp": WeatherRun,
    "pressure": PressureField,
    "restriction": Restriction,
    "forecast": Forecast,
    "scenarios": Scenarios,
    "ramp": RampWarning,
    "condition": Condition,
    "rejected": Rejected,
    "config": Settings,
}


def json_schema(name: str) -> dict[str, Any]:
    schema = MODELS[name].model_json_schema()
    if name == "config":
        _allow_shorthands(schema["$defs"])
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}


def _allow_shorthands(tables: dict[str, Any]) -> None:
    """Forms that are rewritten before the models see them."""
    text = {"type": "string"}
    group, kafka = tables["GroupConfig"]["properties"], tables["KafkaConfig"]["properties"]
    listed = group["sites"] | {"items": {"anyOf": [group["sites"]["items"], text]}}
    group["sites"] = {"description": "A sites file, or the sites as tables or bare names.", "anyOf": [text, listed]}
    kafka["bootstrap_servers"] |= {"type": ["string", "array"], "items": text}
