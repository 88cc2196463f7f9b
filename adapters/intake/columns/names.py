"""What a column's name means.

A name is recognised only if every word in it is known, so `Rotor speed`, `Reactive power` and `Wind speed, Max` mean
nothing. Of several columns with one meaning, the plainest name (the lowest rank) is taken; a tie is an ambiguity.
"""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from adapters.intake.values.units import find_unit

_WORDS = {
    "wind": "wind wnd vent viento vento vind ruzgar wiatru",
    "speed": "speed spd velocity vel geschwindigkeit geschw vitesse velocidad velocidade velocita snelheid hastighet "
    "hastighed hizi hiz predkosc ws wspd wsp sp ff 风速",
    "direction": "direction dir richtung direccion direcao direzione richting retning riktning yonu kierunek wd wdir "
    "wa drct 风向",
    "power": "power pwr leistung puissance potencia potenza vermogen effekt guc gucu moc patv 功率",
    "output": "production generation output erzeugung einspeisung produktion",
    "pressure": "pressure pres press baro barometer bp druck pression presion pressao pressione druk basinc basinci "
    "mslp slp msl qnh",
    "p": "p",
    "u": "u ugrd eastward",
    "v": "v vgrd northward",
    "spread": "std sd stdev stddev dev deviation sigma abweichung stdabw ecart",
    "curtailed": "curtailed curtailment abgeregelt",
    "available": "available verfugbar disponible",
    "mean": "avg average mean ave av mittel mittelwert mittlere moy moyenne media medio gem gemiddelde ortalama o 平均",
    # Words that leave a name as plain as it was.
    "plain": "value val act active activa ativa attiva aktif wirk actual measured air luft lucht atmospheric "
    "barometric hourly standard type de du del do della la of in is component absolute abs 有功 实际",
    "flag": "flag",
    # Words that tell one sensor from another.
    "detail": "nacelle gondel nac hub height at amb ambient sensor anemometer anem vane ch channel mast met lv grd "
    "grid prod net total real hor horizontal sea level surface true top m ft n s e w ne nw se sw a b c mn ms wtc ac "
    "wmet wnac nne ene ese sse ssw wsw wnw nnw",
    "date": "date datum fecha tarih dato yyyymmdd 日期",
    "clock": "time zeit uhrzeit heure hora ora saat tijd tid czas hhmm 时间",
    "stamp": "mtu timestamp stamp stempel horodatage horodate tmstamp ts dt epoch unix valid punkt",
    "year": "year yyyy yr jahr annee ano jaar",
    "month": "month mo monat mois mes maand",
    "day": "day dy tag jour dia dag",
    "hour": "hour hh hr stunde uur",
    "minute": "minute minuut",
    "utc": "utc gmt",
    "end": "bis to end ending ende fin",
    "when": "von from local lokal locale start beginning and et und y mess pc measurement observation obs "
    "interval period iso cet cest mez lst event",
    "issued": "issued issue init initialization initialisation",
    "run": "run reference ref base basis origin",
    "forecast": "forecast fcst target model",
    "lead": "lead horizon step hors",
    "turbine": "turbine turb turbin turbina wtg wt wea wec anlage eolienne aerogenerador 风机 机组",
    "site": "site station stations stn standort estacion istasyon",
    "asset": "asset device location",
    "farm": "farm park parc plant",
    "label": "name id no nr number code title nom nombre naam identifier 编号 名称",
    "latitude": "latitude lat breite breitengrad latitud enlem",
    "longitude": "longitude lon lng long lange laenge langengrad longitud boylam",
    "capacity": "capacity kapazitat capacite capacidad capaciteit kapasite",
    "rated": "rated nominal nominale nenn nom installed installierte installee nameplate kurulu",
    "cut_out": "cutout cut out",
}
VAGUE = 10
"""Added to the rank of a name such as `run`, which means an issue time only among weather-model data."""
WHOLE_FARM = 4
"""The rank of a site's column that is called `farm` or its like."""
BARE_LABEL = 5
"""The rank of a site's column that is called only `name`. An `id` comes after it."""
_CLASS = {word: kind for kind, words in reversed(_WORDS.items()) for word in words.split()}
_FIELDS = ("speed", "direction", "power", "pressure")
WRAPPERS = ("data", "payload", "values", "fields", "tags", "value", "after")
"""The JSON keys that only wrap what they hold."""
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_CONTRACT_NAME = re.compile(r"(source|height|temperature|power|arrived)[ _,]*[(\[]?(.*?)[)\]]?")
_UNIT_NAME = re.compile(r"(?i)(.*?)[ _.]?(?:units?|uom|einheit)([ _.]?(?:name|code|text|symbol|label))?")
_FOREIGN_UNIT = re.compile(r"rpm|u/min|[kmg]?(wh|var|va)|%|bft|beaufort|°[cf]|hz|pu|p\.u\.")
# Turkish letters, also as they appear when their code page is read as Windows-1252; and letters with no plain form.
_LETTERS = str.maketrans("ıýþðłø−’", "iisglo-'")


