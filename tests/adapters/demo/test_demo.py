import gzip
import json
import os
import re
import signal
import subprocess
import sys

from click.testing import CliRunner

from adapters.cli.main import windstreamer
from adapters.demo import CONFIG, MEASUREMENTS
from tests.tools import WINDSTREAMER, eventually, fetch, free_address, output_of, running


def test_the_data_is_small_and_credited():
    assert sum(file.stat().st_size for file in CONFIG.parent.iterdir()) < 1_000_000
    assert "Etalab" in (CONFIG.parent / "CREDIT.md").read_text()


def test_a_copy_has_the_credit_and_overwrites_nothing(tmp_path):
    def copy():
        return CliRunner().invoke(windstreamer, ["demo", "--copy-to", str(tmp_path / "new")])

    assert (copy().exit_code, copy().exit_code, "ENGIE" in (tmp_path / "new/CREDIT.md").read_text()) == (0, 0, True)
    (sites := tmp_path / "new/sites.csv").write_text("my own")
    assert (copy().exit_code, "sites.csv exists" in copy().stderr, sites.read_text()) == (1, True, "my own")


def test_the_whole_demo(tmp_path):
    printed = output_of(*WINDSTREAMER, "demo", cwd=tmp_path)
    skills = re.search(r"power +published +(.*)", printed)[1].split()
    assert all(0 < float(skill) < 30 for skill in skills), "real skill is positive, and a leak would be far higher"
    assert re.search(r"\d\.\d \(\d+\.\d to \d+\.\d\)", printed)
    assert int(re.search(r"(\d+) were confirmed", printed)[1]) > 10
    assert "ENGIE" in printed
    assert [path.name for path in tmp_path.rglob("*")] == ["windstreamer-demo", "report.html"]


def test_serving_moves_on_after_the_report_and_stops_cleanly(tmp_path):
    short, address = tmp_path / "short.csv", free_address()
    short.write_bytes(b"\n".join(gzip.decompress(MEASUREMENTS.read_bytes()).split(b"\n")[:1601]))
    program = (
        "import pathlib, adapters.demo, adapters.cli.main as cli;"
        f"adapters.demo.MEASUREMENTS = pathlib.Path({str(short)!r}); cli.main()"
    )
    command = sys.executable, "-c", program, "demo", "--serve", "--out", tmp_path / "out"
    environment = os.environ | {"WINDSTREAMER_HTTP__LISTEN": address}

    def group():
        return json.loads(fetch(f"http://{address}/api/status"))["groups"][0]

    with running(*command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as demo:
        eventually((tmp_path / "out" / "report.html").exists)
        first = group()
        assert first["status"] != "stale"
        eventually(lambda: group()["last_step"] > first["last_step"])
        demo.send_signal(signal.SIGINT)
        printed, errors = demo.communicate(timeout=30)
    assert (demo.returncode, errors) == (0, b"")
    assert f"Live at http://{address}/".encode() in printed
