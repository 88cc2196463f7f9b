"""How the time and memory of reading, and of a replay, grow with a file's length; what a replay's formats and
processes cost; and the cost of a live message.

python benchmarks/reading.py
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import orjson

from adapters.intake.records.screen import Screen
from streamer import GroupConfig
from streamer.times import format_time

SITES = 14
START = 1_300_000_800
READ = """
import sys, pathlib
from adapters.files.records.history import read_history
from adapters.intake.config import InputConfig
for entry in read_history([pathlib.Path(sys.argv[1])], InputConfig()):
    pass
"""


def write_file(path: Path, rows: int) -> None:
    random, speed = np.random.default_rng(0), np.full(SITES, 8.0)
    with path.open("w") as file:
        file.write("time,site,speed,direction,power\n")
        for step in range(rows // SITES):
            speed = np.abs(0.16 + 0.98 * speed + 0.4 * random.normal() + 0.1 * random.normal(size=SITES))
            stamp, direction = format_time(START + 3600 * step), random.uniform(200, 220)
            for site, wind in enumerate(speed.tolist()):
                file.write(f"{stamp},s{site},{wind:.2f},{direction:.1f},{min(wind, 12.6) ** 3:.2f}\n")


def measure(*words: object) -> str:
    """Processor time with that of any children, time on the clock, and the memory of the largest process."""
    began = time.monotonic()
    child = subprocess.Popen([sys.executable, *map(str, words)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        raise SystemExit(f"Failed: {words}")
    spent = usage.ru_utime + usage.ru_stime
    return f"{spent:6.1f} s, {time.monotonic() - began:6.1f} s on the clock, {usage.ru_maxrss / 1024:4.0f} MB"


def replay(file: Path, out: Path, *words: object) -> str:
    shutil.rmtree(out, ignore_errors=True)
    cost = measure("-m", "adapters", "replay", file, "--estimators", "persistence", "--out", out, *words)
    return f"{cost}, {sum(path.stat().st_size for path in out.glob('forecasts.*')) / 1e6:.0f} MB of forecasts"


def message_cost() -> float:
    screen = Screen({"farm": GroupConfig.model_validate({"step": "10min", "sites": [f"s{n}" for n in range(200)]})})
    fields = {"time": format_time(START), "speed": 7.1, "direction": 182.0, "power": 642.8}
    burst = [orjson.dumps(fields | {"site": f"s{n % 200}"}) for n in range(20_000)]
    began = time.process_time()
    for message in burst:
        screen.read("measurements", message, {}, START)
    return (time.process_time() - began) / len(burst)


def main() -> None:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with tempfile.TemporaryDirectory() as scratch:
        file, out = Path(scratch, "data.csv"), Path(scratch, "out")
        for rows in (28, 245_000, 2_450_000):
            write_file(file, rows)
            print(f"reading {rows:9,} rows: {measure('-c', READ, file)}", flush=True)
        # The first of these also compiles the engine, if that has not happened yet.
        for rows in (280, 280, 7_000, 70_000):
            write_file(file, rows)
            print(f"replay  {rows:9,} rows: {replay(file, out)}", flush=True)
        for form in ("parquet", "none"):
            print(f"--forecasts {form:10}: {replay(file, out, '--forecasts', form)}", flush=True)
        config, sites = Path(scratch, "halves.toml"), [f"s{site}" for site in range(SITES)]
        config.write_text("".join(f"[groups.g{n}]\nstep = '1h'\nsites = {sites[n::2]}\n" for n in (0, 1)))
        for jobs in (1, 2):
            print(f"two groups, --jobs {jobs}  : {replay(file, out, '--config', config, '--jobs', jobs)}", flush=True)
    # Last, because it loads the engine, and a child's peak memory starts from its parent's.
    print(f"screening a message: {1e6 * message_cost():.0f} µs")


if __name__ == "__main__":
    main()
