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
    by_clock: bool = False
    """Whether an issue raised it, and not a step."""
    number: int = 0
    """How many others of its row and kind that issue raised before it. Its id is so many seconds later."""
    awaited: bool = False
    """Whether it has said that its time is over, and that it waits for measurements."""
    unmeasured: bool = False
    """Whether it expired with nobody having seen if its ramp came."""
    unlearned: bool = False
    """Whether the calibration has yet to hear that it was cancelled."""

    @property
    def is_open(self) -> bool:
        return self.stage in ("raised", "updated")
