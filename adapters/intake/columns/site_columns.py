"""Which column of a table of sites holds the name, the place, the capacity, the cut-out speed and the hub height."""

import re
from statistics import median

from adapters.intake.columns.candidates import ColumnSearch
from adapters.intake.columns.header import ColumnMap, Header
from adapters.intake.columns.names import Meaning, meaning, plain_text, spaced
from adapters.intake.columns.stated_units import listed_column, unit_column
from adapters.intake.config import InputConfig
from adapters.intake.values.rules import read_number
from streamer.config import Site

# Registers wrap the telling word in others, as in `Koordinate: Breitengrad (WGS84)`. Such a name ranks last.
_TELLING = {
    "hub_height": r"^(?!.*\b(sea|a?m?sl|nh?n)\b).*"
    r"(hub ?(height|ht)|nabenhohe|hauteur.*(moyeu|nacelle)|altura.*(buje|cubo)|ashoogte|nav ?h[oø]jde?)",
    "latitude": r"\b(latitude|breitengrad|y?lat)\b",
    "longitude": r"\b(longitude|langengrad|x?long|lon)\b",
    "cut_out": r"cut ?out|abschalt\w*geschw",
    "turbines": r"^(no|nr|nb|num|number|anzahl|nombre|numero|aantal)\b.*(turbines|wtgs|units|anlagen|wea|eoliennes)|"
    r"^(turbine|wtg) count|^(turbines|wtgs|units|anzahl|count)$",
    "capacity": r"^(?!.*(factor|density|year|annual|specific|per m|storage)).*"
    r"(capacit|kapazit|leistung|puissance|potencia|potenza|vermogen|\brating|rated power|\b[kmg]w(e|el\w*)?\b)",
}
_OF_ONE_TURBINE = r"turbine|wtg|\bunit|\bper\b|each|rated|rating|nominal|nenn|einheit|anlage"
_OF_ALL = r"installed|installiert|total|gesamt|farm|park|site|project"
_NOT_RUNNING = (
    r"decommission|dismantl|retired|construction|planned|planning|consent|refused|abandon|withdrawn|cancel|inactive|"
    r"stillgelegt|planung|geplant|im bau"
)


def site_meaning(name: str) -> Meaning | None:
    if plain_text(name) in Site.model_fields:
        return Meaning(plain_text(name), 0 if name.islower() else 0.5)  # the contract's own name has no rivals
    if "type" in spaced(name).split():
        return None
    telling = next((field for field, pattern in _TELLING.items() if re.search(pattern, spaced(name))), None)
    if (found := meaning(name)) and telling != "turbines" and found.field in (*Site.model_fields, "power"):
        return Meaning("capacity", 9) if found.field == "power" else found  # the only power here is the rated one
    return Meaning(telling, 10) if telling else None


def map_sites(header: Header, config: InputConfig) -> ColumnMap:
    search = ColumnSearch(header, "sites", config, vocabulary=site_meaning)
    for position, one in search.candidates["site"].items():
        if one.rank >= 1 and search.repeats(position):  # such as the farm's name
            search.candidates["site"][position] = one._replace(rank=one.rank + 100)
    positions = {field: search.pick(field) for field in Site.model_fields if field != "capacity"}
    if (site := positions.pop("site")) is None:
        raise search.absent("the sites' names", "site", ", or head one `site`.")
    positions |= {"unit": unit_column(search)} | _capacity(search)
    for field, letters in ("latitude", "n|s|north|south"), ("longitude", "e|w|east|west"):
        positions[f"{field} side"] = next(iter(search.unused(r"\b(n s|e w|ns|ew|lat|lon)|hemis", letters)), None)
    search.taken |= {position for position in (site, *positions.values()) if position is not None}
    statuses = search.unused("status|statut|state|etat|estado|phase", some=_NOT_RUNNING)
    search.settle_rows("which sites are running", statuses, _NOT_RUNNING)
    fields = {field: listed_column(search, field, at) for field, at in positions.items() if at is not None}
    search.finish()
    return ColumnMap({}, site, {None: fields}, doubts=search.doubts)


def _is_too_small(search: ColumnSearch, capacity: int, count: int) -> bool:
    """Whether, shared among the turbines, it would leave most of them under 400 kW."""
    unit = listed_column(search, "capacity", capacity).unit
    pairs = (
        [read_number(row[p], search.config.decimal or ".") for p in (capacity, count)] for row in search.header.sample
    )
    each = [unit.convert(a) / b for a, b in pairs if isinstance(a, float) and isinstance(b, float) and b > 1]
    return bool(unit.name and each) and median(each) < 400


def _capacity(search: ColumnSearch) -> dict[str, int | None]:
    """A register of farms may give a turbine's rating, beside the farm's capacity or in its place."""
    header, found = search.header, search.candidates["capacity"]
    counts = [p for p in search.candidates["turbines"] if set(search.values(p)) - {"0", "1"}]
    names = {p: spaced(header.names[p]) for p in found}
    ratings = [p for p in found if re.search(_OF_ONE_TURBINE, names[p]) and not re.search(_OF_ALL, names[p])]
    # Wrapped names of columns with no numbers, such as a class of power, are no capacities.
    for position in found.keys() - {*search.unused(some=r"^\d")}:
        found[position] = found[position]._replace(rank=found[position].rank * 100)
    if counts and len(found) > len(ratings) and "turbines" not in search.wanted:
        search.taken |= set(ratings)
    capacity = search.take("capacity")
    if capacity in found and found[capacity].rank:
        if found[capacity].rank >= 1000:
            return {}
        others = [p for p in search.unused(some=r"^\d") if p in found and header.cells(p) != header.cells(capacity)]
        search.settle("capacity", "the capacity", others, [capacity])
        if counts and (capacity in ratings or _is_too_small(search, capacity, counts[0])):
            search.settle("turbines", "how many turbines of that capacity a site has", counts)
    return {"capacity": capacity, "turbines": next(iter(search.chosen.get("turbines") or ()), None)}