class Meaning(NamedTuple):
    field: str
    rank: float
    details: tuple[str, ...] = ()
    """The words that tell this sensor from others, such as its height."""


def plain_text(text: str) -> str:
    """Lower case, without accents, and with single ordinary spaces."""
    if not text.isascii():
        letters = unicodedata.normalize("NFKD", text.lower().translate(_LETTERS))
        text = "".join(letter for letter in letters if unicodedata.category(letter) not in ("Mn", "Cf"))
    return " ".join(text.lstrip("'").lower().split())


def spaced(name: str) -> str:
    """A name's plain words, where `eventStart_MW` has three."""
    return " ".join(re.findall(r"[^\W_]+|%", plain_text(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name[:120]))))


def split_unit(name: str) -> tuple[str, str | None]:
    """A name without its unit, and the unit: `Speed (m/s)`, `WS_mph_Avg`, `powerKw` or `Leistung in MW`."""
    if name.lower() in ("kw", "mw"):
        return "", name
    for bracket in _BRACKETS.finditer(name):
        for text in (bracket[1], *re.split(r"[,;]", bracket[1])):
            if _is_unit(text, "lead"):
                return name[: bracket.start()] + " " + bracket[1].replace(text, " ") + " " + name[bracket.end() :], text
    starts = [match.end() for match in re.finditer(r"[ _,/.:-]+|(?<=[a-z])(?=[A-Z])|(?=°)", name)]
    for start in starts:
        for end in (len(name), *(match.start() for match in re.finditer(r"[ _,.]", name) if match.start() > start)):
            text = name[start:end]
            # A lone W after a height is a boom's side, and a number before a unit is a height and not a scale.
            boom = text in ("W", "mW", "m W", "m_W", "mS", "m S", "m_S") and re.search(r"\d ?m?[ _]?$", name[:start])
            if not text[:1].isdigit() and _is_unit(text) and not boom and text.lower() != "bar":
                return f"{name[:start]} {name[end:]}", text
    return name, None


@lru_cache(maxsize=8192)
def meaning(name: str, unit_row: str = "") -> Meaning | None:
    """The field that a name stands for. `unit_row` is the text under it, if the table has a row of units."""
    if len(name) > 120:
        return None
    if name.lower() in ("kw", "mw"):
        return Meaning("power", 3)
    bare, unit = split_unit(name)
    below = [text.strip("()[] ") for text in unit_row.split("\n")]
    unit = unit or next(filter(_is_unit, below), None)
    # A time's name may show its format or its zone.
    bare = re.sub(
        r"(?i)[(\[][-dmyhjts:/. ]{5,}[)\]]|(?<=utc|gmt) ?[+-][\d:]+|\((?:europe|america|asia|africa|australia)/\w+\)",
        "",
        bare,
    )
    words = _words(bare) or _words(bare.lower())
    if not words:
        return None
    classes = {"detail" if word.isdigit() else _CLASS[word] for word in words}
    if "flag" in classes:  # of any other field, a flag is a mark of its quality
        classes = classes - {"flag"} if classes & {"curtailed", "available"} else {"flag"}
    details = tuple(word for word in words if word.isdigit() or _CLASS[word] == "detail")
    if not any(_FOREIGN_UNIT.fullmatch(text.lower()) for text in below):
        field = _quantity(classes - {"plain", "detail"}, set(words), unit)
        if field and (unit is None or find_unit(field, unit)):
            return Meaning(field, 1 + bool(details) + 2 * ("output" in classes), details)
    if found := _time(classes - {"plain"} - ({"detail"} if set(details) <= {"at", "ms", "s"} else set())):
        return Meaning(*found)
    return _place(classes - {"plain"}, set(words))


def key_meaning(key: str) -> Meaning | None:
    """The same for a JSON key, which may be known by its last part where the others only wrap it."""
    *wrappers, last = key[:300].split(".")
    if (whole := meaning(key)) or not wrappers or not all(name.lower() in WRAPPERS for name in wrappers):
        return whole
    inner = meaning(last)
    return inner and inner._replace(rank=inner.rank + len(wrappers))


@lru_cache(maxsize=8192)
def contract_field(name: str) -> str | None:
    """`source`, `height`, `temperature`, `power` or `arrived`, if the name is that word with at most a unit or a zone.

    Input holds much else that sounds alike, such as a terrain's height or a gearbox's temperature.
    """
    match = _CONTRACT_NAME.fullmatch(plain_text(name[:120]))
    if not match:
        return None
    field, rest = match[1], match[2]
    unit = find_unit(field, rest)
    return field if not rest or (unit and not unit.energy) or (field == "arrived" and rest == "utc") else None


def trailing_unit(name: str) -> str | None:
    """The unit in `Height (ft)`, `temperature_K` or `temperature_2m (°F)`, or an energy's anywhere in a name."""
    if energy := re.search(r"(?i)(?:(?<![a-z])|(?-i:(?<=[a-z])(?=[KMG])))[kmg]?wh(?![a-z])", name[:200]):
        return energy[0]
    return (
        match[2]
        if (match := _CONTRACT_NAME.fullmatch(re.sub(r"[ _]?\d+ ?m(?![a-z])", "", plain_text(name[:120]))))
        else None
    )


