"""Rows that hold one tag and its value, as SCADA gateways and historians write them."""

import re
from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from adapters.intake.columns.ambient import MACHINERY, ambient
from adapters.intake.columns.names import BARE_LABEL, key_meaning, meaning, plain_text
from adapters.intake.columns.preamble import stated_zone
from adapters.intake.columns.wide import names_no_site
from adapters.intake.config import InputConfig, TagsConfig
from adapters.intake.records.rejections import quoted
from adapters.intake.values.rules import BAD_QUALITY, site_name
from adapters.intake.values.stamps import join_stamp
from streamer.reading import FIELDS
from streamer.records import Refusal

MAX_TAG = 300

# The keys of each role, in lower case and without spaces and underscores. Of several, the first that is filled counts.
_KEYS = {
    "tag": "tagpath tagname tag pointname point signalname signal variable parameter metric nodeid itemid name path id",
    "alias": "alias",
    "value": "value.value value.body value v val wert body floatvalue doublevalue intvalue longvalue booleanvalue",
    "time": "sourcetimestamp value.sourcetimestamp value.timestamp t",
    "quality": "q good value.good quality qualitycode opcquality status statuscode statuscode.code status.code",
    "void": "isnull questionable value.questionable value.issystem value.value.issystem",
    "unit": "unitsabbreviation value.unitsabbreviation unit units uom engunit engunits engineeringunits einheit",
    "site": "topic",
}
_ROLES = {key: (role, rank) for role, keys in _KEYS.items() for rank, key in enumerate(keys.split())}
_GOOD_WORDS = re.compile(r"good.*|true|ok|valid|normal|g")
_HARD, _SOFT = re.compile(r"[./\\:|\]=]+"), re.compile(r"[ _]+")


def role_of(key: str) -> str | None:
    """What a key may hold, whatever stands beside it."""
    if listed := _ROLES.get(_squeezed(key)):
        return listed[0]
    found = key_meaning(key)
    if found and found.field in ("time", "clock", "date"):
        return "time"
    return "site" if found and found.field == "site" and found.rank < BARE_LABEL else None


class Tagged(NamedTuple):
    tag: str
    alias: str
    value: Any
    """None if it is missing, and a text that no rule reads if its quality is bad."""
    time: Any
    unit: str
    origin: str
    """What the site's key holds."""


class TagKeys:
    """Where the rows with one set of keys have each role."""

    def __init__(self, names: Sequence[str], config: TagsConfig) -> None:
        self.names, self._good = names, {text.strip().lower() for text in config.good}
        found: dict[str, list[tuple[float, int]]] = {role: [] for role in _KEYS}
        for position, name in enumerate(names):
            if role := role_of(name):
                known = key_meaning(name)
                rank = _ROLES.get(_squeezed(name), (role, 100 + (known.rank if known else 0)))[1]
                found[role].append((rank, position))
        self.at = {role: [position for _, position in sorted(ranked)] for role, ranked in found.items()}
        self.time_parts: list[int] = []
        given = config.model_dump(include=set(_KEYS), exclude_none=True)
        for role, path in given.items():
            if path in names:
                # An item that lacks its own time takes the envelope's, and any mark of bad quality counts.
                self.at[role] = [names.index(path), *(self.at[role] if role in ("time", "quality") else ())]
            elif role == "time" and "+" in path and set(path.split("+")) <= set(names):
                self.time_parts = [names.index(part) for part in path.split("+")]
            elif not path:
                self.at[role] = []
        claimed = {names.index(path): role for role, path in given.items() if path in names}
        self.at = {role: [p for p in at if claimed.get(p, role) == role] for role, at in self.at.items()}
        parts = {known.field: p for p in self.at["time"] if (known := key_meaning(names[p]))}
        if parts.keys() == {"date", "clock"} and "time" not in given:
            self.time_parts = [parts["date"], parts["clock"]]
        self.zone = stated_zone([names[p][:200] for p in self.time_parts or self.at["time"][:1]], ())

    @property
    def fit(self) -> bool:
        has = {role for role, positions in self.at.items() if positions}
        # A bad value may be left out, or be an object in its place.
        return bool(has & {"tag", "alias"} and (has & {"value", "void"} or {"quality", "time"} <= has))

    def read(self, cells: Sequence[Any]) -> Tagged:
        at = self._filled("value", cells)
        value = None if at is None else cells[at]
        if at is not None and _squeezed(self.names[at]) == "intvalue" and (text := _text(value)).isdecimal():
            value = int(text) - 2**32 * (int(text) >= 2**31)  # Sparkplug sends negative integers unsigned
        if fault := self._fault(cells):
            value = BAD_QUALITY + fault
        at = self._filled("time", cells)
        time = join_stamp([cells[p] for p in self.time_parts]) if self.time_parts else None if at is None else cells[at]
        tag, alias, unit, origin = (
            "" if (p := self._filled(role, cells)) is None else _text(cells[p])
            for role in ("tag", "alias", "unit", "site")
        )
        return Tagged(tag, alias, value, time, unit, origin)

    def _filled(self, role: str, cells: Sequence[Any]) -> int | None:
        return next((p for p in self.at[role] if cells[p] is not None and cells[p] != ""), None)

    def _fault(self, cells: Sequence[Any]) -> str | None:
        for position in self.at["void"]:
            if _text(cells[position]).lower() in ("true", "1"):
                return self.names[position]
        for position in self.at["quality"]:
            if (text := _text(cells[position]).lower()) and not self._is_good(self.names[position], text):
                return text[:60]
        return None

    def _is_good(self, key: str, text: str) -> bool:
        if self._good:
            return text in self._good
        if not (text.isascii() and text.isdigit()):
            return bool(_GOOD_WORDS.fullmatch(text))
        # Classic OPC, and Ignition after it, count from 192 as good and 0 as bad. In an OPC UA status, 0 is good.
        code, name = int(text), _squeezed(key)
        if "status" in name and (code == 0 or 1 << 16 <= code < 1 << 30):
            return True
        return 192 <= code <= 255 or (code == 1 and name in ("q", "good", "value.good"))


