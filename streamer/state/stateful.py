"""Export and load for every part of the engine, from a declaration of what the part stores."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from typing import Any, TypeVar

import numpy as np

State = dict[str, Any]


class Relabelling:
    """How the labels along each named axis (sites, leads, ...) differ between a stored state and today's settings."""

    def __init__(self, stored: Mapping[str, Sequence[Any]], current: Mapping[str, Sequence[Any]]) -> None:
        self.stored, self.current = stored, current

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
        """Stored entries under today's labels. New labels keep their fresh values, as does an array that cannot fit."""
        if stored.ndim != fresh.ndim:
            return fresh
        moved = {position for position, axis in enumerate(axes) if self.changed(axis)}
        if any(stored.shape[i] != fresh.shape[i] for i in range(fresh.ndim) if i not in moved):
            return fresh
        if not moved:
            return stored.astype(fresh.dtype, order="C")
        pairs = [
            self.common(axes[i]) if i in moved else (np.arange(fresh.shape[i]),) * 2 for i in range(max(moved) + 1)
        ]
        fresh[np.ix_(*(now for _, now in pairs))] = stored[np.ix_(*(before for before, _ in pairs))]
        return fresh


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
        """Call on a fresh instance. What the state lacks stays fresh."""
        for name, axes in self.stored.items():
            if name not in state:
                continue
            fresh = getattr(self, name)
            if isinstance(fresh, Stateful):
                fresh.load_state(state[name], relabelling)
            elif isinstance(fresh, np.ndarray):
                setattr(self, name, relabelling.carry(state[name], fresh, axes.split()))
            else:
                setattr(self, name, deepcopy(state[name]))


Part = TypeVar("Part", bound=Stateful)


class StatefulDict(dict[str, Part], Stateful):
    """Parts by name. One that the state lacks stays fresh."""

    def export_state(self) -> State:
        return {name: part.export_state() for name, part in self.items()}

    def load_state(self, state: State, relabelling: Relabelling = UNCHANGED) -> None:
        for name in self.keys() & state.keys():
            self[name].load_state(state[name], relabelling)
