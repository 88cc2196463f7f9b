"""Scores of each weather source by itself, of their blend, and of the published forecast on the same cases."""

from collections.abc import Collection
from typing import Any

import numpy as np

from streamer.channels import BANDS, CHANNELS, POWER_BAND, SPEED_BAND
from streamer.compiled import kernel, unknown
from streamer.layout import Layout
from streamer.scoring.book import Book
from streamer.scoring.contest import COMMON, OWN, RECENT, Contest
from streamer.scoring.given import GivenScores
from streamer.scoring.quantiles import crps_weights
from streamer.state.stateful import UNCHANGED, Relabelling, State, Stateful, StatefulDict
from streamer.weather.outlook import WeatherOutlook

# No source can have these names.
ALL_SOURCES, PUBLISHED = "the blend", "the published"


class SourceScores(Stateful):
    stored = {"books": "", "given": "", "contest": "", "weights": ""}

    def __init__(self, layout: Layout) -> None:
        self.layout, self.crps_weights = layout, crps_weights(layout.levels)
        self.books: StatefulDict[Book] = StatefulDict()
        self.given: StatefulDict[GivenScores] = StatefulDict()
        self.contest = Contest(layout, [PUBLISHED], "contender")
        self.weights: dict[str, list[float]] = {}
        """Each source's part in the last issue, by published lead, at the sites that it covers."""

    def note(self, index: int, closed: int, weather: WeatherOutlook | None, sources: dict[str, np.ndarray]) -> None:
        """`sources` are all that the group has, each with what it gave: [site, published lead, band]."""
        self._keep_given(sources)
        for name, given in sources.items():
            self.given[name].book.note(index, closed, given.swapaxes(0, 1))
        self.weights = {}
        if weather is None:
            return
        alone, leads = weather.alone, self.layout.published
        blend = np.where(alone.covered[..., None], alone.mean[..., BANDS], np.nan)[:-1], alone.quantiles[:-1]
        forecasts = {name: forecast[:2] for name, forecast in weather.sources.items()} | {ALL_SOURCES: blend}
        if forecasts.keys() - self.books.keys():
            self._regroup(sorted({*forecasts, *(name for name in self.books if name in sources)}))
        for name, (mean, quantiles) in forecasts.items():
            entries = np.concatenate([mean[..., None], quantiles], axis=-1)[:, leads].swapaxes(0, 1)
            self.books[name].note(index, closed, entries.reshape(*entries.shape[:2], -1))
        band = POWER_BAND if np.isfinite(alone.mean[:-1, :, BANDS[POWER_BAND]]).any() else SPEED_BAND
        for name, forecast in weather.sources.items():
            sites = np.isfinite(forecast.mean[:, leads, band]).sum(axis=0)
            self.weights[name] = (forecast.weight[:, leads, band].sum(axis=0) / np.maximum(sites, 1)).round(4).tolist()

    def update(self, index: int, mean: np.ndarray, quantiles: np.ndarray, truth: np.ndarray) -> None:
        """`mean[published lead, row, channel]` and its quantiles are what was published for this step."""
        published_mean, outcomes = mean[:, :-1].take(BANDS, axis=-1), truth[:-1].take(BANDS, axis=-1)
        for given in self.given.values():
            given.update(index, published_mean, outcomes)
        if not self.books:
            return
        published = np.concatenate([published_mean[..., None], quantiles[:, :-1]], axis=-1)
        forecasts = [*(book.due(index).reshape(published.shape) for book in self.books.values()), published]
        shape = len(published), len(forecasts), len(outcomes)
        means, crps = unknown((*shape, len(CHANNELS)), np.float32), unknown((*shape, len(BANDS)), np.float32)
        for contender, due in enumerate(forecasts):
            _score(means, crps, contender, due, outcomes, self.layout.levels, self.crps_weights)
        self.contest.update(index, means, crps, np.isfinite(mean), truth)

    def table(self, name: str) -> dict[str, Any]:
        if name not in self.contest.names:
            return {"own": {}, "compared": {}}
        return {key: self.contest.figures(name, cases, True) for key, cases in (("own", OWN), ("compared", COMMON))}

    def as_given(self, name: str) -> dict[str, Any]:
        return self.given[name].table() if name in self.given else {}

    def recent_error(self, name: str) -> dict[str, list[float | None]]:
        """The mean absolute error by quantity and published lead."""
        figures = self.contest.figures(name, RECENT) if name in self.contest.names else {}
        return {quantity: table["mae"] for quantity, table in figures.items()}

    def weight(self, name: str) -> list[float]:
        weights, leads = self.weights.get(name, []), len(self.layout.published)
        return weights if len(weights) == leads else [0.0] * leads

    def _keep_given(self, names: Collection[str]) -> None:
        self.given = StatefulDict({name: self.given.get(name) or GivenScores(self.layout) for name in sorted(names)})

    def _regroup(self, names: list[str]) -> None:
        width, contest = len(BANDS) * (1 + len(self.layout.levels)), self.contest
        # Half precision is ample for comparing sources.
        self.books = StatefulDict(
            {name: self.books.get(name) or Book(self.layout, "site", width, np.float16) for name in names}
        )
        self.contest = Contest(self.layout, [*names, PUBLISHED], "contender")
        self.contest.load_state(contest.export_state(), UNCHANGED.within(contender=(contest.names, self.contest.names)))

    def load_state(self, state: State, relabelling: Relabelling = UNCHANGED) -> None:
        self._regroup(sorted(state["books"]))
        self._keep_given(state["given"])
        super().load_state(state, relabelling)


@kernel
def _score(
    means: np.ndarray,
    crps: np.ndarray,
    contender: int,
    due: np.ndarray,
    outcomes: np.ndarray,
    levels: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Fills a contender's `means` and `crps`. `due[lead, site, band]` is its mean, and then its quantiles."""
    for lead in range(len(due)):
        for site in range(len(outcomes)):
            for band, channel in enumerate(BANDS):
                if np.isnan(due[lead, site, band, 0]):
                    continue
                loss = 0.0
                for k, level in enumerate(levels):
                    miss = outcomes[site, band] - due[lead, site, band, 1 + k]
                    loss += weights[k] * miss * (level - (miss < 0))
                means[lead, contender, site, channel] = due[lead, site, band, 0]
                crps[lead, contender, site, band] = loss
