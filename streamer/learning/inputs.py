"""A learner's inputs, declared by name. What has been learned follows the names, so their order is free.

A name must keep its meaning for good: to change what an input measures, give it a new name.
"""

from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from streamer.compiled import unknown


class Inputs:
    """A block of inputs. A field is a name, or a name and the parts of a short vector.

    The code that computes them gets an array of records, and writes `inputs.speed` or `inputs.heading[0]`.
    `exact` lists the inputs, or whole fields, that say where a case lies. They get no noise in training.
    """

    def __init__(self, block: str, *fields: str | tuple[str, Sequence[str]], exact: Iterable[str] = ()) -> None:
        self.names: list[str] = []
        self.shapes: list[tuple[str, tuple[int, ...]]] = []
        for field in fields:
            name, parts = (field, None) if isinstance(field, str) else field
            self.names += [f"{block} {name}"] if parts is None else [f"{block} {name} {part}" for part in parts]
            self.shapes.append((name, () if parts is None else (len(parts),)))
        self.exact = [name for start in exact for name in self.names if f"{name} ".startswith(f"{block} {start} ")]


class InputTable:
    """Blocks side by side, along the last axis of an array."""

    def __init__(self, blocks: Sequence[Inputs], dtype: Any = np.float32) -> None:
        self.names = [name for block in blocks for name in block.names]
        self.exact = [name for block in blocks for name in block.exact]
        if len(set(self.names)) < len(self.names):
            raise ValueError("two inputs have the same name")
        self._dtype, size = dtype, np.dtype(dtype).itemsize
        self._records: list[np.dtype] = []
        start = 0
        for block in blocks:
            formats = [np.dtype((dtype, shape)) for _, shape in block.shapes]
            *offsets, start = accumulate((one.itemsize for one in formats), initial=start)
            names, itemsize = [name for name, _ in block.shapes], size * len(self.names)
            self._records.append(
                np.dtype({"names": names, "formats": formats, "offsets": offsets, "itemsize": itemsize})
            )

    def blank(self, *shape: int) -> tuple[np.ndarray, list[np.ndarray]]:
        """Unknown inputs as [*shape, input], and the same memory as each block's records, [*shape]."""
        values = self.unknown(*shape)
        return values, [self.records(values, block) for block in range(len(self._records))]

    def unknown(self, *shape: int) -> np.ndarray:
        return unknown((*shape, len(self.names)), self._dtype)

    def records(self, values: np.ndarray, block: int) -> np.ndarray:
        """The memory of `values[..., input]` as one block's records."""
        return np.ndarray(values.shape[:-1], self._records[block], values)
