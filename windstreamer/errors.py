"""What the readers have to say, in Python's terms: keywords for the commands' options, and rows for lines."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from adapters.errors import UserError
from streamer.state.snapshot import SnapshotError

_WORD = r"""(?:'[^']*'|[^\s']*[^\s'.,;])"""
_PAIR = re.compile(rf"--(column|unit|status|tags|where) ((?='[^']*=|[^\s']+=){_WORD}(?:'[^']*')?)")
_VALUE = re.compile(r"--(encoding|end-day|period|site|decimal|nwp) (\S+@\S+Z|cp\d+|\w+cluded|\d+min|NAME|[.,](?=\s|$))")
_OPTION = re.compile(r"(?<![\w'-])(?:replay )?--([a-z][a-z-]+)(?:, or \w+ under \[input\],)?")
_OF_A_FRAME = re.compile(r"(?:^|\. )(measurements|nwp|sites|restrictions)(\[\S+\])?[:,] ")
_PLURALS = {"column": "columns", "unit": "units", "status": "statuses"}


class InputError(ValueError):
    """An argument or a table cannot be used. The message names the cause and, where there is one, the remedy."""


class InputWarning(UserWarning):
    """Rows were refused, or the values look wrong for their columns."""


def reworded(text: str) -> str:
    def pair(match: re.Match[str]) -> str:
        key, _, value = match[2].replace("'", "").partition("=")
        return f"{_PLURALS.get(match[1], match[1])}={ {key: value} }"

    if _OF_A_FRAME.search(text):
        text = re.sub(r"\bline(?=s? \d)", "row", text)
    text = _VALUE.sub(lambda match: f"{match[1].replace('-', '_')}={match[2]!r}", _PAIR.sub(pair, text))
    return _OPTION.sub(lambda match: f"`{match[1].replace('-', '_')}`".replace("`from`", "`start`"), text)


@contextmanager
def in_pythons_terms() -> Iterator[None]:
    try:
        yield
    except (UserError, SnapshotError) as error:
        raise InputError(reworded(str(error))) from None
