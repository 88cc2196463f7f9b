"""`streamer` has no I/O, no clock and no tie to `adapters`."""

import ast
from pathlib import Path

import pytest

import streamer

FORBIDDEN = {"adapters", "asyncio", "io", "logging", "os", "pathlib", "pickle", "random", "socket", "sys", "time"}
SOURCES = sorted(Path(streamer.__file__).parent.rglob("*.py"))


def offences(source):
    found = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            names = [node.module or ""] if isinstance(node, ast.ImportFrom) else [alias.name for alias in node.names]
            found |= FORBIDDEN & {name.split(".")[0] for name in names}
        elif isinstance(node, ast.Call):
            name = ast.unparse(node.func)
            unseeded = name.endswith("default_rng") and not node.args
            if unseeded or name in ("open", "print") or name.endswith(("datetime.now", "utcnow", "today")):
                found.add(name)
    return found


def test_the_engine_is_pure():
    assert len(SOURCES) > 50
    assert {path.name: found for path in SOURCES if (found := offences(path.read_text()))} == {}


@pytest.mark.parametrize("line", ["from adapters.cli import main", "import time", "np.random.default_rng()", "open(x)"])
def test_the_check_sees_an_offence(line):
    assert offences(line)


def test_every_exported_name_loads():
    assert [getattr(streamer, name).__name__ for name in streamer.__all__] == streamer.__all__
