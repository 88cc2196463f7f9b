"""The unit of a schedule. Forecasts are in the unit of `capacity`, which a config need not name."""

from collections.abc import Sequence

from adapters.errors import UserError
from adapters.schedule.request import KILOWATTS, Request

# Below this, a capacity is as likely to be in MW as in kW.
LEAST_KILOWATTS = 100
REMEDY = "Name their unit with --capacity-unit, or over HTTP with capacity_unit."


def common_unit(requests: Sequence[Request], in_kilowatts: bool, warnings: list[str]) -> tuple[str, list[float]]:
    """The unit of their sum, and for each the factor that leads to it. It adds to `warnings`."""
    form = requests[0].form
    named = [form.capacity_units.get(each.group, "kW" if in_kilowatts else None) for each in requests]
    unsure = [each.group for each, unit in zip(requests, named, strict=True) if not unit and _may_be_megawatts(each)]
    if unsure and (form.unit or len(unsure) < len(requests)):
        by_group = f" It takes one for each group, as in {unsure[0]}=MW." * (len(requests) > 1)
        raise UserError(f"The capacities of the group {', '.join(unsure)} may not be in kW. {REMEDY}{by_group}")
    if unsure:
        warnings += [f"The groups' capacities are taken to be in one unit. {REMEDY}"] * (len(requests) > 1)
        return "as capacity", [1.0] * len(requests)
    if None in named and (form.unit or len(set(named)) > 1):
        others = " of the other groups" * (len(set(named)) > 1)
        warnings.append(f"The capacities{others} are taken to be in kW. {REMEDY}")
    own = [unit or "kW" for unit in named]
    unit = form.unit or min(own, key=KILOWATTS.__getitem__)
    return unit, [KILOWATTS[each] / KILOWATTS[unit] for each in own]


def _may_be_megawatts(request: Request) -> bool:
    return any(0 < (site.capacity or 0) < LEAST_KILOWATTS for site in request.config.sites)
