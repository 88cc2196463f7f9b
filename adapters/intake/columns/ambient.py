"""Which names mean the temperature of the air outside. A turbine measures dozens of others."""

import re
from functools import lru_cache
from typing import NamedTuple

from adapters.intake.columns.names import WRAPPERS, plain_text
from adapters.intake.values.units import find_unit

_OUTSIDE = (
    "ambiente?|ambiante|amb|outdoor|outside|exterieure?|exterior|external|esterna|environment|env|air|aire|"
    "au(?:ss|ß)en|umgebungs|luft|buiten|lucht"
)
_TEMPERATURE = "temperatu+r[ea]?|temp|tmp"
_PLAIN = r"avg|average|mean|mittel|moy|value|wmet|de|du|l|at|\d{1,3} ?m"
_WORDS = re.compile(rf"(?:(?:{_OUTSIDE}|{_TEMPERATURE}|{_PLAIN}) ?)+")
_WRAPPED = re.compile(rf"(?i)^(?:(?:{'|'.join(WRAPPERS)})\.)+")
_UNIT = re.compile(r"(?i)[(\[]([^()\[\]]*)[)\]]|(?:[ _,]+(?:in )?|(?=°))((?:°|deg_?)?[a-z℃℉]+)$")
# Exports that abbreviate beyond recognition: outdoor temperature, and that of the environment.
_CODES = ("ot avg", "etmp")
MACHINERY = re.compile(
    r"(?i)gear|bearing|nacelle|gondel|generator|stator|rotor|oil|converter|transformer|cabinet|hub|brake|getriebe|lager"
)


class Ambient(NamedTuple):
    stated: bool
    """Whether the name says that it is outside, and is not just the contract's."""
    unit: str | None


@lru_cache(maxsize=8192)
def ambient(name: str) -> Ambient | None:
    """None unless every word is known, so `Gearbox temperature` and `Ambient temperature, Max` mean nothing."""
    if len(name) > 80:
        return None
    name, unit = _WRAPPED.sub("", name), None
    for match in _UNIT.finditer(name):
        if find_unit("temperature", text := match[1] or match[2] or ""):
            name, unit = f"{name[: match.start()]} {name[match.end() :]}", text
            break
    words = " ".join(re.findall(r"[^\W_]+", plain_text(name)))
    if words in _CODES:
        return Ambient(True, unit)
    if not _WORDS.fullmatch(words) or not re.search(_TEMPERATURE, words):
        return None
    stated = bool(re.search(rf"{_OUTSIDE}|wmet|\d", words))
    return Ambient(stated, unit) if stated or words == "temperature" else None
