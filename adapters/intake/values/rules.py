"""The rules for single values. A value that breaks one is missing, with a reason, and its row's other values count."""

import math
import re
import unicodedata
from collections.abc import Container
from typing import Any

import numpy as np

from adapters.intake.columns.header import Column
from adapters.intake.config import InputConfig
from adapters.intake.records.rejections import quoted
from adapters.intake.values.units import SIGNED, default_unit
from streamer.records import DEFAULT_SOURCE, WEATHER_RANGES, Refusal, source_fault

RANGES = {
    "speed": (0.0, 75.0),
    "u": (-75.0, 75.0),
    "v": (-75.0, 75.0),
    "direction": (0.0, 360.0),
    "speed_std": (0.0, 25.0),
    "power": (-1e10, 1e10),
    "pressure": (500.0, 1100.0),
    "lead": (0.0, 1e8),
    "height": WEATHER_RANGES["height"],
    "temperature": WEATHER_RANGES["temperature"],
}
FLAGS = ("curtailed", "available")
BAD_QUALITY = "bad quality: "
"""Starts the text that stands in for a value which its source has marked as bad."""
# A turbine draws a little when idle, and a farm can outgrow its stated capacity.
POWER_SHARES = (-0.2, 1.5)

_NEGATIVE_CODES = {-99, -99.9, -99.99, -999, -999.9, -999.99, -6999, -7999, -8888, -9999, -9999.9, -32768, -99999}
_POSITIVE_CODES = {99, 99.9, 99.99, 999, 999.9, 999.99, 6999, 7999, 9999, 9999.9, 32767, 65535, 99999, 999999}
_BLANKS = {"", "na", "n/a", "#n/a", "#nv", "n.a.", "null", "none", "-", "--", "---", "–", "—", "m", "mm", "\\n"}
_TRUTH = dict.fromkeys(("true", "t", "yes", "y", "on", "wahr", "ja", "vrai", "oui", "waar", "si", "verdadero"), 1.0)
_TRUTH |= dict.fromkeys(("false", "f", "no", "n", "off", "falsch", "nein", "faux", "non", "onwaar", "falso"), 0.0)
_POINTS = ("n", "nne", "ne", "ene", "e", "ese", "se", "sse", "s", "ssw", "sw", "wsw", "w", "wnw", "nw", "nnw")
_COMPASS = {point: 22.5 * index for index, point in enumerate(_POINTS)}

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '’])\d{3}(\1\d{3})*((?!\1)[.,]\d*)?", re.ASCII)
EITHER_MARK = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
"""A number such as 1,234, whose mark may set off decimals or thousands."""


def site_name(text: str, known: Container[str] = ()) -> str:
    """A name without the spaces around it, and with accents composed, which macOS keeps apart."""
    return text if text in known else unicodedata.normalize("NFC", text.strip())


def read_source(value: object) -> str | Refusal:
    """A source's name. An empty one is the default."""
    if value is not None and type(value) not in (str, int):
        return _row_fault("bad_source", f"{quoted(value)} cannot name a source.", "source")
    name = "" if value is None else str(value).strip()
    if not (fault := source_fault(name)):
        return name
    return DEFAULT_SOURCE if is_blank(name) else _row_fault(*fault, "source")


def _row_fault(reason: str, detail: str, field: str) -> Refusal:
    return Refusal(reason, f'{detail} If that is something else, set {field} = "" under [input.nwp.columns].')


def is_blank(text: str) -> bool:
    return text.strip().lower() in _BLANKS


def read_truth(value: object) -> bool | None:
    """True or false, if the value is a word for one of them."""
    word = str(value)[:20].strip().lower()
    return bool(_TRUTH[word]) if word in _TRUTH else None


def read_number(text: str, decimal: str | None) -> float | Refusal:
    """A number in any everyday spelling. `decimal` settles 1.234 and 1,234; with None, only the first is read."""
    if decimal != "," and _PLAIN.fullmatch(text):
        return float(text)
    plain = unicodedata.normalize("NFKC", text[:60]).strip().lstrip("'").replace("−", "-")
    plain = re.sub(r"^\((\d.*)\)$|^(\d.*)-$", r"-\1\2", plain)  # as accountants write a negative number
    if either := EITHER_MARK.fullmatch(plain):
        if decimal is None and either[1] == ",":
            remedy = "set --decimal, or decimal under [input], to , or ."
            return Refusal("ambiguous_number", f"The comma in {quoted(text)} may mark decimals or thousands; {remedy}")
        if either[1] != (decimal or "."):
            plain = plain.replace(either[1], "")
    elif grouped := _GROUPED.fullmatch(plain):
        plain = plain.replace(grouped[1], "")
    plain = plain.replace(",", ".")
    if len(text) <= 60 and _PLAIN.fullmatch(plain):
        return float(plain)
    return Refusal("not_a_number", f"{quoted(text)} is not a number.")


