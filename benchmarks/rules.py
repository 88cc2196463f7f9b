"""What each hand-set rule is worth on real data: replays a group as it is, and again without each rule in turn.

    python -m benchmarks.rules FILE --config CONFIG [--nwp RUNS] --from 2010-01-01 --rules weather

Forecasts are scored against every row of the file, also those that a check set aside. Figures are the per cent by which
an error is higher without the rule, so a rule that helps has positive ones.
"""

import argparse
from collections import defaultdict
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

from adapters.config import load_settings
from benchmarks.tables import epoch, read, timed
from streamer import Engine, GroupConfig
from streamer.compiled import steady_arithmetic
from streamer.config import seconds
from streamer.delivery.episodes import Episodes
from streamer.delivery.kinds import CAPPED, ICING, NONE, STOPPED, UNDERPRODUCING
from streamer.inputs.sensors import checks
from streamer.records import Record
from streamer.times import parse_duration


def _nothing(*_: Any) -> None:
    return None


def _never_judged(*kinds: int) -> dict[str, Any]:
    judge = Episodes._judge

    def without(*arguments: Any) -> tuple[int, bool]:
        kind, witnessed = judge(*arguments)
        return (NONE, True) if kind in kinds else (kind, witnessed)

    return {"delivery.episodes.Episodes._judge": without}


def _unchecked(name: str) -> dict[str, Any]:
    """The compiled loop has the checks built in, so its source runs instead."""
    return {"inputs.sensors.checks._screen": checks._screen.py_func, f"inputs.sensors.{name}.check": _nothing}


RULES: dict[str, dict[str, dict[str, Any]]] = {
    "weather": {
        "scales and stuck runs": {"weather.scales.ScaleBelief.hear": _nothing},
        "the short memory": {"weather.correction.Correction.learn": _nothing},
        "the readings' record": {"weather.readings.ReadingRecord.learn": _nothing},
        "holding a run's end": {"weather.holding._BACK": []},
        "drawing back far leads": {"weather.source.Source._learn_slopes": _nothing},
        "wide young bands": {"weather.source.YOUNG_WIDENING": 0},
        "doubting old runs": {"weather.source.DAILY_DECAY": 0},
        "a cautious young regression": {"weather.regression.FIRST_CAUTION": 1},
        "the forecast cut-out": {"weather.finish.NO_STORM": np.inf},
    },
    "delivery": {
        "stops": _never_judged(STOPPED),
        "caps": _never_judged(CAPPED),
        "losses": _never_judged(UNDERPRODUCING, ICING),
        "storm stops": {"delivery.episodes.Episodes._in_a_storm": _nothing},
        "recurring limits": {"delivery.episodes.Episodes._learn_habits": _nothing},
        "the weather as a witness": {"delivery.witnesses.Witnesses.hear_weather": _nothing},
        "slow endings": {"delivery.lasting.SLOW_RATE": np.inf},
        "power from the wind in an episode": {
            "delivery.delivered.DeliveryModel._unspoiled": lambda _, power, *__: power
        },
    },
    "sensors": {name: _unchecked(name) for name in ("frozen", "spikes", "witnesses")},
}


def errors(config: GroupConfig, records: Iterable[Record], samples: pd.DataFrame, start: int) -> pd.Series:
    engine, levels, said = Engine(config, publish_from=start), np.array(config.quantiles), defaultdict(list)
    for record in records:
        answer = engine.apply(record)
        for stream, body in answer if isinstance(answer, list) else ():
            if stream == "forecasts" and body["site"]:
                times = list(map(epoch, body["times"]))
                for name in {"speed", "power", "delivered"} & {*body, *["delivered"] * ("power" in body)}:
                    own = body.get(name) or body["power"]
                    said[name, body["site"]].append([times, own["mean"], *own["quantiles"].values()])
    losses = defaultdict(list)
    for (name, site), issues in said.items():
        times, *forecast = np.concatenate(issues, axis=1)
        measured = samples[samples.site == site].set_index("time").get("speed" if name == "speed" else "power")
        if measured is not None:
            mean, *misses = measured.reindex(times.astype(int)).to_numpy() - forecast
            losses[name, "squared"].append(mean**2)
            losses[name, "pinball"].append((misses * (levels[:, None] - np.less(misses, 0))).mean(axis=0))
    means = {key: np.nanmean(np.concatenate(parts)) for key, parts in sorted(losses.items())}
    return pd.Series(
        {
            f"{name} {'rmse' if kind == 'squared' else kind}": mean ** (0.5 if kind == "squared" else 1)
            for (name, kind), mean in means.items()
        }
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("file", type=Path)
    parser.add_argument("--nwp", type=Path, action="append", default=[])
    parser.add_argument("--config", type=Path, required=True)
    parser.add_argument("--from", dest="start", required=True)
    parser.add_argument("--until", default="2200-01-01")
    parser.add_argument("--every", default="1s", help="how often measurements come")
    parser.add_argument("--rules", nargs="+", required=True, help=f"any of {', '.join(RULES)}, or single rules")
    arguments = parser.parse_args()
    (config,) = load_settings(arguments.config).groups.values()
    samples = read(arguments.file, config).query(f"time < {epoch(arguments.until)}").drop_duplicates(["time", "site"])
    runs = pd.concat([pd.DataFrame(), *(read(path, config) for path in arguments.nwp)])
    every, start = max(parse_duration(arguments.every), seconds(config.step)), epoch(arguments.start)
    records = [record for known, record in timed(samples, runs, config, every) if known < epoch(arguments.until)]
    with_all = errors(config, records, samples, start)
    print(f"{'':36}" + "".join(f"{name:>20}" for name in with_all.index))
    for kind, rules in RULES.items():
        for rule, changes in rules.items():
            if {kind, rule} & set(arguments.rules):
                with ExitStack() as stack:
                    for place, value in changes.items():
                        stack.enter_context(patch(f"streamer.{place}", value))
                    without = errors(config, records, samples, start)
                print(f"{rule:36}" + "".join(f"{100 * (ratio - 1):+20.2f}" for ratio in without / with_all), flush=True)


if __name__ == "__main__":
    with steady_arithmetic():
        main()
