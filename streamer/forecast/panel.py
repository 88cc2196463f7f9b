"""The group's estimators, run together. One that fails is reset alone."""

import numpy as np

from streamer.compiled import kernel
from streamer.estimators.registry import ESTIMATORS
from streamer.layout import Layout
from streamer.state.stateful import Stateful, StatefulDict
from streamer.step import Step

# Beyond any wind in m/s, and any share of capacity.
ABSURD = 1000.0
FAILURES = (ArithmeticError, ValueError, np.linalg.LinAlgError)


class Panel(Stateful):
    stored = {"estimators": "", "resets": ""}

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.estimators = StatefulDict({name: ESTIMATORS[name](layout) for name in layout.config.estimators})
        self.resets: dict[str, int] = {}

    def run(self, step: Step, out: np.ndarray) -> None:
        """Learn from the step and forecast into `out[estimator, site, lead, channel]`, which arrives as NaN."""
        for position, (name, estimator) in enumerate(self.estimators.items()):
            forecast = out[position]
            try:
                estimator.learn(step)
                estimator.forecast(step, forecast)
                sound = not _any_absurd(forecast)
            except FAILURES:
                sound = False
            if not sound:
                forecast[:] = np.nan
                self.estimators[name] = ESTIMATORS[name](self.layout)
                self.count_reset(name)
            step.earlier[name] = forecast

    def count_reset(self, name: str) -> None:
        self.resets[name] = self.resets.get(name, 0) + 1


@kernel
def _any_absurd(values: np.ndarray) -> bool:
    found = False
    for value in values.flat:
        found |= abs(value) > ABSURD
    return found