class Named(NamedTuple):
    site: str | None
    name: str
    """The part of the tag that names the quantity."""
    field: str | None


class TagNames:
    """From a tag to its site and field."""

    def __init__(self, config: InputConfig, sites: Collection[str], plainest: bool) -> None:
        """With `plainest`, a name is not recognised if it may be one sensor of several, which only a file can tell."""
        self._config, self._sites, self._plainest = config, sites, plainest
        self._given: dict[str, str] = config.columns.model_dump(include=set(FIELDS), exclude_none=True)
        self._fields = {plain_text(name): field for field, name in self._given.items() if name}
        known = "|".join(map(re.escape, sorted(sites, key=len, reverse=True))) or "(?!)"
        self._known = re.compile(rf"(?<![^\W_])(?:{known})(?![^\W_])")
        pattern = config.tags.pattern
        self._patterns = [_compiled(pattern, site) for site in (known, None)] if pattern else []
        self.read = lru_cache(maxsize=20_000)(self._read)

    def field_of(self, name: str) -> str | None:
        if field := self._fields.get(plain_text(name)):
            return field
        if ambient(name):
            return None if "temperature" in self._given else "temperature"
        found = meaning(name)
        if not found or found.field not in FIELDS or found.field in self._given:
            return None
        return None if self._plainest and found.rank > 1 else found.field

    def site_in(self, text: str) -> str | None:
        """A configured site that stands in the text as whole words."""
        return max((match[0] for match in self._known.finditer(text)), key=len, default=None)

    def origin(self, text: str) -> str | None:
        """The site that a site's key names, which may be the last level of an MQTT topic."""
        return (text if text in self._sites else self.site_in(text) or site_name(text.rpartition("/")[2])) or None

    def _read(self, tag: str, origin: str) -> Named:
        site, name = self._split(tag)
        stated = self.origin(origin)
        if stated and (self._config.tags.site or not site or (stated in self._sites and site not in self._sites)):
            site, name = stated, tag if self.field_of(tag) else name
        field = self.field_of(name)
        # A pattern may have cut off the part of the tag that says whose temperature it is.
        if field == "temperature" and field not in self._given and MACHINERY.search(tag.replace(site or "", "")):
            field = None
        return Named(site, name, field)

    def _split(self, tag: str) -> tuple[str | None, str]:
        if self._patterns:
            match = next(filter(None, (pattern.fullmatch(tag) for pattern in self._patterns)), None)
            return (match.groupdict().get("site"), match["field"]) if match else (None, "")
        if plain_text(tag) in self._fields:
            return None, tag
        known = [match for match in self._known.finditer(tag) if match.end() < len(tag)]
        if match := max(known, key=lambda match: (len(match[0]), -match.start()), default=None):
            return match[0], tag[match.end() + 1 :].lstrip("./\\:| _")
        for marks in (_HARD, _SOFT):
            cuts = list(marks.finditer(tag))
            starts = [0, *(cut.end() for cut in cuts)]
            splits = [(tag[start : cut.start()], tag[cut.end() :]) for start, cut in zip(starts, cuts, strict=False)]
            if marks is _SOFT:  # in WTG_01_Speed, the site is two words
                splits = [(tag[: cut.start()], tag[cut.end() :]) for cut in cuts]
            splits = [(site, name) for site, name in splits if site and name and not names_no_site(site)]
            numbered = [(site, name) for site, name in splits if re.search(r"\d$|^\d", site)]
            if numbered or (splits and not self.field_of(tag)):
                return numbered[-1] if numbered else splits[-1 if marks is _HARD else 0]
        return None, tag


def resolve(tagged: Tagged, site: str | None, aliases: Mapping[str, str]) -> str | None:
    """The tag for which an alias stands, at this site or else anywhere."""
    return aliases.get(f"{site}/{tagged.alias}") or aliases.get(tagged.alias)


def unknown_alias(alias: str) -> Refusal:
    remedy = "list it under [input.tags.aliases], as `windstreamer init` does from a sample that has the birth message"
    return Refusal("unknown_alias", f"Alias {quoted(alias)} has no name; {remedy}.")


def _compiled(pattern: str, known: str | None) -> re.Pattern[str]:
    """With `known`, only those sites fit. A star keeps the first place at which what follows it fits, since trying
    every place would take seconds for a tag that is full of dots."""
    marks = {"{site}": f"(?P<site>{known or '.+?'})", "{field}": "(?P<field>.+)", "*": "(?>.*?"}
    text, in_star = "", False
    for part in re.split(r"(\{site\}|\{field\}|\*)", pattern):
        if in_star and part in marks and not (known and part == "{site}"):
            text, in_star = text + ")", False
        text, in_star = text + marks.get(part, re.escape(part)), in_star or part == "*"
    return re.compile(text + r"\Z)" * in_star)


def _squeezed(key: str) -> str:
    return key[:60].lower().replace("_", "").replace(" ", "")


def _text(cell: Any) -> str:
    if isinstance(cell, str):
        return cell[:MAX_TAG].strip()
    return str(cell)[:MAX_TAG].removesuffix(".0") if isinstance(cell, int | float) else ""
