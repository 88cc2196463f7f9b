"""What the speed models share: their lags, their bounded training data, and when each site is refitted."""

from abc import abstractmethod

import numpy as np

from streamer.channels import SPEED
from streamer.compiled import kernel
from streamer.estimators.base import Estimator
from streamer.layout import Layout
from streamer.step import Step
from streamer.times import DAY, WEEK

ORDER = 3
# Once full, the window takes only every few steps, so that it spans the same time on any grid.
WINDOW_ROWS = 200
WINDOW_SPAN = 6 * WEEK
MOMENTS_HALF_LIFE = 8 * WEEK
FIRST_FIT_ROWS = 48
LONGEST_REFIT_INTERVAL = 6 * WEEK
SITES_PER_REFIT = 50  # a step refits at most one site in this many


class Refitted(Estimator):
    """A one-step model per site, refitted often while data is scarce and then every few weeks.

    An example is a measured speed followed by the `ORDER` measured before it. `window[site]` holds some examples, and
    `moments[site]` the fading sum of the outer products of all of them, each with a 1 appended.
    """

    stored = dict.fromkeys(("example", "lags", "window", "rows", "seen", "moments", "due", "fitted"), "site")

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        sites = len(layout.sites)
        self.example = np.full((sites, ORDER + 2), np.nan)
        self.example[:, -1] = 1
        self.lags = np.full((sites, ORDER), np.nan)
        """The newest speeds, with estimates in their holes."""
        self.window = np.zeros((sites, WINDOW_ROWS, ORDER + 1), dtype=np.float32)
        self.rows = np.zeros(sites, dtype=np.int64)
        """How many examples have entered the window."""
        self.seen = np.zeros(sites, dtype=np.int64)
        self.moments = np.zeros((sites, ORDER + 2, ORDER + 2))
        self.due = np.full(sites, FIRST_FIT_ROWS, dtype=np.int64)
        """The value of `seen` at which a site is next refitted. Counting examples lets gaps and silent sites rest."""
        self.fitted = np.zeros(sites, dtype=bool)

        self._decay = layout.decay(MOMENTS_HALF_LIFE)
        self._stride = layout.steps(WINDOW_SPAN / WINDOW_ROWS)
        self._refits_per_step = -(-sites // SITES_PER_REFIT)

    @abstractmethod
    def refit(self, site: int) -> None: ...

    def examples(self, site: int) -> tuple[np.ndarray, np.ndarray]:
        """The window's lags, [row, lag], and the speeds that followed them."""
        window = self.window[site, : self.rows[site]].astype(float)
        return window[:, 1:], window[:, 0]

    def learn(self, step: Step) -> None:
        _push(self.lags, self.example, step.measured, step.filled, step.elapsed)
        _record(self.example, self.seen, self.moments, self._decay, self.window, self.rows, self._stride)
        for _ in range(self._refits_per_step):
            site = _most_overdue(self.seen, self.due)
            if site < 0:
                break
            self.refit(site)
            self.fitted[site] = True
            self.due[site] = self.seen[site] + self._interval(site, step.index)

    def _interval(self, site: int, index: int) -> int:
        """Steps to the next refit: about as many as the site has seen, ending on its own turn in the cycle."""
        layout = self.layout
        cycle = min(max(int(self.seen[site]), layout.steps(DAY / 4)), layout.steps(LONGEST_REFIT_INTERVAL))
        turn = layout.phase + site * cycle // len(layout.sites)
        return 1 + cycle // 2 + (turn - index - 1 - cycle // 2) % cycle


def standardisation(lags: np.ndarray) -> tuple[float, float]:
    """The centre and the scale of a window's speeds, in m/s."""
    return float(lags.mean()), max(float(lags.std()), 0.5)


@kernel
def _push(lags: np.ndarray, example: np.ndarray, measured: np.ndarray, filled: np.ndarray, elapsed: int) -> None:
    """Puts the step's speed in front of both. A gap leaves holes in the example, and the present speed in all lags."""
    for site in range(len(lags)):
        unbroken = elapsed == 1 and not np.isnan(lags[site, 0])
        for age in range(ORDER - 1, 0, -1):
            lags[site, age] = lags[site, age - 1] if unbroken else filled[site, SPEED]
        lags[site, 0] = filled[site, SPEED]
        for age in range(ORDER, 0, -1):
            example[site, age] = example[site, age - 1] if elapsed == 1 else np.nan
        example[site, 0] = measured[site, SPEED]


@kernel
def _record(
    example: np.ndarray,
    seen: np.ndarray,
    moments: np.ndarray,
    decay: float,
    window: np.ndarray,
    rows: np.ndarray,
    stride: int,
) -> None:
    """Adds each example without holes to the moments, and to the window: one in `stride`, once that is full."""
    for site in range(len(example)):
        has_hole = False
        for speed in example[site]:
            has_hole |= np.isnan(speed)
        if has_hole:
            continue
        seen[site] += 1
        for i in range(ORDER + 2):
            for j in range(ORDER + 2):
                moments[site, i, j] = decay * moments[site, i, j] + example[site, i] * example[site, j]
        if rows[site] < WINDOW_ROWS or seen[site] % stride == 0:
            for i in range(ORDER + 1):
                window[site, rows[site] % WINDOW_ROWS, i] = example[site, i]
            rows[site] += 1


@kernel
def _most_overdue(seen: np.ndarray, due: np.ndarray) -> int:
    """The site that has waited longest for its refit, or −1 if none is due."""
    found, longest = -1, -1
    for site in range(len(seen)):
        if seen[site] - due[site] > longest:
            found, longest = site, seen[site] - due[site]
    return found
