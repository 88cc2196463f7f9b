"""The published messages, as models. The engine builds plain dictionaries for speed; tests hold them to these."""

from typing import Annotated, Any, Literal

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

SCHEMA = 1

Probability = Annotated[float, Field(ge=0, le=1)]


class _Part(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, use_attribute_docstrings=True)


class _AboutSite(_Part):
    version: int = Field(alias="schema")
    group: str
    site: str | None
    """Null for the group's total power."""
    issued: AwareDatetime
    """The time of the step or, by the clock, of the issue that gave this message. A reissue has its own."""


class Distribution(_Part):
    mean: list[float]
    quantiles: dict[str, list[float]]
    """Keyed by level, such as "0.05"."""


class Edges(Distribution):
    """The delivered power from each time in `from` to that in `until`. Together they make up whole steps."""

    start: list[AwareDatetime] = Field(alias="from")
    until: list[AwareDatetime]


class Restricted(_Part):
    """A restriction that a forecast allows for."""

    id: str
    site: str | None
    """Null if it is the whole group's."""
    start: AwareDatetime = Field(alias="from")
    until: AwareDatetime | None
    available: Probability | None = None
    limit: float | None = None


class RampChances(_Part):
    """The probability that the ramp signal is beyond its threshold at each time."""

    up: list[Probability]
    down: list[Probability]


class Forecast(_AboutSite):
    """One site's forecast from one issue. Every array lines up with `times`; a part that does not apply is absent."""

    status: Literal["ok", "warming", "degraded"]
    reason: str | None = None
    """Why it is degraded: one or more codes, separated by commas."""
    measured_until: AwareDatetime | None = None
    """The last step that had closed. The older it is, the more the forecast rests on weather alone."""
    times: list[AwareDatetime]
    speed: Distribution | None = None
    direction: list[Annotated[float, Field(ge=0, lt=360)]] | None = None
    u: list[float] | None = None
    v: list[float] | None = None
    power: Distribution | None = None
    """What the wind would give."""
    delivered: Distribution | None = None
    """What the meter will read. Absent while that equals `power`."""
    restrictions: list[Restricted] | None = None
    """Those of the site and of its group or, for the total, all."""
    edges: Edges | None = None
    """The steps at which restrictions begin or end, in pieces, where `times` cannot show them."""
    restrictions_until: AwareDatetime | None = None
    """Where there are too many to tell: the time from which `restrictions` and `edges` are not complete."""
    ramp: RampChances | None = None
    nwp_until: AwareDatetime | None = None
    """Where a weather model is in use but falls short of the horizon: the last time that it covers."""
    estimators: dict[str, dict[str, list[float | None]]] | None = None
    """Each estimator's own forecast by quantity, if `publish_estimators` is set."""


class Scenarios(_AboutSite):
    """Equally likely paths of a group's total delivered power. Path k may be added to path k of another group."""

    times: list[AwareDatetime]
    paths: list[list[float]]
    """Each lines up with `times`."""
    learned: Probability
    """The share of the paths that follow the group's own past errors. The others follow made-up ones."""


class RampWarning(_AboutSite):
    """One stage in the life of a warning. All stages of an event share an `id`."""

    id: str
    state: Literal["raised", "updated", "cancelled", "confirmed", "expired"]
    kind: Literal["up", "down"]
    under_way: bool = False
    """The ramp had begun when the warning was raised, so it is no prediction. The same in all its messages."""
    quantity: Literal["power", "speed"]
    time: AwareDatetime
    """The ramp's expected centre; once confirmed, its observed centre."""
    earliest: AwareDatetime
    latest: AwareDatetime
    probability: Probability
    """That the warning will be confirmed."""
    magnitude: float = Field(ge=0)
    """A share of capacity, or m/s where `quantity` is speed."""
    awaiting_measurement: bool = False
    """On an update: its time is over, and it will be confirmed or expire when the measurements come."""
    unmeasured: bool = False
    """On an expiry: nothing was measured, so nobody knows whether its ramp came."""


class Source(_Part):
    """Where an input came from: a topic, partition and offset, or a file and line."""

    topic: str | None = None
    partition: int | None = None
    offset: int | None = None
    file: str | None = None
    line: int | None = None


class Rejected(_Part):
    """An input, or one field of it, that was not used."""

    version: int = Field(alias="schema")
    reason: str
    """A stable code."""
    detail: str
    """The cause, as a sentence."""
    source: Source
    original: Any
    """The input as it came, shortened if it was long."""
    group: str | None = None
    site: str | None = None
    field: str | None = None
    """Set where only this field was dropped and the rest was used."""
