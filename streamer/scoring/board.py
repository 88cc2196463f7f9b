"""Every running score of a group. What is scored is what was issued, whenever its outcome comes."""

from typing import Any, NamedTuple

import numpy as np

from streamer.channels import BAND_NAMES, BANDS, CHANNELS, POWER, POWER_BAND
from streamer.compiled import kernel, unknown
from streamer.forecast.forecaster import BLEND, PERSISTENCE, Due
from streamer.forecast.issuer import Issued
from streamer.layout import Layout
from streamer.ramps.alert import Alert
from streamer.scoring.book import Book
from streamer.scoring.contest import COMMON, Contest
from streamer.scoring.delivered import DeliveredScores
from streamer.scoring.means import QUANTITIES, MeanScores
from streamer.scoring.quantiles import QuantileScores
from streamer.scoring.ramps import RampScores
from streamer.scoring.sources import SourceScores
from streamer.scoring.table import plain
from streamer.state.pending import NEVER
from streamer.state.stateful import Stateful
from streamer.step import Step
from streamer.times import format_duration

# An entry of the book: the mean, the last known level, whether that was of the issue's own step, and the quantiles.
_MEAN, _LEVEL = slice(0, len(CHANNELS)), slice(len(CHANNELS), 2 * len(CHANNELS))
_FRESH = _LEVEL.stop
_QUANTILES = slice(_FRESH + 1, None)


class Scored(NamedTuple):
    """A `Due` at all leads, and per lead, row and channel whether the case counts and whether all estimators ran."""

    means: np.ndarray
    quantiles: np.ndarray
    then: np.ndarray
    counted: np.ndarray
    contested: np.ndarray
    went_out: np.ndarray
    """[lead]"""


