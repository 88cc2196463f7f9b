"""One warning."""

from dataclasses import dataclass, field
from typing import Literal

Stage = Literal["raised", "updated", "cancelled", "confirmed", "expired"]


@dataclass(slots=True)
class Alert:
    """A warning as last published. Times are step indices, and `size` is in thresholds."""

    row: int
    kind: int
    raised: int
    time: float
    probability: float
    size: float
    stage: Stage = "raised"
    changed: int = 0
    under_way: bool = False
    """Whether its ramp had begun when it was raised."""
    grounds: list[list[float]] = field(default_factory=list)
    """What each probability that it has published rested on; see `streamer.ramps.calibration`."""

    @property
    def is_open(self) -> bool:
        return self.stage in ("raised", "updated")
