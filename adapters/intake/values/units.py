"""The units that values may come in, and their factors to m/s, degrees, kW, hPa, seconds, metres and °C."""

import math
import re
from typing import NamedTuple

SIGNED = "signed degrees"
"""Degrees from −180 to 180."""

_SPEED = {
    "m/s": (
        1.0,
        "m/s m_s m_per_s m/sn m/seg ms mps m/sec ms-1 m/s-1 m*s-1 "
        "meters/second metres/second meter/second meterspersecond",
    ),
    "km/h": (1 / 3.6, "km/h km_h kmh kph kmph km/hr kmh-1 km/u km/sa kilometers/hour kilometres/hour"),
    "knots": (1852 / 3600, "knots knot kn kt kts knoten noeuds nudos"),
    "mph": (0.44704, "mph mi/h mi/hr miles/hour milesperhour"),
    "ft/s": (0.3048, "ft/s fps feet/second"),
    "cm/s": (0.01, "cm/s"),
}
_ANGLE = {
    "degrees": (1.0, "degrees degree deg degs ° º ˚ grad graden degres degrés grados degt degtrue °n"),
    SIGNED: (1.0, "signeddegrees"),
    "radians": (180 / math.pi, "radians radian rad"),
}
_POWER = {
    "kW": (1.0, "kw kilowatt kilowatts kwe kwel"),
    "W": (0.001, "w watt watts"),
    "MW": (1000.0, "mw megawatt megawatts maw mwe mwel mwelec mwac"),
    "GW": (1e6, "gw gigawatt gigawatts"),
}
_PRESSURE = {
    "hPa": (1.0, "hpa mbar mb millibar millibars hectopascal hectopascals"),
    "Pa": (0.01, "pa pascal pascals"),
    "kPa": (10.0, "kpa"),
    "bar": (1000.0, "bar"),
    "inHg": (33.8638866667, "inhg"),
    "mmHg": (1.33322387415, "mmhg torr"),
}
_DURATION = {
    "h": (3600.0, "h hr hrs hour hours"),
    "min": (60.0, "min mins minute minutes"),
    "s": (1.0, "s sec second seconds"),
}
_LENGTH = {"m": (1.0, "m metre metres meter meters"), "ft": (0.3048, "ft foot feet")}
_TEMPERATURE = {
    "°C": (1.0, "°c ºc oc ℃ c degc deg_c celsius degreec degreesc degree_celsius"),
    "K": (1.0, "k °k degk kelvin"),
    "°F": (5 / 9, "°f ºf of ℉ f degf deg_f fahrenheit degreef degreesf"),
}
_ZEROS = {"K": -273.15, "°F": -160 / 9}
_ENERGY = re.compile(r"([kmg]?)wh(?:(?:/|per)([1-9]\d{0,4})?(min|h|s))?")
_TENS = re.compile(r"(10'?s|tens)(of)?")
_SPELLED_OUT = (
    (re.compile(r"m(et(er|re)s?)?_?(/|per)_?s(ec(ond)?s?)?\.?$"), "m/s"),
    (re.compile(r"^(km|kilomet(er|re)s?)_?(/|per)_?(h|hr|hour)$"), "km/h"),
    (re.compile(r"^(mi|miles?)_?(/|per)_?(h|hr|hour)$"), "mph"),
)
_FOREIGN = re.compile(
    r"bft\.?|bf|beaufort.*|rpm|[kmg]?(varh?|va|j)|hp|%|hz|p\.?u\.?|psi|atm|mm|m?v|ma|gon|mils?|mach|"
    r"[^\W\d]{1,12} ?(/| per ) ?(s|sec|second|min|minute|h|hr|hour|d|day|week|fortnight|m2|m²)s?"
)
UNITS = {
    **dict.fromkeys(("speed", "speed_std", "u", "v"), _SPEED),
    "direction": _ANGLE,
    "power": _POWER,
    "capacity": _POWER,
    "pressure": _PRESSURE,
    "lead": _DURATION,
    "height": _LENGTH,
    "temperature": _TEMPERATURE,
    "amount": _POWER | {"%": (0.01, "% percent pct prozent"), "share": (1.0, "share pu p.u.")},
    "duration": _DURATION
    | {"hours": (3600.0, "std stunden heures horas"), "days": (86400.0, "d day days tag tage jour jours dias dagen")},
    "longitude": {"east": (1.0, "east"), "west": (-1.0, "west")},  # the side that the letter O stands for
}
QUANTITIES = {"cut_out": "speed", "hub_height": "height"} | dict.fromkeys(
    ("available", "unavailable", "limit"), "amount"
)
"""What the fields of sites and restrictions are measured in."""


class Unit(NamedTuple):
    name: str
    factor: float
    zero: float = 0.0
    """Where its zero lies, in the contract's unit."""

    @property
    def energy(self) -> bool:
        """An energy gives a power only with the time that it covers."""
        return self.name.endswith("Wh")

    @property
    def covers(self) -> str | None:
        """That time, in a unit such as `MWh/15min`."""
        return match[1] if (match := re.search(r"Wh/(\d.*)", self.name)) else None

    def convert(self, value: float) -> float:
        """Rounded to twelve digits, so that 71 tenths are exactly 7.1."""
        if self.zero:
            return round(value * self.factor + self.zero, 9)
        return value if self.factor == 1 else float(f"{value * self.factor:.12g}")


NO_UNIT = Unit("", 1.0)


def default_unit(field: str) -> Unit:
    if field not in UNITS:
        return NO_UNIT
    name, (factor, _) = next(iter(UNITS[field].items()))
    return Unit(name, factor)


def find_unit(field: str, text: str, any_scale: bool = False) -> Unit | None:
    """The unit of `field` that a text such as `kt`, `m s**-1` or `0.1 m/s` names.

    Only a user may give any scale: in a header, `2 MW` is a turbine's size.
    """
    text = re.sub(r"[\s^]|\*\*|^in ", "", text[:40].strip().casefold()).replace("⁻¹", "-1")
    text = _TENS.sub("", text) if (tens := field == "direction" and _TENS.match(text)) else _respelled(text)
    if tens:
        return Unit("10 degrees", 10.0) if text in _ANGLE["degrees"][1].split() else None
    number = re.match(r"\d+(\.\d+)?", text)
    scale = float(number[0]) if number else 1.0
    if not (1e-6 <= scale <= 1e6 if any_scale else not number or scale in (0.01, 0.1)):
        return None
    for name, (factor, spellings) in UNITS.get(field, {}).items():
        if text[number.end() if number else 0 :] in spellings.split():
            return Unit(name if scale == 1 else f"{scale:g} {name}", scale * factor, _ZEROS.get(name, 0.0))
    return _energy(text) if field == "power" else None


def _respelled(text: str) -> str:
    for pattern, spelling in _SPELLED_OUT:
        text = pattern.sub(spelling, text)
    return text


def _energy(text: str) -> Unit | None:
    if not (match := _ENERGY.fullmatch(text)):
        return None
    name = {"": "W", "k": "kW", "m": "MW", "g": "GW"}[match[1]]
    if not match[3]:
        return Unit(f"{name}h", _POWER[name][0])
    length = int(match[2] or 1) * _DURATION[match[3]][0]
    return Unit(f"{name}h/{match[2] or ''}{match[3]}", _POWER[name][0] * 3600 / length)


def names_a_unit(text: str) -> bool:
    """Whether a text is certainly some unit, whether or not it is one that can be read."""
    return bool(_FOREIGN.fullmatch(text.strip().lower())) or any(
        find_unit(field, text) for field in ("speed", "direction", "power", "pressure")
    )
