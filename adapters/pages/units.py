"""What can be said of the unit of a group's power."""

from typing import Literal

from streamer.config import GroupConfig

PowerUnit = Literal["kW", "share"] | None


def power_unit(config: GroupConfig, in_kilowatts: bool) -> PowerUnit:
    """Input that states its unit is converted to kW. Any other keeps its own, which None stands for.

    Power at a capacity of 1 is a share of it, whatever its unit.
    """
    if in_kilowatts:
        return "kW"
    return "share" if all(site.capacity == 1 for site in config.sites) else None
