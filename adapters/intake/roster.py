"""The configured sites, as intake needs to know them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from math import nan
from typing import Self

from streamer.config import GroupConfig, Site, seconds


@dataclass
class Roster:
    """Per site: its groups, its capacity (NaN if none is given) and the shortest step among its groups.

    `places` has the latitude and longitude of the sites that have both.
    """

    names: tuple[str, ...] = ()
    groups: dict[str, tuple[str, ...]] = field(default_factory=dict)
    capacity: dict[str, float] = field(default_factory=dict)
    steps: dict[str, int] = field(default_factory=dict)
    places: dict[str, tuple[float, float]] = field(default_factory=dict)

    @classmethod
    def of_groups(cls, groups: Mapping[str, GroupConfig]) -> Self:
        roster = cls()
        for name in sorted(groups):
            roster.add(name, groups[name].sites, seconds(groups[name].step))
        return roster

    def add(self, group: str, sites: Iterable[Site], step: int) -> None:
        self.names += (group,)
        for site in sites:
            self.groups[site.site] = (*self.groups.get(site.site, ()), group)
            self.capacity[site.site] = site.capacity or self.capacity.get(site.site, nan)
            self.steps[site.site] = min(step, self.steps.get(site.site, step))
            if site.latitude is not None and site.longitude is not None:
                self.places[site.site] = site.latitude, site.longitude

    def group_of(self, site: str | None) -> str | None:
        """The group under which a site's rejections are counted."""
        return self.groups[site][0] if site in self.groups else None
