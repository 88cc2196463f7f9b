"""A small fleet whose groups differ in every way that the order and the columns of a replay's output depend on."""

import json

from streamer.times import HOUR, format_time
from tests import weather

CONFIG = """
[groups.a]
step = "1h"
horizon = "36h"
sites = [{site = "s0", capacity = 2000}, {site = "s1", capacity = 2000}]
estimators = ["persistence", "weather_model"]

[groups.b]
step = "2h"
horizon = "8h"
issue_every = "6h"
sites = ["s2"]
quantiles = [0.025, 0.5]
estimators = ["persistence", "ar"]
publish_estimators = true

[groups.c]
step = "1h"
leads = ["1h", "3h"]
sites = ["mast", "unheard"]
estimators = ["persistence"]
"""
OUTAGE = {"id": "x", "issued": "2015-01-01T05:00:00Z", "site": "s0", "from": "2015-01-02T06:00:00Z", "available": 0}


def write_fleet(folder, steps=48):
    """Gives the words of a replay of it."""
    samples = [sample for step in weather.samples(weather.group(4), steps) for sample in step]
    samples = [s._replace(site="mast", power="") if s.site == "s3" else s for s in samples]
    lines = [f"{format_time(s.time)},{s.site},{s.speed},{s.direction},{s.power}" for s in samples]
    # Conflicts, which the engines refuse, and a row that no engine sees.
    lines += [f"{format_time(weather.START + 6 * HOUR)},{site},30,10," for site in ("mast", "s2", "s1", "s0", "s9")]
    runs = [f"{format_time(weather.START)},{lead},{site},7,200" for lead in range(20) for site in ("s0", "s1")]
    texts = {
        "data.csv": "\n".join(["time,site,speed,direction,power", *lines]),
        "runs.csv": "\n".join(["issued,lead,site,speed,direction", *runs]),
        "outages.jsonl": json.dumps(OUTAGE | {"until": "2015-01-02T09:20:00Z"}),
        "wind.toml": CONFIG,
    }
    for name, text in texts.items():
        (folder / name).write_text(text + "\n")
    data, runs, outages, config = (str(folder / name) for name in texts)
    return ["replay", data, "--nwp", runs, "--restrictions", outages, "--config", config]


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}
