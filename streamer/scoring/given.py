"""Each source's own words against what was published, on the same cases."""

from typing import Any

import numpy as np

from streamer.channels import BAND_NAMES, BANDS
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
        errors = np.stack([self.book.due(index) - outcomes, published - outcomes], axis=-1).swapaxes(0, 1)
        both = np.isfinite(errors).all(axis=-1)
        errors = errors[both]
        self.sums[both] += np.stack([np.ones_like(errors), errors, np.abs(errors), errors**2], axis=-1)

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
