"""The tutorial, followed from top to bottom: its files are written, its code is run, and its outputs are compared."""

import json
import os
import re
import shlex
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest
from click.testing import CliRunner

from adapters.cli.main import windstreamer
from tests.tools import ROOT, WINDSTREAMER, eventually, fetch, free_address

PAGE = (ROOT / "docs/tutorial.md").read_text()
BLOCK = re.compile(r"(?:`(\S+)`:\n\n)?```(\w+)\n(.*?)```", re.DOTALL)
END_OF_HISTORY = "2015-01-14T10:00:00Z"


def cells(lines):
    """Numbers as floats, and all else as text."""
    words = re.split(r"[ ,]+", " ".join(lines).strip())
    return [float(word) if re.fullmatch(r"-?[\d.]+", word) else word for word in words]


def assert_shown(shown, printed):
    """The engine's last digits differ between machines."""
    shown, printed = shown.splitlines(), printed.splitlines()
    if shown[-1] == "...":
        shown, printed = shown[:-1], printed[: len(shown) - 1]
    least = 100 if "kW" in cells(shown) else 1
    expected = [cell if isinstance(cell, str) else pytest.approx(cell, rel=0.05, abs=least) for cell in cells(shown)]
    assert cells(printed) == expected, "\n".join(["The tutorial should show:", *printed])


def run_command(line):
    program, *words = shlex.split(line)
    done = CliRunner().invoke(windstreamer, words, catch_exceptions=False)
    assert (program, done.exit_code) == ("windstreamer", 0), done.output
    return done.stdout


def watch_live(pipeline):
    """What the page is told of an hour of the outage, once the daemon has issued a forecast of its own."""
    address = free_address()
    script = f'windstreamer() {{ {shlex.join(WINDSTREAMER)} "$@"; }}; {pipeline}'
    environment = os.environ | {"WINDSTREAMER_HTTP__LISTEN": address, "PYTHONPATH": str(ROOT)}

    def explained():
        assert shell.poll() is None, "the daemon has ended"
        why = json.loads(fetch(f"http://{address}/api/explain?group=farm&time=2015-01-15T14:00:00Z"))
        return why.get("issued", "") > END_OF_HISTORY and "\n" in Path("live.jsonl").read_text() and why

    with subprocess.Popen(["bash", "-c", script], env=environment, start_new_session=True) as shell:
        try:
            why = eventually(explained)
            assert "Why did it change?" in fetch(f"http://{address}/")
            return why
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)


@pytest.mark.filterwarnings("ignore:.*which are averaged")
def test_the_tutorial_does_what_it_says(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    names, printed, why = {}, "", None
    for file, language, text in BLOCK.findall(PAGE):
        if language == "python":
            exec(text, names)
            printed = capsys.readouterr().out
        elif language == "sh" and "|" in text:
            why = watch_live(text)
        elif language == "sh":
            printed = run_command(text)
        elif language == "text":
            assert_shown(text, printed)
        else:
            Path(file).write_text(text)

    assert why["parts"]["restrictions"] == pytest.approx(-why["forecast"] / 3, rel=0.2)
    assert why["before"]["issued"] >= END_OF_HISTORY
    assert Path("forecast.png").exists() and Path("state").is_dir()
    report = Path("report.html").read_text()
    for card in re.findall(r"\*\*(.+?)\*\*", PAGE.partition("## 3.")[2].partition("## 4.")[0]):
        assert f"<h2>{card}</h2>" in report