class ValueRule:
    """Reads one column's cells, or one JSON key's values, in the contract's unit. A blank is NaN."""

    def __init__(self, field: str, column: Column, config: InputConfig) -> None:
        self.field, self.decimal, self.part = field, config.decimal, column.part
        self.unit = unit = column.unit
        self.low, self.high = RANGES.get(field, (0.0, 1.0))
        self.codes = {*config.missing, *column.codes, *_NEGATIVE_CODES}
        # 99 is a real direction, and a real speed in km/h; 999.9 is a real power or pressure.
        if field in ("speed", "speed_std", "u", "v") and unit.factor > 0.4:
            self.codes |= _POSITIVE_CODES
        # Values that never reach a thousand have no thousands mark.
        self.small = self.high / unit.factor < 1000
        unchanged = unit.factor == 1 and not unit.zero
        self.takes_plain_numbers = unchanged and self.decimal != "," and self.part is None and field in RANGES

    def untouched(self, numbers: np.ndarray) -> np.ndarray:
        """Which plain numbers `read` would give back as they are."""
        return (numbers >= self.low) & (numbers < self.high) & ~np.isin(numbers, list(self.codes))

    def read(self, value: object) -> float | Refusal:
        if type(value) is float:
            if self.low < value < self.high and self.takes_plain_numbers and value and value not in self.codes:
                return value
            number = value
        elif value is None:
            return math.nan
        elif isinstance(value, str):
            if value.startswith(BAD_QUALITY):
                mark = quoted(value.removeprefix(BAD_QUALITY))
                return Refusal(
                    "bad_quality", f"It is marked {mark}. If that is good, list it in `good` under [input.tags]."
                )
            if self.part is not None:
                value = "".join(value.split(",")[self.part : self.part + 1])
            word = value.strip().lower()
            if word in _BLANKS:
                return math.nan
            if self.field == "direction" and word in _COMPASS:
                return _COMPASS[word]
            if self.field in FLAGS and word in _TRUTH:
                return _TRUTH[word]
            if self.field == "speed" and word == "calm":
                return 0.0
            if self.field == "height":
                value = value.strip().removesuffix(self.unit.name)
            spelled = read_number(value, ("," if "," in value else ".") if self.small else self.decimal)
            if isinstance(spelled, Refusal):
                return spelled
            number = spelled
        elif isinstance(value, int) and (self.field in FLAGS or not isinstance(value, bool)):
            number = float(value) if abs(value) < 10**300 else math.inf
        else:
            return Refusal("not_a_number", f"{quoted(value)} is not a number.")
        converted = self.unit.convert(number) + 0.0  # the sum turns -0.0 into 0.0
        if self.unit.name == SIGNED and -180 <= converted < 0:
            converted = round(converted + 360, 9)
        if not self.low <= converted <= self.high or number in self.codes:
            return self._refusal(number)
        if self.field in FLAGS and number not in (0, 1):
            return self._refusal(number)
        return 0.0 if converted == 360 and self.field == "direction" else converted

    def _refusal(self, number: float) -> Refusal:
        if not math.isfinite(number):
            return Refusal("not_a_number", f"{number} is not a finite number.")
        if number in self.codes or number in _POSITIVE_CODES:
            return Refusal("missing_code", f"{number:g} is a code for a missing value.")
        if self.field in FLAGS:
            return Refusal("out_of_range", f"{number:g} is not true, false, 1 or 0.")
        limits = f"{self.low:g} to {self.high:g} {default_unit(self.field).name}"
        return Refusal("out_of_range", f"{number:g} {self.unit.name} is outside {limits}.")


def power_is_off(power: Any, capacity: Any) -> Any:
    """Whether power cannot come from a site of this capacity, which may be NaN. Takes numbers or arrays."""
    if type(power) is float and 0 <= power <= capacity:
        return False
    code = (power == 9999) | (power == 9999.9) | (power == 99999) | (power == 999999) | (power == 65535)
    return (power < POWER_SHARES[0] * capacity) | (power > POWER_SHARES[1] * capacity) | (code & (capacity != capacity))


def power_refusal(power: float, capacity: float) -> Refusal:
    if power in _POSITIVE_CODES:
        return Refusal("missing_code", f"{power:g} is a code for a missing value.")
    return Refusal("out_of_range", f"A power of {power:g} does not fit the site's capacity of {capacity:g}.")


def height_refusal(refusal: Refusal) -> Refusal:
    """A wind at an unknown height would pass for the hub's, so a bad height costs the whole row."""
    return _row_fault("bad_height", f"The height cannot be used: {refusal.detail}", "height")


def wind_from_parts(u: float, v: float) -> tuple[float, float]:
    """Speed, and the direction that the wind blows from."""
    speed = min(round(math.hypot(u, v), 9), RANGES["speed"][1])
    return speed, round(math.degrees(math.atan2(-u, -v)) % 360, 9) % 360 if speed else math.nan


NO_VALUES = Refusal("no_values", "There is no speed, power or other value.")
NO_SITE = Refusal("no_site", "The site is missing.")


def unknown_site(site: str) -> Refusal:
    return Refusal("unknown_site", f"Site {quoted(site)} is in no group.")
