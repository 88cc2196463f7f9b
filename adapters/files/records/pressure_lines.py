"""Pressure messages as JSON lines, as `windstreamer weather` writes them."""

from collections.abc import Mapping
from pathlib import Path

from adapters.errors import UserError
from adapters.intake.objects.decoding import parse_json
from adapters.intake.records.screen import Screen
from streamer.config import GroupConfig
from streamer.records import PressureField

_MARK = b"\xef\xbb\xbf"


def holds_lines(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(100).removeprefix(_MARK).lstrip().startswith(b"{")


def read_pressure_lines(
    path: Path, groups: Mapping[str, GroupConfig]
) -> list[tuple[PressureField, tuple[str, ...], int]]:
    """Each field with its groups and line, in order of issue. One that names a group of these goes to it alone."""
    screen, fields = Screen(groups), []
    with path.open("rb") as file:
        for number, line in enumerate(file, 1):
            if not (line := line.removeprefix(_MARK).strip()):
                continue
            routed, rejections = screen.read("pressure", line, {})
            if rejections:
                raise UserError(f"{path}, line {number}: {rejections[0].body['detail']}")
            named = content.get("group") if isinstance(content := parse_json(line), dict) else None
            fields += [
                (field, (named,) if named in takers else takers, number)
                for field, takers in routed
                if isinstance(field, PressureField)
            ]
    return sorted(fields, key=lambda found: found[0][:2])
