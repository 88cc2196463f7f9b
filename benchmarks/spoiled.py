"""What faulty rows cost: replays a file as it is, and again with 5 % of its rows spoiled.

    python benchmarks/spoiled.py FILE --sites SITES --from 2015-01-01

FILE has the columns time, site, speed, direction and power, in time order. Both replays are scored on the same
forecasts: those whose issue row and outcome row were both left untouched.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import orjson
import pandas as pd

LEADS = ["10min", "1h", "3h", "6h"]
RUN = 36  # rows in a frozen spell or a gap
CODES = {
    "speed": ["-99", "-999", "999.9", "NaN", "1e999", "true"],
    "direction": ["VRB", "", "999", "1300"],
    "power": ["-999", "NaN"],
}
SPELLS = ("frozen", "frozen at zero", "gap")
SINGLES = (*CODES, "spike", "flip", "repeat", "conflict", "stray", "jitter", "late", "stranger", "garbage")


def spoil(clean: pd.DataFrame, share: float, random: np.random.Generator) -> tuple[list[str], np.ndarray]:
    """The spoiled file's lines, and which rows were touched. Each kind of fault gets an equal number of rows."""
    rows = clean.to_numpy(copy=True)
    time, site, speed, direction = map(clean.columns.get_loc, ("time", "site", "speed", "direction"))
    touched, removed = np.zeros((2, len(rows)), dtype=bool)
    each = round(share * len(rows) / (len(SPELLS) + len(SINGLES)))
    by_site = list(clean.groupby("site").indices.values())
    for kind in SPELLS:
        for _ in range(round(each / RUN)):
            own = by_site[random.integers(len(by_site))]
            spell = own[random.integers(len(own) - RUN) :][:RUN]
            touched[spell] = True
            removed[spell] |= kind == "gap"
            rows[spell, speed] = "0.0" if kind == "frozen at zero" else rows[spell[0], speed]
    appended = []
    chosen = random.choice(np.flatnonzero(~touched), (len(SINGLES), each), replace=False)
    touched[chosen] = True
    for kind, numbers in zip(SINGLES, chosen, strict=True):
        for number in numbers:
            row = rows[number]
            if kind in CODES:
                row[clean.columns.get_loc(kind)] = random.choice(CODES[kind])
            elif kind == "spike":
                row[speed] = f"{random.uniform(25, 60):.2f}"
            elif kind == "flip":
                row[direction] = f"{(float(row[direction] or 0) + 180) % 360:.2f}"
            elif kind in ("repeat", "conflict", "late"):
                appended.append(row.copy())
                appended[-1][speed] = f"{random.uniform(0, 20):.2f}" if kind == "conflict" else row[speed]
                removed[number] = kind == "late"
            elif kind == "stray":
                row[time] = random.choice(["1970", "2099"]) + row[time][4:]
            elif kind == "jitter":
                row[time] = (pd.Timestamp(row[time]) + pd.Timedelta(seconds=random.choice([-2, 3]))).isoformat()
            elif kind == "stranger":
                row[site] = "<script>"
            else:
                row[:] = ['"\x7f', *[""] * (len(row) - 1)]
    return [",".join(row) for row in (clean.columns, *rows[~removed], *appended)], touched


def skills(folder: Path, truth: pd.DataFrame) -> pd.DataFrame:
    """Per cent by which RMSE is below persistence, for each quantity and lead. `truth` is indexed by site and time."""
    keys, values = [], []
    blank = [np.nan] * len(LEADS)
    with (folder / "forecasts.jsonl").open("rb") as lines:
        for message in map(orjson.loads, lines):
            if message["site"] is not None:
                keys.append((message["site"], message["issued"]))
                means = [message.get(name, {}).get("mean", blank) for name in ("speed", "power")]
                values.append([*means, message.get("u", blank), message.get("v", blank)])
    forecasts = np.array(values, dtype=float)
    sites, issued = [site for site, _ in keys], pd.to_datetime([time for _, time in keys])
    now = truth.reindex(pd.MultiIndex.from_arrays([sites, issued])).to_numpy()
    table: dict[str, dict[str, float]] = {}
    for at, lead in enumerate(LEADS):
        later = truth.reindex(pd.MultiIndex.from_arrays([sites, issued + pd.Timedelta(lead)])).to_numpy()
        for quantity, columns in (("speed", [0]), ("vector", [2, 3]), ("power", [1])):
            error, reference = (((guess - later)[:, columns] ** 2).sum(axis=1) for guess in (forecasts[..., at], now))
            scored = np.isfinite(reference)
            # A missing forecast earns no skill.
            error = np.where(np.isfinite(error), error, reference)
            table.setdefault(lead, {})[quantity] = 100 * (1 - np.sqrt(error[scored].sum() / reference[scored].sum()))
    return pd.DataFrame(table)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("file", type=Path)
    parser.add_argument("--sites", required=True)
    parser.add_argument("--from", dest="start", required=True)
    parser.add_argument("--share", type=float, default=0.05)
    arguments = parser.parse_args()
    clean = pd.read_csv(arguments.file, dtype=object, keep_default_na=False)
    lines, touched = spoil(clean, arguments.share, np.random.default_rng(0))
    truth = clean[~touched].assign(time=lambda rows: pd.to_datetime(rows.time)).set_index(["site", "time"])
    truth = truth.apply(pd.to_numeric, errors="coerce")
    angle = np.radians(truth.direction)
    truth = truth[["speed", "power"]].assign(u=-truth.speed * np.sin(angle), v=-truth.speed * np.cos(angle))
    tables = {}
    with tempfile.TemporaryDirectory() as scratch:
        spoiled, out = Path(scratch, "spoiled.csv"), Path(scratch, "out")
        spoiled.write_text("\n".join(lines) + "\n")
        for name, file in (("clean", arguments.file), ("spoiled", spoiled)):
            options = ["--sites", arguments.sites, "--from", arguments.start, "--leads", ",".join(LEADS), "--out", out]
            subprocess.run([sys.executable, "-m", "adapters", "replay", file, *options], check=True, stdout=sys.stderr)
            tables[name] = skills(out, truth)
    print(f"{touched.mean():.1%} of {len(clean):,} rows spoiled. Skill in per cent on the others:")
    print(pd.concat(tables | {"cost": tables["clean"] - tables["spoiled"]}).round(2))


if __name__ == "__main__":
    main()
