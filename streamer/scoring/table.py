"""Sums turned into plain data for `scores.json` and the pages."""

from collections.abc import Callable
from typing import Any

import numpy as np

from streamer.layout import Layout


def plain(values: Any) -> Any:
    """Numbers as nested lists, rounded, with None for what is undefined."""
    array = np.asarray(values)
    if array.dtype.kind in "iu":
        return array.tolist()
    return np.where(np.isfinite(array), array.round(5), np.array(None)).tolist()


def by_site(layout: Layout, sums: np.ndarray, figures: Callable[[np.ndarray], dict[str, Any]]) -> dict[str, Any]:
    """Figures at the published leads from `sums[row, lead, ...]`: pooled over sites, per site, and of the total."""

    def entry(part: np.ndarray) -> dict[str, Any]:
        with np.errstate(all="ignore"):
            return {name: plain(values) for name, values in figures(part[layout.published]).items()}

    table = {
        "all": entry(sums[:-1].sum(axis=0)),
        "sites": {site: entry(sums[row]) for row, site in enumerate(layout.sites) if sums[row].any()},
    }
    return table | ({"total": entry(sums[-1])} if sums[-1].any() else {})
