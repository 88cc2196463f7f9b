"""The steps that bring a snapshot from each format to the next.

A step works on plain data, and spells out the names that its format meant. It must not ask today's code for them,
since that will change. A new part that is to start fresh is set to None.
"""

from collections.abc import Callable

from streamer.state import snapshot
from streamer.state.from_version_1 import from_version_1
from streamer.state.from_version_2 import from_version_2
from streamer.state.stateful import State

# By the version that a step starts from. It changes the state in place, and gives a sentence for anything it drops.
STEPS: dict[int, Callable[[State], list[str]]] = {1: from_version_1, 2: from_version_2}


def open_snapshot(data: bytes) -> tuple[State, list[str]]:
    """The state in today's format, and what the operator should know about the way there."""
    state, changes = snapshot.decode(data), []
    for version in range(snapshot.version_of(data), snapshot.VERSION):
        try:
            changes += STEPS[version](state)
        except (KeyError, IndexError, TypeError, ValueError) as error:
            raise snapshot.IncompatibleSnapshotError(
                f"the snapshot is not what format {version} holds: {error!r}"
            ) from error
    return state, changes
