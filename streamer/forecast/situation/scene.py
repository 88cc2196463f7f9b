"""What the blocks of the refiner's inputs are computed from, and their common form."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from streamer.layout import Layout
from streamer.learning.inputs import Inputs
from streamer.step import Step


class Scene(NamedTuple):
    step: Step
    forecasts: np.ndarray
    """[estimator, row, lead, channel]"""
    draft: np.ndarray
    """[row, lead, channel]: their blend."""
    scale: np.ndarray
    """[row, lead, channel]: the draft's usual error."""


class SituationBlock(ABC):
    inputs: ClassVar[Inputs]
    by_lead: ClassVar[bool] = True
    """If not, it describes one lead, which stands for all."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout

    def applies(self, step: Step) -> bool:
        """If not, its inputs stay unknown."""
        return True

    @abstractmethod
    def describe(self, scene: Scene, out: np.ndarray) -> None:
        """Fill the records `out[row, lead]`. They arrive as NaN, which stands for what the group does not have."""
