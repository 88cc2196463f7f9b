"""What the engine costs, beside what one would write instead.

    pip install -e '.[benchmarks]'
    python -m benchmarks.speed replay FILE --sites sites.csv --from 2012-11-01T00:00:00Z
    python -m benchmarks.speed lone FILE --sites sites.csv --from 2012-11-01T00:00:00Z --earlier CHECKOUT
    python -m benchmarks.speed against CHECKOUT FILE --config windstreamer.toml --nwp runs.csv
    python -m benchmarks.speed groups
    python -m benchmarks.speed history

Each comparison is made within one run, in CPU time, since timings from different moments do not compare.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import click
import numpy as np
from threadpoolctl import threadpool_limits

from streamer import Close, Engine, GroupConfig, Sample
from streamer.times import DAY

CHECKOUT = Path(__file__).parent.parent
PEER_STEPS = 2000
PEER_LAGS = 3


@click.group()
def main() -> None:
    threadpool_limits(1)


@main.command()
@click.argument("file", type=click.Path(exists=True, path_type=Path))
@click.option("--sites", required=True, type=click.Path(exists=True, path_type=Path))
@click.option("--from", "start", required=True, help="Write the output from this time on.")
def replay(file: Path, sites: Path, start: str) -> None:
    """A whole `windstreamer replay` of a tidy CSV file, start-up included, against the peer loop."""
    import pandas as pd

    table = pd.read_csv(file)
    site_steps = table["time"].nunique() * table["site"].nunique()
    speeds = table.loc[table["site"] == table["site"][0], "speed"].dropna().to_numpy()
    with tempfile.TemporaryDirectory() as scratch:
        table.head(3000).to_csv(short := Path(scratch, "short.csv"), index=False)
        _command("replay", short, "--sites", sites, "--out", Path(scratch, "first"))  # fills the compiler's cache
        for label, options in _outputs(start):
            peers: list[float] = []
            # The peer runs for as long as the replay does, on another core, so both meet the same noise.
            words = "replay", file, "--sites", sites, "--out", Path(scratch, "out"), *options
            cost = _command(*words, meanwhile=lambda peers=peers: peers.append(peer_cost(speeds))) / site_steps
            peer = float(np.mean(peers))
            print(
                f"{label}: {cost * 1e3:.3f} ms per site and step, the peer {peer * 1e3:.3f} ms, {peer / cost:.1f} times"
            )
    print(f"--help: {min(_command('--help') for _ in range(3)):.2f} s")


@main.command()
@click.argument("file", type=click.Path(exists=True, path_type=Path))
@click.option("--sites", required=True, type=click.Path(exists=True, path_type=Path))
@click.option("--from", "start", required=True, help="Write the output from this time on.")
@click.option("--earlier", required=True, type=click.Path(exists=True, path_type=Path), help="Another checkout.")
def lone(file: Path, sites: Path, start: str, earlier: Path) -> None:
    """Whole replays of the file's first site alone, by this version and by an earlier one, at the same time."""
    import pandas as pd

    table, places = pd.read_csv(file), pd.read_csv(sites)
    table, places = (rows[rows["site"] == table["site"][0]] for rows in (table, places))
    with tempfile.TemporaryDirectory() as scratch:
        table.to_csv(whole := Path(scratch, "whole.csv"), index=False)
        table.head(500).to_csv(short := Path(scratch, "short.csv"), index=False)
        places.to_csv(site := Path(scratch, "site.csv"), index=False)
        for folder, checkout in (("own", CHECKOUT), ("other", earlier)):  # fills the compiler's cache
            _command("replay", short, "--sites", site, "--out", Path(scratch, folder), checkout=checkout)
        for label, options in _outputs(start):
            cost, theirs = (1e3 * one / len(table) for one in _side_by_side(earlier, whole, "--sites", site, *options))
            print(f"{label}: {cost:.3f} ms per step, and {theirs:.3f} ms earlier; ratio {cost / theirs:.2f}")


@main.command(context_settings={"ignore_unknown_options": True})
@click.argument("earlier", type=click.Path(exists=True, path_type=Path))
@click.argument("words", nargs=-1, type=click.UNPROCESSED)
def against(earlier: Path, words: tuple[str, ...]) -> None:
    """`windstreamer replay WORDS` by this version and by the checkout EARLIER. Both must have been compiled."""
    cost, theirs = _side_by_side(earlier, *words)
    print(f"{cost:.1f} s, and {theirs:.1f} s earlier; ratio {cost / theirs:.2f}")


def _side_by_side(earlier: Path, *words: object) -> tuple[float, float]:
    """The CPU seconds of a replay now and earlier. This version's is repeated for as long as the other's runs."""
    costs: list[float] = []
    with tempfile.TemporaryDirectory() as scratch:
        own, other = (("replay", *words, "--out", Path(scratch, name)) for name in ("own", "other"))
        theirs = _command(*other, checkout=earlier, meanwhile=lambda: costs.append(_command(*own)))
    return float(np.mean(costs)), theirs


def _outputs(start: str) -> list[tuple[str, list[str]]]:
    return [(f"from {start}", ["--from", start]), ("all output", [])]


def _command(
    *words: object, checkout: Path = CHECKOUT, meanwhile: Callable[[], object] = lambda: time.sleep(0.01)
) -> float:
    """The CPU seconds that a windstreamer command takes."""
    command = [sys.executable, "-P", "-m", "adapters", *map(str, words)]
    settings = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    quiet = subprocess.DEVNULL
    with subprocess.Popen(command, stdout=quiet, stderr=quiet, env=settings | {"PYTHONPATH": str(checkout)}) as process:
        while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
            meanwhile()
    _, status, usage = ended
    if status:
        raise click.ClickException(f"this failed: {' '.join(command)}")
    return usage.ru_utime + usage.ru_stime


