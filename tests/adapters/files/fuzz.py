"""Coverage-guided fuzzing of the readers and the screen. It needs `pip install atheris`.

python -m tests.adapters.files.fuzz -max_total_time=300 -timeout=10
"""

import json
import sys
import tempfile
from contextlib import suppress
from math import isinf
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["adapters"]):
    from adapters.errors import UserError
    from adapters.files.history import Entry, read_history
    from adapters.files.sites import read_sites
    from adapters.intake.config import InputConfig
    from adapters.intake.screen import Screen

from tests.adapters.files import test_exports, test_formats, test_sites
from tests.adapters.intake.test_screen import GOOD, GRID
from tests.weather import group

CONFIG = InputConfig(timezone="Europe/Paris")
SCREEN = Screen({"farm": group(estimators=["persistence"])}, CONFIG)
RUNS = "issued,lead,site,u,v\n2015-10-25 02:00,3,s0,1,2\n"


def check(record):
    assert not any(isinstance(value, float) and isinf(value) for value in record)


def feed(folder, data):
    """The first byte chooses the reader."""
    target, content, path = data[:1], data[1:], folder / "data"
    if target == b"m":
        screened = SCREEN.read(None, content, {}, 1.5e9)
        assert all(message.to_json() for message in screened.rejected)
        for routed in screened.records:
            check(routed.record)
        return
    path.write_bytes(content)
    with suppress(UserError):
        if target == b"s":
            read_sites(path)
            return
        files, nwp = ([folder / "clean"], [path]) if target == b"n" else ([path], [])
        for entry in read_history(files, CONFIG, nwp=nwp):
            check(entry.record) if isinstance(entry, Entry) else entry.to_json()


def seeds():
    forms = [make() for make in (test_formats.FORMS | test_formats.NAIVE_FORMS).values()]
    yield from (("f", form[:600] if isinstance(form, str) else form) for form in forms)
    yield from (("f", content) for content, *_ in test_exports.EXPORTS.values())
    yield from (("s", content) for content in test_sites.FORMS.values())
    yield from (("m", json.dumps(message)) for message in (GOOD, GRID, [GOOD | {"issued": 1e9}], {"data": GOOD}))
    yield "n", RUNS


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "clean").write_text("time,site,speed\n1500000000,s0,1\n1500000600,s0,2\n")
        (corpus := folder / "corpus").mkdir()
        for number, (target, content) in enumerate(seeds()):
            (corpus / str(number)).write_bytes(
                target.encode() + (content if isinstance(content, bytes) else content.encode())
            )
        atheris.Setup([*sys.argv, str(corpus)], lambda data: feed(folder, data))
        atheris.Fuzz()


if __name__ == "__main__":
    main()
