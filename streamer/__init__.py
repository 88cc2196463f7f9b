"""The forecasting engine: records in, messages out, with no I/O, clock or unseeded randomness.

The names exported here are the supported Python API (docs/reference/python.md). They load on first use, so that the
command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streamer.config import GroupConfig, Site
    from streamer.engine import Engine
    from streamer.records import Close, Issue, Message, PressureField, Refusal, Restriction, Sample, WeatherWind
    from streamer.state.snapshot import SnapshotError

__all__ = [
    "Close",
    "Engine",
    "GroupConfig",
    "Issue",
    "Message",
    "PressureField",
    "Refusal",
    "Restriction",
    "Sample",
    "Site",
    "SnapshotError",
    "WeatherWind",
]

_HOMES = {"Engine": "engine", "GroupConfig": "config", "Site": "config", "SnapshotError": "state.snapshot"}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'streamer' has no attribute {name!r}")
    return getattr(import_module(f"streamer.{_HOMES.get(name, 'records')}"), name)
