"""How the feed is doing, for the metrics."""

from collections import Counter
from dataclasses import dataclass, field


@dataclass
class FeedHealth:
    """Of one source: a model's name, or `pressure`."""

    runs: int = 0
    calls: float = 0.0
    failures: Counter[str] = field(default_factory=Counter)
    failing_since: float | None = None