@lru_cache(maxsize=64)
def unit_columns(names: tuple[str, ...]) -> tuple[tuple[int, str | None], ...]:
    """The columns that hold a unit, each with the field that its name ties it to, if any."""
    found = []
    for position, name in enumerate(names):
        if match := _UNIT_NAME.fullmatch(name[:120]):
            owner = known.field if (known := meaning(match[1])) else contract_field(match[1])
            if owner or not (match[1] or match[2]):
                found.append((position, owner))
    return tuple(found)


def is_known_wording(text: str) -> bool:
    return bool(_words(text)) or text in ("min", "max", "sum", "inst", "sample")


def _is_unit(text: str, *others: str) -> bool:
    """An energy is read only where the user chooses it, since it is as often a meter's total."""
    return any((unit := find_unit(field, text)) and not unit.energy for field in (*_FIELDS, *others))


def _words(name: str) -> list[str] | None:
    apart = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", name)
    text = re.sub(r"(?<![a-z\d])(10|15|30|60|1|5) ?min(ute)?(?![a-z])", " ", plain_text(apart))
    words: list[str] = []
    for token in re.findall(r"\d+|[^\W\d_]+|%", text):
        parts = (token,) if token.isdigit() or token in _CLASS else _segments(token)
        if not parts:
            return None
        words += parts
    return words


@lru_cache(maxsize=8192)
def _segments(token: str) -> tuple[str, ...] | None:
    """A compound such as `windgeschwindigkeit` as known words."""
    for end in range(min(len(token), 16), 1, -1):
        if token[:end] in _CLASS:
            rest = () if end == len(token) else _segments(token[end:])
            if rest is not None:
                return (token[:end], *rest)
    return None


def _quantity(classes: set[str], words: set[str], unit: str | None) -> str | None:
    core = classes - {"mean", "wind", "forecast"}
    if "forecast" in classes:
        return None
    if core == {"spread"} and "wind" not in classes and "vane" not in words:
        return "speed_std"
    if core == {"speed", "spread"}:
        return "speed_std"
    if words & {"anem", "anemometer"} and not core and unit:
        return "speed"
    if {"vane", "ch"} <= words and not core and unit:  # a mast's vane; a nacelle's gives the angle to the rotor
        return "direction"
    if "wind" in classes and (core == {"v"} or not core) and unit and "component" not in words:
        return next((field for field in ("speed", "direction", "power") if find_unit(field, unit)), None)
    if core == {"speed", "direction"} and "wd" in words and words & {"spd", "speed"}:  # IEC 61400-25 writes WdSpd
        return "speed"
    if core == {"p"}:
        if unit:
            return "pressure" if find_unit("pressure", unit) else "power"
        return "power" if "mean" in classes and not any(word.isdigit() for word in words) else None
    if core and core <= {"power", "output"}:
        # Production with no unit may well be energy.
        return "power" if "power" in core or unit else None
    if core == {"direction"} and "wind" not in classes and words & {"nacelle", "gondel", "nac", "vane"}:
        return None
    if core == {"site", "pressure"}:
        return "pressure"
    if len(core) == 1 and core <= {"speed", "direction", "pressure", "u", "v", "curtailed", "available"}:
        return core.pop()
    return None


def _time(classes: set[str]) -> tuple[str, int] | None:
    core = classes - {"utc", "end", "when", "forecast"}
    # Of two stamps, UTC needs no zone, and an interval's end cannot look ahead.
    rank = 4 - 2 * ("utc" in classes) - ("end" in classes) + ("when" in classes)
    if core & {"issued", "run"} and core <= {"issued", "run", "date", "clock", "stamp"}:
        return "issued", rank + VAGUE * ("issued" not in core)
    if "lead" in core and core <= {"lead", "clock", "hour"}:
        return "lead", rank
    if core == {"hour"} and "forecast" in classes:
        return "lead", rank
    if len(core) == 1 and core <= {"date", "clock", "year", "month", "day", "hour", "minute"}:
        return core.pop(), rank
    if (core and core <= {"date", "clock", "stamp"}) or classes == {"utc"}:
        return "time", rank
    return None


def _place(classes: set[str], words: set[str]) -> Meaning | None:
    core = classes - {"wind"}
    for kind, rank in ("turbine", 1), ("site", 2), ("asset", 3), ("farm", WHOLE_FARM):
        if core - {"label"} == {kind}:
            return Meaning("site", rank)
    if core == {"label"} and words & {"name", "id", "title", "nom", "nombre", "naam"}:
        return Meaning("site", BARE_LABEL + ("id" in words))
    core -= {"turbine", "site", "farm"}
    if core - {"rated"} == {"capacity"} or core in ({"rated", "power"}, {"rated", "p"}) or words == {"p", "nom"}:
        return Meaning("capacity", 1)
    if core - {"speed"} == {"cut_out"} and "in" not in words:
        return Meaning("cut_out", 1)
    return Meaning(core.pop(), 1) if core in ({"latitude"}, {"longitude"}) else None
