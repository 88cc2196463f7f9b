"""What `adapters.kafka.client.insides` takes from aiokafka's private parts is as it was when it was last read."""

import ast
import hashlib
import re
import tomllib
from importlib.metadata import version
from pathlib import Path

import aiokafka
import pytest

from adapters.kafka.client import insides

ROOT, INSIDES, LIBRARY = Path(__file__).parents[5], Path(insides.__file__).parent, Path(aiokafka.__file__).parent

# When one fails, read that file's changes against the folder's code, run the tests on Kafka, and only then renew it.
READ = {
    "admin/client.py": "d5ed18b9ed24",
    "client.py": "d20532ad5b41",
    "conn.py": "b841c4f64a97",
    "consumer/consumer.py": "24f84531f97f",
    "consumer/fetcher.py": "d7ee9eeb185c",
    "consumer/group_coordinator.py": "de3548a072bb",
    "consumer/subscription_state.py": "1fe3b1b52e7b",
    "producer/message_accumulator.py": "61ed4194069c",
    "producer/producer.py": "2a9ba914c20d",
    "producer/sender.py": "e5b7fbdb7379",
    "protocol/api.py": "8104844ba843",
    "protocol/metadata.py": "e51ef8fd84f0",
}


def private_names(paths):
    """Those that are used on anything but `self`, and those that are used on `self` and never set or defined."""
    found = set()
    for path in paths:
        nodes = list(ast.walk(ast.parse(path.read_text())))
        used = {n.attr for n in nodes if isinstance(n, ast.Attribute) and re.match("_[a-z]", n.attr)}
        own = {n.name for n in nodes if isinstance(n, ast.FunctionDef | ast.AsyncFunctionDef)}
        stored = [n for n in nodes if isinstance(getattr(n, "ctx", None), ast.Store)]
        own |= {n.id for n in stored if isinstance(n, ast.Name)}
        own |= {n.attr for n in stored if isinstance(n, ast.Attribute) and ast.unparse(n.value) == "self"}
        found |= used - own - {"_make", "_replace"}
    return found


@pytest.mark.parametrize("file", READ)
def test_the_code_that_is_relied_on_has_not_changed(file):
    assert hashlib.sha256((LIBRARY / file).read_bytes()).hexdigest()[:12] == READ[file]


def test_every_private_name_is_from_one_of_those_files():
    words = set(re.findall(r"\w+", " ".join((LIBRARY / file).read_text() for file in READ)))
    names = private_names(INSIDES.glob("*.py"))
    assert len(names) > 15
    assert names <= words


def test_no_other_code_uses_a_private_name():
    users = [path for path in (ROOT / "adapters").rglob("*.py") if "aiokafka" in path.read_text()]
    assert private_names(path for path in users if path.parent != INSIDES) == set()


def test_the_libraries_whose_insides_are_used_cannot_move_on_unseen():
    required = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    major, minor = map(int, version("numba").split(".")[:2])
    assert f"aiokafka[lz4,snappy,zstd]=={version('aiokafka')}" in required
    assert f"numba>={major}.{minor},<{major}.{minor + 1}" in required
