"""Export and load for every part of the engine, from a declaration of what the part stores."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import deepcopy
from typing import Any, TypeVar

import numpy as np

from streamer.state.snapshot import IncompatibleSnapshotError, State


class MisfitError(IncompatibleSnapshotError):
    """Stored state is not what today's code keeps, and no migration has said what is to become of it."""

    def __init__(self, cause: str, place: tuple[str, ...] = ()) -> None:
        super().__init__(f"the stored {'.'.join(place) or 'state'} does not fit this windstreamer: {cause}")
        self.cause, self.place = cause, place


class Relabelling:
    """How the labels along each named axis (sites, leads, ...) differ between a stored state and today's settings."""

    def __init__(self, stored: Mapping[str, Sequence[Any]], current: Mapping[str, Sequence[Any]]) -> None:
        self.stored, self.current = stored, current
        self.changes: dict[str, None] = {}
        """A sentence for each thing that a part had to drop or to start afresh."""

    def note(self, change: str) -> None:
        self.changes[change] = None

    def within(self, **axes: tuple[Sequence[Any], Sequence[Any]]) -> "Relabelling":
        """With further axes that one part has of its own, each as its stored and its current labels."""
        stored, current = ({axis: labels[side] for axis, labels in axes.items()} for side in range(2))
        inner = Relabelling({**self.stored, **stored}, {**self.current, **current})
        inner.changes = self.changes
        return inner

    def note_inputs(self, learner: str, stored: Sequence[str], current: Sequence[str]) -> None:
        if added := [name for name in current if name not in stored]:
            self.note(f"Inputs added to {learner}, which start neutral: {_some(added)}.")
        if removed := [name for name in stored if name not in current]:
            self.note(f"Inputs removed from {learner}, with their weights: {_some(removed)}.")

    def changed(self, axis: str) -> bool:
        return list(self.stored.get(axis, ())) != list(self.current.get(axis, ()))

    def common(self, axis: str) -> tuple[np.ndarray, np.ndarray]:
        """The stored and the current positions of the labels that are in both."""
        before = {label: position for position, label in enumerate(self.stored[axis])}
        pairs = [(before[label], now) for now, label in enumerate(self.current[axis]) if label in before]
        positions = np.array(pairs, dtype=np.int64).reshape(-1, 2)
        return positions[:, 0], positions[:, 1]

    def follow(self, axis: str, positions: np.ndarray) -> np.ndarray:
        """Stored positions along an axis as they are today; -1 for a label that is gone."""
        if not self.changed(axis):
            return positions
        today = np.full(len(self.stored[axis]), -1)
        before, now = self.common(axis)
        today[before] = now
        return today[positions]

    def carry(self, stored: np.ndarray, fresh: np.ndarray, axes: Sequence[str]) -> np.ndarray:
        """Stored entries under today's labels. New labels keep their fresh values."""
        moved = {position for position, axis in enumerate(axes) if self.changed(axis)}
        expected = tuple(len(self.stored[axes[i]]) if i in moved else size for i, size in enumerate(fresh.shape))
        if np.shape(stored) != expected:
            raise MisfitError(f"its shape is {np.shape(stored)} and not {expected}")
        if not moved:
            return stored.astype(fresh.dtype, order="C")
        pairs = [
            self.common(axes[i]) if i in moved else (np.arange(fresh.shape[i]),) * 2 for i in range(max(moved) + 1)
        ]
        fresh[np.ix_(*(now for _, now in pairs))] = stored[np.ix_(*(before for before, _ in pairs))]
        return fresh


def _some(names: list[str], most: int = 4) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


UNCHANGED = Relabelling({}, {})


class Stateful:
    """A part that learns.

    `stored` maps each attribute that holds state to the names of its leading axes: `site`, `row` (the sites and then
    the group's total), `lead`, `level`, `estimator`, or `_` for any other. An attribute is an array, another
    `Stateful`, or data that JSON can hold. Named axes let learned state follow its labels when the settings change.
    """

    stored: Mapping[str, str] = {}

    def export_state(self) -> State:
        values = {name: getattr(self, name) for name in self.stored}
        return {
            name: value.export_state() if isinstance(value, Stateful) else deepcopy(value)
            for name, value in values.items()
        }

    def load_state(self, state: State, relabelling: Relabelling = UNCHANGED) -> None:
        """Call on a fresh instance. An array or a part that is given as None stays fresh."""
        for name, axes in self.stored.items():
            fresh = getattr(self, name)
            with _loading(name):
                stored = state[name]
                if not isinstance(fresh, Stateful | np.ndarray):
                    setattr(self, name, deepcopy(stored))
                elif stored is None:
                    continue
                elif isinstance(fresh, Stateful):
                    fresh.load_state(stored, relabelling)
                else:
                    setattr(self, name, relabelling.carry(stored, fresh, axes.split()))


Part = TypeVar("Part", bound=Stateful)


class StatefulDict(dict[str, Part], Stateful):
    """Parts that the settings choose, by name. One that the state lacks was added since, and stays fresh."""

    def export_state(self) -> State:
        return {name: part.export_state() for name, part in self.items()}

    def load_state(self, state: State, relabelling: Relabelling = UNCHANGED) -> None:
        for name in sorted(self.keys() & state.keys()):
            with _loading(name):
                self[name].load_state(state[name], relabelling)


@contextmanager
def _loading(name: str) -> Iterator[None]:
    """Whatever goes wrong inside becomes a `MisfitError` that names its place."""
    try:
        yield
    except MisfitError as error:
        raise MisfitError(error.cause, (name, *error.place)) from error
    except KeyError as error:
        raise MisfitError(f"{error} is missing", (name,)) from error
    except (IndexError, TypeError, ValueError) as error:
        raise MisfitError(str(error), (name,)) from error
