import io
import json
import logging

import pytest

from adapters.monitoring.logs import set_up_logs

log = logging.getLogger("adapters.example")


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture(autouse=True)
def _own_handlers(monkeypatch):
    monkeypatch.setattr(logging.root, "handlers", [])
    level = logging.root.level
    yield
    logging.root.setLevel(level)
    logging.getLogger("adapters").setLevel(logging.NOTSET)
    logging.captureWarnings(False)


def test_off_a_terminal_each_line_is_json():
    set_up_logs("info", stream := io.StringIO())
    log.info("Restored %d", 3, extra={"group": "a\nb"})
    log.error("Failed", exc_info=ValueError("why"))
    log.info("Read", extra={"file": "bad\udcff"})
    log.debug("unheard")
    logging.getLogger("aiokafka").info("unheard")
    restored, failed, read = map(json.loads, stream.getvalue().splitlines())
    assert restored.pop("time").endswith("Z")
    assert restored == {"level": "info", "logger": "adapters.example", "message": "Restored 3", "group": "a\nb"}
    assert "ValueError: why" in failed["exception"]
    assert read["file"] == "bad\\udcff"


def test_on_a_terminal_a_line_is_readable_and_input_cannot_steer_it():
    set_up_logs("info", stream := Terminal())
    log.warning("Refused", extra={"site": "a\x1b[2J\nb"})
    assert stream.getvalue().endswith("warning\x1b[0m Refused  site=a\\x1b[2J\\nb\n")
