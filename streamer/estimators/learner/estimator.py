"""The learner as an estimator: it divides a group into patches, so that its cost per site does not grow."""

import numpy as np

from streamer.estimators.base import Estimator
from streamer.estimators.learner.patch import SitePatch
from streamer.layout import Layout
from streamer.state.stateful import UNCHANGED, Relabelling, State
from streamer.step import Step

MOST_SOURCES = 20
# In a group too large for one patch, this leaves room for the nearest outsiders among a patch's sources.
MOST_MEMBERS = 16


class Learner(Estimator):
    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self.patches = _patches(layout, layout.sites)

    def learn(self, step: Step) -> None:
        for patch in self.patches:
            patch.learn(step)

    def forecast(self, step: Step, out: np.ndarray) -> None:
        for patch in self.patches:
            patch.forecast(step, out)

    def export_state(self) -> State:
        return {"patches": [patch.export_state() for patch in self.patches]}

    def load_state(self, state: State, relabelling: Relabelling = UNCHANGED) -> None:
        """Stored patches carry on without the sites that left. New sites form new patches, and disturb nothing."""
        self.patches = []
        for stored in state["patches"]:
            members = [site for site in stored["members"] if site in self.layout.row_of]
            sources = [site for site in stored["sources"] if site in self.layout.row_of]
            if members:
                self.patches.append(SitePatch(self.layout, members, sources))
                self.patches[-1].load_state(stored, relabelling)
        placed = {site for patch in self.patches for site in patch.members}
        if new := [site for site in self.layout.sites if site not in placed]:
            self.patches += _patches(self.layout, new)


def _patches(layout: Layout, sites: list[str]) -> list[SitePatch]:
    distances = layout.distances()
    rows = np.array([layout.row_of[site] for site in sites])
    patches = []
    for part in [rows] if len(rows) <= MOST_SOURCES else _halve(rows, distances):
        reach = distances[part].min(axis=0)
        reach[part] = -1
        nearest = np.argsort(reach, kind="stable")[:MOST_SOURCES]
        members = [layout.sites[row] for row in np.sort(part)]
        sources = [layout.sites[row] for row in np.sort(nearest)]
        patches.append(SitePatch(layout, members, sources))
    return patches


def _halve(rows: np.ndarray, distances: np.ndarray) -> list[np.ndarray]:
    """Cut across the line between the two sites farthest apart, until every part is small enough."""
    if len(rows) <= MOST_MEMBERS:
        return [rows]
    within = distances[np.ix_(rows, rows)]
    one, other = np.unravel_index(within.argmax(), within.shape)
    ordered = rows[np.argsort(within[one] - within[other], kind="stable")]
    parts = -(-len(rows) // MOST_MEMBERS)
    cut = len(rows) * (parts // 2) // parts
    return _halve(ordered[:cut], distances) + _halve(ordered[cut:], distances)