def peer_cost(speeds: np.ndarray) -> float:
    """Seconds per step for one site: filterpy's UKF on an SVR transition, and river's SNARIMAX six steps ahead.

    The SVR is fitted once, outside the timing, and evaluated in numpy, which is faster than its `predict`.
    """
    from filterpy.kalman import JulierSigmaPoints, UnscentedKalmanFilter
    from river.time_series import SNARIMAX
    from sklearn.svm import SVR

    windows = np.lib.stride_tricks.sliding_window_view(speeds[:500], PEER_LAGS + 1)[:, ::-1]
    svr = SVR(C=8, gamma=0.1).fit(windows[:, 1:], windows[:, 0])
    vectors, weights, bias = svr.support_vectors_, svr.dual_coef_[0], svr.intercept_[0]

    def transition(state: np.ndarray, _: float) -> np.ndarray:
        return np.array([np.exp(-0.1 * ((vectors - state) ** 2).sum(axis=1)) @ weights + bias, *state[:-1]])

    ukf = UnscentedKalmanFilter(PEER_LAGS, 1, 1.0, lambda state: state[:1], transition, JulierSigmaPoints(PEER_LAGS))
    ukf.x, arima, stream = windows[-1, :-1].copy(), SNARIMAX(p=PEER_LAGS, d=0, q=1), speeds[500 : 500 + PEER_STEPS]
    for speed in speeds[:500].tolist():
        arima.learn_one(speed)
    began = time.process_time()
    for speed in stream.tolist():
        ukf.predict()
        ukf.update(speed)
        arima.learn_one(speed)
        arima.forecast(6)
    return (time.process_time() - began) / len(stream)


@main.command()
@click.option("--steps", default=1200, show_default=True)
def groups(steps: int) -> None:
    """Cost per site in groups of 20 and 200 turbines: 10-minute steps, 36 leads, every message written as JSON."""
    farms = {sites: _farm(sites, "10min") for sites in (20, 200)}
    spent = dict.fromkeys(farms, 0.0)
    for step in range(steps):
        for sites, farm in farms.items():
            spent[sites] += next(farm)[1] * (step >= steps // 2)
    costs = {sites: total / sites / (steps - steps // 2) for sites, total in spent.items()}
    for sites, cost in costs.items():
        print(f"{sites} sites: {cost * 1e3:.3f} ms per site and step")
    print(f"ratio {costs[200] / costs[20]:.2f}")


@main.command()
@click.option("--days", default=100, show_default=True, help="The short history; the long one is ten times this.")
@click.option("--sites", default=20, show_default=True)
@click.option("--step", default="10min", show_default=True)
def history(days: int, sites: int, step: str) -> None:
    """Time per step, memory and snapshot size after a history and after ten times as much."""
    farm, saved = _farm(sites, step), {}
    engine, _ = next(farm)
    steps = days * DAY // engine.layout.step
    engine.publish_from = 2**62
    for done in range(1, 10 * steps + 1):
        next(farm)
        if done in (steps, 10 * steps):
            saved[done // steps * days] = engine.snapshot()
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
            print(
                f"{done // steps * days} days: per site {_bytes(engine.export_state()) / sites / 1e6:.2f} MB of state "
                f"and {len(engine.snapshot()) / sites / 1e6:.2f} MB of snapshot; the process peaked at {peak:.0f} MB"
            )
    farms = {age: _farm(sites, step, Engine.restore(snapshot)) for age, snapshot in saved.items()}
    costs = np.array([[next(farm)[1] for farm in farms.values()] for _ in range(1000)])[50:] * 1e3
    for age, cost in zip(farms, costs.T, strict=True):
        print(f"{age} days: {cost.mean():.2f} ms per step, {cost.max():.0f} ms at worst")


def _bytes(state: object) -> int:
    if isinstance(state, dict | list):
        return sum(map(_bytes, state.values() if isinstance(state, dict) else state))
    return getattr(state, "nbytes", 8)


def _farm(sites: int, step: str, engine: Engine | None = None) -> Iterator[tuple[Engine, float]]:
    """Feeds an engine made-up wind, a step at a time, and gives the CPU seconds that each step took it."""
    rows = [
        {"site": f"t{i:03}", "latitude": 52 + i // 15 / 200, "longitude": 5 + i % 15 / 100, "capacity": 2000}
        for i in range(sites)
    ]
    engine = engine or Engine(GroupConfig.model_validate({"step": step, "sites": rows}))
    random, now, air = np.random.default_rng(engine.closed or 0), engine.closed or 1_577_836_800, 0j
    while True:
        now += engine.layout.step
        air = 0.99 * air + complex(*random.normal(0, 0.5, 2))
        wind = 4 + air + random.normal(0, 0.4, (sites, 2)) @ [1, 1j]
        speed, direction = np.abs(wind), np.degrees(np.arctan2(-wind.real, -wind.imag)) % 360
        power = 2000 * np.clip((speed - 3) / 9, 0, 1) ** 2
        columns = zip(engine.layout.sites, speed.tolist(), direction.tolist(), power.tolist(), strict=True)
        records = [*(Sample(now, site, s, d, power=p) for site, s, d, p in columns), Close(now)]
        began = time.process_time()
        for record in records:
            answer = engine.apply(record)
            for message in answer if isinstance(answer, list) else ():
                message.to_json()
        yield engine, time.process_time() - began


if __name__ == "__main__":
    main()