class Scoreboard(Stateful):
    """Where a step's own forecast is the one issued, the forecaster already holds it, and the book stays empty."""

    stored = dict.fromkeys(
        ("means", "quantiles", "ramps", "contest", "sources", "delivered", "book", "booked_from", "index"), ""
    )

    def __init__(self, layout: Layout, estimators: list[str], warners: list[str]) -> None:
        self.layout = layout
        self.means, self.quantiles = MeanScores(layout, estimators), QuantileScores(layout)
        self.ramps, self.sources = RampScores(layout, warners), SourceScores(layout)
        self.contest = Contest(layout, estimators, "estimator")
        self.book = Book(layout, "row", _QUANTILES.start + len(BANDS) * len(layout.levels))
        self.delivered = DeliveredScores(layout)
        self.booked_from: int | None = None
        self.index = 0
        self.lead_names = [format_duration(int(lead) * layout.step) for lead in layout.all_leads[layout.published]]
        self._clocked = layout.config.issue_every is not None

    def note(self, issued: Issued, sources: dict[str, np.ndarray]) -> None:
        """`sources` has what each gave for the published leads."""
        layout, forecast = self.layout, issued.forecast
        index = issued.time // layout.step
        closed = NEVER if issued.measured_until is None else issued.measured_until // layout.step
        if issued.delivered is not None:
            self.delivered.note(index, closed, issued.delivered)
        if issued.is_fresh:
            self.ramps.note(index, forecast.chance[:, : len(layout.leads)])
        if not (self._clocked or issued.expects_weather or len(layout.all_leads) > len(layout.leads)):
            self.booked_from = None
            return
        self.booked_from = index if self.booked_from is None else self.booked_from
        entries = np.empty((len(layout.published), *self.book.values.shape[2:]), dtype=np.float32)
        entries[..., _MEAN], entries[..., _LEVEL] = forecast.mean[:, layout.published].swapaxes(0, 1), issued.level
        entries[..., _FRESH] = issued.is_fresh
        entries[..., _QUANTILES] = (
            forecast.quantiles[:, layout.published].swapaxes(0, 1).reshape(*entries.shape[:2], -1)
        )
        self.book.note(index, closed, entries)
        self.sources.note(index, closed, issued.weather, sources)

    def update(self, step: Step, due: Due, alerts: dict[str, list[Alert]], start: int) -> None:
        """Only forecasts issued at or after the time `start` count."""
        assert step.history is not None
        self.index = step.index
        published = self.layout.published
        means, quantiles, then, counted, contested, went_out = self._as_issued(step, due, start)
        truth, power = step.truth.copy(), unknown((len(means), len(step.truth)), np.float32)
        _prepare(truth, power, step.shares, means, went_out)
        self.means.update(means, then, counted, truth)
        self.quantiles.update(quantiles, counted, truth)
        self.delivered.update(step.index, power, quantiles[:, :, POWER_BAND].copy(), step.metered)
        self.contest.update(step.index, means.take(published, 0), None, contested.take(published, 0), step.truth)
        if self.booked_from is not None:
            self.sources.update(step.index, means[published, BLEND], quantiles[published], step.truth)
        self.ramps.update(step.index, alerts, step.history)

    def table(self) -> dict[str, Any]:
        compared = {name: self.contest.figures(name, COMMON) for name in self.contest.names}
        for name, quantities in compared.items():
            for quantity, figures in quantities.items():
                figures["skill"] = self.contest.skill(name, quantity, "persistence")
        return {
            "leads": self.lead_names,
            "estimators": self.means.table(),
            "compared": compared,
            "quantiles": self.quantiles.table(),
            "delivered": self.delivered.table(),
            "ramps": self.ramps.table(self.index),
            "unscored": self.book.unscored,
        }

    def recent(self) -> dict[str, Any]:
        published = self.layout.published
        skill, coverage = self.means.recent_skill()[published], self.quantiles.recent_coverage()[published]
        return {
            "leads": self.lead_names,
            "skill": {quantity: plain(skill[:, q]) for q, quantity in enumerate(QUANTITIES)},
            "coverage": {quantity: plain(coverage[:, q]) for q, quantity in enumerate(BAND_NAMES)},
        }

    def _as_issued(self, step: Step, due: Due, start: int) -> Scored:
        layout = self.layout
        if far := len(layout.all_leads) - len(layout.leads):
            due = Due(*(np.concatenate([part, np.full((far, *part.shape[1:]), np.nan, part.dtype)]) for part in due))
        went_out = layout.all_leads <= (0 if self._clocked else (step.time - start) // layout.step)
        counted = np.isfinite(due.then)
        if not went_out.item(-1):
            counted &= went_out[:, None, None]
        if self.booked_from is None:
            return Scored(*due, counted, counted, went_out)

        booked = step.index - layout.all_leads[layout.published] >= self.booked_from
        entries, leads = self.book.due(step.index)[booked], layout.published[booked]
        means, quantiles, then = (part.copy() for part in due)
        contested = counted.copy()
        fresh = entries[:, -1, _FRESH] == 1
        counted[leads] = np.isfinite(entries[..., _MEAN])
        contested[leads] = counted[leads] & fresh[:, None, None]
        means[leads[~fresh]] = np.nan
        means[leads, BLEND] = entries[..., _MEAN]
        means[leads, PERSISTENCE] = then[leads] = entries[..., _LEVEL]
        quantiles[leads] = entries[..., _QUANTILES].reshape(len(leads), *quantiles.shape[1:])
        went_out[leads] = True
        return Scored(means, quantiles, then, counted, contested, went_out)


@kernel
def _prepare(truth: np.ndarray, power: np.ndarray, shares: np.ndarray, means: np.ndarray, went_out: np.ndarray) -> None:
    """Leaves the outcomes in `truth`, and fills `power[lead, row]` where that went out."""
    for site in range(len(shares)):
        # The learners make do with a total that is partly estimated, but it is no outcome.
        if shares[site] > 0 and np.isnan(truth[site, POWER]):
            truth[-1, POWER] = np.nan
    for lead in range(len(power)):
        if went_out[lead]:
            for row in range(power.shape[1]):
                power[lead, row] = means[lead, BLEND, row, POWER]
