"""Each source's own words against what was published, on the same cases."""

from typing import Any

import numpy as np

from streamer.channels import BAND_NAMES, BANDS
from streamer.compiled import kernel
from streamer.layout import Layout
from streamer.scoring.book import Book
from streamer.scoring.table import plain
from streamer.state.stateful import Stateful
from streamer.times import format_duration

COUNT, ERROR, ABSOLUTE, SQUARED = range(4)
GIVEN, PUBLISHED = range(2)
# The published forecast has lost at a lead if its RMSE is greater by this factor, over at least so many cases.
WORSE, FEWEST_CASES = 1.01, 20


class GivenScores(Stateful):
    stored = {"book": "", "sums": "site published"}

    def __init__(self, layout: Layout) -> None:
        self.layout, self.book = layout, Book(layout, "site", len(BANDS), np.float16)
        self.sums = np.zeros((len(layout.sites), len(layout.published), len(BANDS), 2, 4))

    def update(self, index: int, published: np.ndarray, outcomes: np.ndarray) -> None:
        """`published[lead, site, band]` was issued for this step, and `outcomes` are [site, band]."""
        _accumulate(self.sums, self.book.due(index), published, outcomes)

    def table(self) -> dict[str, Any]:
        """By each quantity that the source gives: over all sites, and per site."""
        return {
            quantity: {
                "all": self._figures(sums.sum(axis=0)),
                "sites": {
                    site: self._figures(own) for site, own in zip(self.layout.sites, sums, strict=True) if own.any()
                },
            }
            for quantity, sums in zip(BAND_NAMES, np.moveaxis(self.sums, 2, 0), strict=True)
            if sums.any()
        }

    def _figures(self, sums: np.ndarray) -> dict[str, Any]:
        counts, leads = sums[:, GIVEN, COUNT].astype(int), self.layout.all_leads[self.layout.published]
        with np.errstate(all="ignore"):
            means, squares = sums / counts[:, None, None], sums[..., SQUARED].sum(axis=0)
            skill = 100 * (1 - np.sqrt(squares[PUBLISHED] / squares[GIVEN]))
        rmse, figures = np.sqrt(means[..., SQUARED]), {"count": counts, "skill": skill}
        for prefix, side in (("", GIVEN), ("published_", PUBLISHED)):
            own = {"bias": means[:, side, ERROR], "mae": means[:, side, ABSOLUTE], "rmse": rmse[:, side]}
            figures |= {prefix + name: values for name, values in own.items()}
        lost = (rmse[:, PUBLISHED] > WORSE * rmse[:, GIVEN]) & (counts >= FEWEST_CASES)
        worse_at = [format_duration(lead * self.layout.step) for lead in leads[lost].tolist()]
        return {name: plain(values) for name, values in figures.items()} | {"worse_at": worse_at}


@kernel
def _accumulate(sums: np.ndarray, given: np.ndarray, published: np.ndarray, outcomes: np.ndarray) -> None:
    """Adds the errors of both forecasts, each [lead, site, band], wherever both are known."""
    for site in range(len(sums)):
        for lead in range(len(given)):
            for band in range(len(BANDS)):
                of_given = given[lead, site, band] - outcomes[site, band]
                of_published = published[lead, site, band] - outcomes[site, band]
                if not (np.isfinite(of_given) and np.isfinite(of_published)):
                    continue
                for side, error in ((GIVEN, of_given), (PUBLISHED, of_published)):
                    cell = sums[site, lead, band, side]
                    cell[COUNT] += 1
                    cell[ERROR] += error
                    cell[ABSOLUTE] += abs(error)
                    cell[SQUARED] += error * error
