"""The condition message, as a model."""

from typing import Annotated, Literal

from pydantic import AwareDatetime, Field

from streamer.messages import _AboutSite, _Part

Bearing = Annotated[float, Field(ge=0, lt=360)]


class Parameters(_Part):
    """The window's means, and the parameters of its class's shape. What does not apply is absent."""

    speed: float
    direction: Bearing | None = None
    turbulence_intensity: float | None = None
    change: float | None = None
    """Ramp: m/s from the window's start to its end."""
    slope: float | None = None
    """Ramp: m/s per hour."""
    amplitude: float | None = None
    """Wave: m/s from the middle to a crest."""
    period: int | None = None
    """Wave: seconds."""
    crest: AwareDatetime | None = None
    """Wave: the time of the latest crest."""
    turn: float | None = None
    """Direction change: degrees clockwise from the window's start to its end."""
    from_direction: Bearing | None = None
    to_direction: Bearing | None = None
    centre: AwareDatetime | None = None
    """Direction change: when it turned fastest."""
    duration: int | None = None
    """Direction change: the seconds for which it turned at over half that rate."""


class Condition(_AboutSite):
    """The class of the window that ends at `issued`. A site announces each class at most once per window length."""

    kind: Literal["stationary", "ramp", "wave", "direction_change", "variable"] = Field(alias="class")
    start: AwareDatetime
    """The window's first step."""
    end: AwareDatetime
    total_variation: float = Field(ge=0)
    """The determinant of the channels' covariance about the class's shape, each channel in its long-run spread."""
    channels: list[Literal["speed", "direction", "turbulence_intensity"]]
    """Total variations compare only between windows with the same channels."""
    outliers: int = Field(ge=0)
    """The points dropped before fitting."""
    parameters: Parameters
    residual: float = Field(ge=0)
    """The root mean square about the shape: degrees for a direction change, otherwise m/s."""
