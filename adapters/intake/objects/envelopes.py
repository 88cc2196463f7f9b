"""The rows in a JSON object: the object itself, or those that it wraps, each with what it lacks from around it."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

from adapters.intake.columns import wide
from adapters.intake.columns.header import Header
from adapters.intake.columns.names import key_meaning
from adapters.intake.columns.tags import TagKeys, role_of
from adapters.intake.config import InputConfig
from adapters.intake.limits import MAX_COLUMNS
from adapters.intake.objects.decoding import flatten

Row = dict[str, Any]

_VALUES = ("speed", "direction", "power", "u", "v")
# OPC UA's other messages, such as `ua-metadata` and `ua-keepalive`, hold no values.
_UA_DATA = ("ua-data", "ua-keyframe", "ua-deltaframe")
_UA_FIELDS = "Payload"
_MOST_INHERITED = 16


class _Shape(NamedTuple):
    holds_values: bool
    is_tagged: bool
    roles: dict[str, str]
    """What each key holds, of those that a row may take from its envelope."""


class _Inside(NamedTuple):
    path: str
    items: list[Any]
    rest: str | None
    """What is left of the configured path."""


class Envelopes:
    def __init__(self, config: InputConfig) -> None:
        self._config = config
        columns = [*config.columns.model_dump().items(), *config.nwp.columns.model_dump().items()]
        self._values = [name for field, name in columns if field in _VALUES and name]
        named = [name for _, name in columns] + [getattr(config.tags, role) for role in ("tag", "time", "site", "unit")]
        self._named = {part for name in named if name for part in ([name] if isinstance(name, str) else name)}
        self._shape = lru_cache(maxsize=64)(self._make_shape)

    def rows(self, item: Any, paths: set[str] | None = None) -> Iterator[Any]:
        """Flat objects, and whatever else stands where one should. `paths` gains the path to any that are wrapped."""
        return self._rows(item, self._config.tags.items, {}, "", paths)

    def _holds_values(self, flat: Row) -> bool:
        return len(flat) > MAX_COLUMNS or self._shape(tuple(flat)).holds_values

    def _rows(self, item: Any, path: str | None, around: Row, trail: str, paths: set[str] | None) -> Iterator[Any]:
        if not isinstance(item, dict):
            yield item
            return
        kind = item.get("MessageType")
        if isinstance(kind, str) and kind.startswith("ua-") and kind not in _UA_DATA:
            return
        flat = flatten(item)
        inside = (path and _follow(item, path)) or self._find(item, flat)
        if not inside:
            if trail and paths is not None:
                paths.add(trail)
            yield flat | self._lacking(flat, around) if around else flat
            return
        own = [key for key in self._shape(tuple(flat)).roles if not key.startswith(f"{inside.path}.")]
        handed = {key: flat[key] for key in own[:_MOST_INHERITED] if not isinstance(flat[key], list)}
        handed |= self._lacking(handed, around)
        for inner in inside.items:
            yield from self._rows(inner, inside.rest, handed, f"{trail}.{inside.path}".lstrip("."), paths)

    def _lacking(self, flat: Row, around: Row) -> Row:
        shape = self._shape(tuple(flat))
        has = {role for key, role in shape.roles.items() if flat[key] is not None}
        has |= {"tag", "unit"} if shape.holds_values else set()
        has |= {"site"} if self._config.site else set()
        roles = self._shape(tuple(around)).roles
        return {
            key: value
            for key, value in around.items()
            if flat.get(key) is None and (key in self._named or roles[key] not in has)
        }

    def _find(self, item: Row, flat: Row) -> _Inside | None:
        """The one array that holds rows, or OPC UA's object of fields."""
        fields = item.get(_UA_FIELDS)
        if isinstance(fields, dict):
            return None if self._holds_values(flat) else _Inside(_UA_FIELDS, _entries(fields), None)
        if list not in map(type, flat.values()):
            return None
        found = [key for key, value in flat.items() if isinstance(value, list) and any(map(self._is_row, value[:3]))]
        return _Inside(found[0], flat[found[0]], None) if len(found) == 1 and not self._holds_values(flat) else None

    def _is_row(self, item: Any) -> bool:
        if not isinstance(item, dict):
            return False
        shape = self._shape(tuple(flat := flatten(item)))
        return shape.holds_values or shape.is_tagged or "MessageType" in item or bool(self._find(item, flat))

    def _make_shape(self, keys: tuple[str, ...]) -> _Shape:
        if len(keys) > MAX_COLUMNS:
            return _Shape(True, False, {})
        header, every = Header(keys), range(len(keys))
        plain = [position for position in every if not keys[position].startswith(f"{_UA_FIELDS}.")]
        fields = {found.field for found in map(key_meaning, keys) if found}
        holds_values = (
            bool(fields & {"speed", "direction", "power", "u"})
            or any(wide.by_pattern(header, n, every) if wide.SITE_MARK in n else n in keys for n in self._values)
            or wide.recognise(header, plain, _VALUES, ())[1]
        )
        tags = TagKeys(keys, self._config.tags)
        roles = {key: role_of(key) or "named" for key in keys if role_of(key) or key in self._named}
        roles |= {keys[p]: role for role in ("tag", "alias", "time", "site", "unit") for p in tags.at[role]}
        kept = {key: role for key, role in roles.items() if role not in ("value", "quality", "void")}
        # An alias stands in for a tag, so a row that has one takes no name from its envelope.
        kept = {key: "tag" if role == "alias" else role for key, role in kept.items()}
        return _Shape(holds_values, tags.fit or bool(tags.at["value"] and tags.at["time"]), kept)


def _follow(item: Row, path: str) -> _Inside | None:
    """Along a dotted path, to its first array or else its end."""
    names = path.split(".")
    found: Any = item
    for count, name in enumerate(names, 1):
        found = found.get(name) if isinstance(found, dict) else None
        if isinstance(found, list):
            return _Inside(".".join(names[:count]), found, ".".join(names[count:]) or None)
    return _Inside(path, _entries(found), None) if isinstance(found, dict) else None


def _entries(fields: Row) -> list[Row]:
    """An object whose keys are tags, as rows."""
    return [(value if isinstance(value, dict) else {"Value": value}) | {"tag": tag} for tag, value in fields.items()]
