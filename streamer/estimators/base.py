"""The interface that every estimator has."""

from abc import ABC, abstractmethod

import numpy as np

from streamer.layout import Layout
from streamer.state.stateful import Stateful
from streamer.step import Step


class Estimator(Stateful, ABC):
    """At each closed step the engine calls `learn` and then `forecast`.

    One that raises an arithmetic error, or forecasts something infinite or absurd, is replaced by a fresh one.
    """

    gives_ramp_signal = False
    """If so, `extras` has a `ramp_signal`, and the warnings that it would give are scored."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout

    @abstractmethod
    def learn(self, step: Step) -> None: ...

    @abstractmethod
    def forecast(self, step: Step, out: np.ndarray) -> None:
        """Write the mean into `out[site, lead, channel]`, which arrives as NaN; NaN left there means no opinion.

        Changes no state.
        """

    def extras(self, step: Step) -> dict[str, np.ndarray]:
        """Any further outputs in their published units, each [site, lead], such as an interval's bounds."""
        return {}
