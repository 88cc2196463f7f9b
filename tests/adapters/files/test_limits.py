"""Input past a limit is refused, in a process whose memory and processor time are capped."""

import gzip
import io
import os
import resource
import subprocess
import sys
import zipfile
from pathlib import Path

import openpyxl

from tests.adapters.files.samples import write
from tests.adapters.files.test_formats import NAMES, ROWS, text, workbook

PROGRAM = """
import sys
from pathlib import Path
from adapters.errors import UserError
from adapters.files.records.history import read_history
from adapters.files.records.sites import read_sites
from adapters.intake.config import InputConfig
from adapters.intake.records.screen import Screen
from tests.weather import group

screen = Screen({"farm": group(estimators=["persistence"])})
for path in map(Path, sys.argv[1:]):
    if path.suffix == ".message":
        print(screen.read(None, path.read_bytes(), {}).rejected[0].body["detail"])
        continue
    try:
        if path.suffix == ".sites":
            print(len(read_sites(path, notes=[])), "sites")
        elif path.suffix == ".list":
            history = read_history([], InputConfig(), {"farm": group(sites=50)}, restrictions=[path])
            print(len(history.restrictions), "restrictions")
        else:
            print(next(iter(read_history([path], InputConfig()))).body["detail"])
    except UserError as error:
        print(str(error).splitlines()[0])
"""


def cap():
    resource.setrlimit(resource.RLIMIT_DATA, (600_000_000, 600_000_000))
    resource.setrlimit(resource.RLIMIT_CPU, (60, 60))


def far_cell():
    book = openpyxl.load_workbook(io.BytesIO(workbook(data=[NAMES, *ROWS])))
    book.active["XFD1048576"] = 1
    book.save(out := io.BytesIO())
    return out.getvalue()


def test_input_past_a_limit_is_refused_within_the_caps(tmp_path):
    endless = gzip.compress(b"7" * 20_000_000)
    axis = str(list(range(2000)))
    cases = {
        "line.gz": (gzip.compress(text().encode()) + endless * 3, "more than 1,000,000 characters"),
        "first_line.gz": (endless * 500, "more than 1,000,000 characters"),
        "columns.csv": (("time,speed" + ",x" * 30_000 + "\n") + ("2020-01-01T00:00Z,1" + ",1" * 30_000), "20,000"),
        "sites.csv": ("time,site,speed\n" + "".join(f"{1.5e9 + n % 2 * 600},{n // 2},1\n" for n in range(402)), "200"),
        "names.csv": ("time,site,speed\n" + "".join(f"1500000000,{n},1\n" for n in range(100_001)), "100,000 sites"),
        "far.xlsx": (far_cell(), "30,000,000 cells"),
        "layers.gz": (gzip.compress(gzip.compress(gzip.compress(gzip.compress(b"a")))), "packed more than"),
        "deep.json": ('[{"a":' * 100_000, "not valid JSON"),
        "big.message": ('{"a": "' + "x" * 10_000_000 + '"}', "over the limit of 1,000,000"),
        "deep.message": ("[" * 900_000, "nested more than 16"),
        "keys.message": ("{" + ",".join(f'"{n}":1' for n in range(30_000)) + "}", "20,000 keys"),
        "tags.message": ('{"t":1e9,"values":[' + '{"id":"s0.Power","v":1},' * 20_001 + "{}]}", "20,000 items"),
        "grid.message": (f'{{"issued":1e9,"time":1e9,"latitudes":{axis},"longitudes":{axis},"values":[]}}', "points"),
    }
    check(tmp_path, cases)


def test_lists_of_sites_and_restrictions_are_read_or_refused_within_the_caps(tmp_path):
    head, row = "id,site,from,available,cancelled\n", "a,s0,2020-01-01T00:00Z,0,{}\n"
    every = " ".join(f"s{n}" for n in range(50))
    ends = "site,from,until" + ",end" * 2000 + "\ns0,2020-01-01T00:00Z" + ",2020-01-02T00:00Z" * 2001
    cases = {
        "rows.list": (
            gzip.compress(head.encode()) + gzip.compress(row.format("").encode() * 50_000) * 1000,
            "200,000 rows",
        ),
        "cells.sites": (
            gzip.compress(("site" + ",x" * 999 + "\n" + ("a" + ",1" * 999 + "\n") * 9000).encode()),
            "3,000,000",
        ),
        "long.sites": (gzip.compress(("site,x\n" + ("a," + "b" * 100_000 + "\n") * 600).encode(), 1), "characters"),
        "one_id.list": (head + (row.format("") * 2 + row.format("yes")) * 2000, "8000 restrictions"),
        "several.list": (head + row.replace("s0", every).format("") * 4100, "200,000 restrictions"),
        "ends.list": (ends, "1 restrictions"),
        "merged.list": (merged_to_the_end(), "2 restrictions"),
    }
    check(tmp_path, cases)


def merged_to_the_end():
    rows = [["site", "from", "available"], ["s0", "2020-01-01T00:00Z", 0], [None, "2020-01-02T00:00Z", 0]]
    with zipfile.ZipFile(io.BytesIO(workbook(data=rows))) as book, zipfile.ZipFile(out := io.BytesIO(), "w") as copy:
        merge = b'</sheetData><mergeCells><mergeCell ref="A2:XFD1048576"/></mergeCells>'
        for name in book.namelist():
            copy.writestr(name, book.read(name).replace(b"</sheetData>", merge))
    return out.getvalue()


def check(tmp_path, cases):
    paths = [write(tmp_path, content, name) for name, (content, _) in cases.items()]
    result = subprocess.run(
        [sys.executable, "-c", PROGRAM, *paths],
        capture_output=True,
        text=True,
        preexec_fn=cap,
        cwd=Path(__file__).parents[3],
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
    )
    assert result.returncode == 0, result.stderr
    for (_, expected), line in zip(cases.values(), result.stdout.splitlines(), strict=True):
        assert expected in line
