"""JSON lines, or one JSON document, as a table with a column for every key."""

import json
from collections.abc import Collection, Iterator
from itertools import count, islice
from typing import Any

from adapters.errors import UserError
from adapters.files.bytes.text import Text
from adapters.files.tables.table import BATCH_CELLS, BadLine, Batch, Table, cell_text
from adapters.intake.columns.header import Header, NotDataError
from adapters.intake.config import InputConfig
from adapters.intake.limits import MAX_COLUMNS, MAX_JSON_DOCUMENT, MAX_LINE_LENGTH
from adapters.intake.objects.decoding import NOT_AN_OBJECT, flatten, parse_json
from adapters.intake.objects.envelopes import Envelopes
from streamer.records import Refusal

_TOO_LONG = Refusal("too_large", f"The line has more than {MAX_LINE_LENGTH:,} characters.")


def is_json(head: list[str]) -> bool:
    filled = [line.strip() for line in head if line.strip() and not line.startswith(("//", "```"))]
    start = "".join("".join(filled[:3])[:200].split())
    return start.startswith(('{"', '[{"')) or any(line.startswith('{"') for line in filled)


def read_json(text: Text, config: InputConfig) -> Table:
    head = [line for line in text.head(20) if line.strip()]
    whole = [
        line for line in head if len(line) <= MAX_LINE_LENGTH and isinstance(parse_json(line.encode()), dict | list)
    ]
    by_line = head[0].strip() != "[" and 2 * len(whole) >= len(head)
    envelopes, paths = Envelopes(config), set[str]()

    def items() -> Iterator[tuple[int, dict[str, Any] | BadLine]]:
        for line, content, original in _lines(text) if by_line else _documents(text):
            for item in content if isinstance(content, list) else [content]:
                for row in _rows(item, envelopes, paths):
                    refusal = row if isinstance(row, Refusal) else NOT_AN_OBJECT
                    yield line, row if isinstance(row, dict) else BadLine(line, original[:2000], refusal)

    # The contract leaves out what is missing, so any line may bring a new key.
    keys: dict[str, Any] = {}
    for _, item in items():
        if isinstance(item, dict):
            keys.update(item)
            if len(keys) > MAX_COLUMNS:
                raise UserError(f"{text.file}: its objects have more than {MAX_COLUMNS:,} different keys.")
    if not keys:
        raise NotDataError(f"{text.file}: it holds no JSON object.")
    names, path = list(keys), next(iter(paths)) if len(paths) == 1 else None

    def batches(_: Collection[int]) -> Iterator[Batch]:
        source = items()
        while run := list(islice(source, max(1, BATCH_CELLS // len(names)))):
            good = [(line, item) for line, item in run if isinstance(item, dict)]
            rows = [list(map(cell_text, map(item.get, names))) for _, item in good]
            yield Batch.of_rows(
                [line for line, _ in good], rows, len(names), [item for _, item in run if isinstance(item, BadLine)]
            )

    return Table(text.file, Header(names, nested=True), batches, remark=text.remark, items=path)


def _lines(text: Text) -> Iterator[tuple[int, Any, str]]:
    numbers = count(1)
    for lines, _ in text.lines():
        for line, number in zip(lines, numbers, strict=False):
            if line.strip():
                content = _TOO_LONG if len(line) > MAX_LINE_LENGTH else parse_json(line.rstrip(", ").encode())
                yield number, content, line


def _documents(text: Text) -> Iterator[tuple[int, Any, str]]:
    """The objects of an array, or objects one after another, however they are laid out."""
    document = ""
    for chunk in text.chunks():
        document += chunk
        if len(document) > MAX_JSON_DOCUMENT:
            raise UserError(
                f"{text.file}: a JSON document is limited to {MAX_JSON_DOCUMENT:,} characters; use JSON lines."
            )
    decoder, line, counted = json.JSONDecoder(), 1, 0
    start = document.find("{")
    while start >= 0:
        line, counted = line + document.count("\n", counted, start), start
        try:
            end = decoder.raw_decode(document, start)[1]
        except (ValueError, RecursionError):
            raise UserError(f"{text.file}, line {line}: this is not valid JSON.") from None
        content = parse_json(document[start:end].encode())
        yield line, content, document[start : min(end, start + 2000)]
        start = document.find("{", end)


def _rows(item: Any, envelopes: Envelopes, paths: set[str]) -> list[Any]:
    """In a file, a long array of objects holds the rows even if no key of theirs is known, as the user is then told."""
    rows = list(envelopes.rows(item, paths))
    if len(rows) == 1 and isinstance(flat := rows[0], dict) and list in map(type, flat.values()):
        lists = [value for value in flat.values() if isinstance(value, list) and value and isinstance(value[0], dict)]
        if len(lists) == 1 and len(lists[0]) > len(item):
            return [flatten(row) if isinstance(row, dict) else row for row in lists[0]]
    return rows
