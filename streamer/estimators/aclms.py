"""The augmented complex least-mean-squares filter of Mandic et al. (2009), and CLMS as its switch-off case.

With x the last few winds of one site, newest first:

    y = hᵀx + gᵀx*        e = z − y        h += μ e x* / E        g += μ e x / E

E is the energy of the filter's input plus a floor. CLMS keeps g at zero.
"""

import numpy as np

from streamer.channels import SPEED, U, V
from streamer.compiled import kernel
from streamer.estimators.base import Estimator
from streamer.estimators.wind_history import WindHistory
from streamer.layout import Layout
from streamer.step import Step
from streamer.times import HOUR

TAPS = 2
# μ is the step's length over this, so the filter adapts at one pace on any grid.
ADAPTATION_TIME = 200 * HOUR
MAX_RATE = 0.01
# Added to each input's energy, in (m/s)², so that calms do not magnify the update.
CALM_ENERGY = 4.0
# Weights that amplify would compound over many leads, so a forecast stays within this multiple of the strongest lag.
MAX_GROWTH = 1.2
# A site's two sets of weights: the paper's h and g.
H, G = range(2)


class Aclms(Estimator):
    """`weights[site, H or G, tap]` start at persistence."""

    stored = {"history": "", "weights": "site"}
    augmented = True

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self.history = WindHistory(layout, TAPS, TAPS + 1)
        self.weights = np.zeros((len(layout.sites), 2, TAPS), dtype=complex)
        self.weights[:, H, 0] = 1
        self._lags = np.empty(TAPS, dtype=complex)
        self.rate = min(layout.step / ADAPTATION_TIME, MAX_RATE)

    def learn(self, step: Step) -> None:
        self.history.push(step)
        _adapt(self.weights, self.history.trusted, self.rate, self.augmented)

    def forecast(self, step: Step, out: np.ndarray) -> None:
        _recurse(self.weights, self.history.lags, self._lags, self.layout.leads, out)


class Clms(Aclms):
    augmented = False


@kernel
def _adapt(weights: np.ndarray, trusted: np.ndarray, rate: float, augmented: bool) -> None:
    """One update of h and g. In `trusted[site, age]` the newest wind is z, and those before it are x."""
    for site in range(len(weights)):
        error, energy = trusted[site, 0], 0.0
        for tap in range(TAPS):
            x = trusted[site, tap + 1]
            error -= weights[site, H, tap] * x + weights[site, G, tap] * x.conjugate()
            energy += x.real * x.real + x.imag * x.imag + CALM_ENERGY
        if np.isnan(error.real):
            continue
        error *= rate / (2 * energy if augmented else energy)
        for tap in range(TAPS):
            x = trusted[site, tap + 1]
            weights[site, H, tap] += error * x.conjugate()
            if augmented:
                weights[site, G, tap] += error * x


@kernel
def _recurse(weights: np.ndarray, latest: np.ndarray, lags: np.ndarray, leads: np.ndarray, out: np.ndarray) -> None:
    """Feeds each forecast back as the newest lag. `lags` is room for one site's."""
    for site in range(len(weights)):
        limit = 0.0
        for tap in range(TAPS):
            x = lags[tap] = latest[site, tap]
            size = MAX_GROWTH * np.sqrt(x.real * x.real + x.imag * x.imag)
            limit = size if size > limit else limit
        lead = 0
        for ahead in range(1, leads[-1] + 1):
            wind = 0j
            for tap in range(TAPS):
                wind += weights[site, H, tap] * lags[tap] + weights[site, G, tap] * lags[tap].conjugate()
            speed = np.sqrt(wind.real * wind.real + wind.imag * wind.imag)
            if speed > limit:
                wind *= limit / speed
                speed = limit
            for tap in range(TAPS - 1, 0, -1):
                lags[tap] = lags[tap - 1]
            lags[0] = wind
            if ahead == leads[lead]:
                out[site, lead, SPEED], out[site, lead, U], out[site, lead, V] = speed, wind.real, wind.imag
                lead += 1
