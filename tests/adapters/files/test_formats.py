"""One farm's data, saved in every everyday form, reads as the clean file does."""

import bz2
import csv
import gzip
import io
import json
import lzma
import os
import threading
import zipfile
from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from adapters.errors import UserError
from streamer import Sample
from tests.adapters.files.samples import comparable, read, write

NAMES = ["time", "site", "speed", "direction", "power"]
START = datetime(2015, 3, 3, 22, tzinfo=UTC)
SITES = ["Høvsøre 1", "T2"]
ROWS = [
    [START + timedelta(minutes=10 * n), site, round(3 + n * 0.125 + s, 3), 10.5 * n, round(-2.5 + 61.7 * n + s, 1)]
    for n in range(30)
    for s, site in enumerate(SITES)
]
EXPECTED = comparable(Sample(int(t.timestamp()), site, v, d, power=p) for t, site, v, d, p in ROWS)


def iso(time):
    return time.strftime("%Y-%m-%dT%H:%M:%SZ")


def text(names=NAMES, rows=ROWS, time=iso, number=str, **dialect):
    out = io.StringIO()
    table = csv.writer(out, **{"lineterminator": "\n"} | dialect)
    table.writerow(names)
    for stamp, *cells in rows:
        stamp = time(stamp)
        table.writerow(
            [*([stamp] if isinstance(stamp, str) else stamp), *(c if isinstance(c, str) else number(c) for c in cells)]
        )
    return out.getvalue()


def german(number):
    return f"{number:,}".translate(str.maketrans(",.", ".,"))


def wide(name):
    names = ["time", *(name(site, field) for site in SITES for field in NAMES[2:])]
    return text(names, [[a[0], *a[2:], *b[2:]] for a, b in zip(ROWS[::2], ROWS[1::2], strict=True)])


def objects():
    return [dict(zip(NAMES, [iso(row[0]), *row[1:]], strict=True)) for row in ROWS]


def zipped(**members):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return out.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([cell.replace(tzinfo=None) if isinstance(cell, datetime) else cell for cell in row])
    out = io.BytesIO()
    book.save(out)
    return out.getvalue()


def parquet():
    types = [pa.timestamp("ns", "Europe/Paris"), pa.string(), pa.float32(), pa.float64(), pa.float32()]
    columns = [pa.array(column, kind) for column, kind in zip(zip(*ROWS, strict=True), types, strict=True)]
    columns[1] = columns[1].dictionary_encode()
    out = io.BytesIO()
    pq.write_table(pa.table([*columns, pa.array([[1]] * len(ROWS))], [*NAMES, "alarms"]), out)
    return out.getvalue()


HEADER, BODY = text().split("\n", 1)
TWO_ROW_HEADER = "time,Høvsøre 1,,,T2,,\n,speed,direction,power,speed,direction,power\n"
FORMS = {
    "clean": text,
    "byte-order mark": lambda: text().encode("utf-8-sig"),
    "utf-16": lambda: text(delimiter="\t").encode("utf-16"),
    "utf-16 unmarked": lambda: text().encode("utf-16-be"),
    "utf-32": lambda: text().encode("utf-32"),
    "windows-1252": lambda: text().encode("cp1252"),
    "crlf": lambda: text(lineterminator="\r\n"),
    "cr": lambda: text(lineterminator="\r"),
    "no last line end": lambda: text().rstrip(),
    "semicolons and decimal commas": lambda: text(delimiter=";", number=german),
    "quoted decimal commas": lambda: text(number=german),
    "thousands": lambda: text(number="{:,}".format),
    "spaces in thousands": lambda: text(delimiter=";", number=lambda n: german(n).replace(".", "\u202f")),
    "exponents": lambda: text(number="{:.6E}".format),
    "pipes": lambda: text(delimiter="|"),
    "spaces": lambda: text(delimiter=" "),
    "aligned": lambda: "".join(
        "".join(f"{cell:<24}" for cell in line.split(",")) + "\n" for line in text().splitlines()
    ),
    "padded": lambda: text().replace(",", " , "),
    "all quoted": lambda: text(quoting=csv.QUOTE_ALL),
    "single quotes": lambda: text(quoting=csv.QUOTE_ALL, quotechar="'"),
    "each line one cell": lambda: "".join(f'"{line}"\n' for line in text().splitlines()),
    "trailing delimiters": lambda: text().replace("\n", ",,\n"),
    "sep line": lambda: "sep=;\n" + text(delimiter=";"),
    "titles": lambda: "Wind speed and power by site and time\nExported,2015-04-01 10:00\n\n" + text(),
    "long preamble": lambda: "".join(f"# setting {n}, {n}\n" for n in range(300)) + "# " + text(),
    "unit row": lambda: f"{HEADER}\n,,m/s,°,kW\n{BODY}",
    "empty rows": lambda: f"\n\n{HEADER}\n,,,,\n" + BODY.replace("\n", "\n\n,,,,\n"),
    "joined files": lambda: text(rows=ROWS[:20]).encode("utf-8-sig") + text(rows=ROWS[20:]).encode("utf-8-sig"),
    "upper case": lambda: text([name.upper() for name in NAMES]),
    "units in names": lambda: text(["Timestamp", "Turbine", "Wind speed (m/s)", "Wind direction (°)", "Power (kW)"]),
    "line breaks in names": lambda: text(["Time", "Turbine", "Wind speed\n(m/s)", "Direction\n(°)", "Power\n(kW)"]),
    "german": lambda: text(["Zeitstempel", "Anlage", "Windgeschwindigkeit", "Windrichtung", "Wirkleistung [kW]"]),
    "french": lambda: text(["Horodatage", "Éolienne", "Vitesse du vent", "Direction du vent", "Puissance active"]),
    "turkish": lambda: text(["Tarih", "Türbin", "Rüzgar Hızı (m/s)", "Rüzgar Yönü", "Aktif Güç"]).encode("cp1254"),
    "megawatts": lambda: text([*NAMES[:4], "Power (MW)"], [[*row[:4], round(row[4] / 1000, 6)] for row in ROWS]),
    "km/h": lambda: text(
        ["time", "site", "speed_kmh", *NAMES[3:]], [[*r[:2], round(r[2] * 3.6, 6), *r[3:]] for r in ROWS]
    ),
    "unit column": lambda: text([*NAMES, "power_unit"], [[*row[:4], round(row[4] * 1000), "W"] for row in ROWS]),
    "notes with line breaks": lambda: text([*NAMES, "note"], [[*row, 'a "b",\nc'] for row in ROWS]),
    "unnamed index": lambda: text(["", *NAMES[1:]]),
    "row numbers": lambda: text([*NAMES, "id"], [[*row, n] for n, row in enumerate(ROWS)]),
    "newest first": lambda: text(rows=ROWS[::-1]),
    "grouped by site": lambda: text(rows=sorted(ROWS, key=lambda row: row[1])),
    "offsets": lambda: text(time=lambda t: str(t.astimezone(timezone(timedelta(hours=-5.5))))),
    "epoch seconds": lambda: text(time=lambda t: str(int(t.timestamp()))),
    "epoch milliseconds": lambda: text(time=lambda t: str(int(t.timestamp()) * 1000)),
    "zone in the name": lambda: text(["Time (UTC+1)", *NAMES[1:]], time=lambda t: f"{t + timedelta(hours=1):%F %R}"),
    "zone above the header": lambda: "# Time zone: UTC\n" + text(time=lambda t: f"{t:%F %R}"),
    "utc beside local": lambda: text(
        ["Local time", "time_utc", *NAMES[1:]], time=lambda t: ["2000-01-01 00:00", f"{t:%F %R}"]
    ),
    "wide, site first": lambda: wide(lambda site, field: f"{site}_{field}"),
    "wide, site last": lambda: wide(lambda site, field: f"{field.title()} {site}"),
    "wide, two header rows": lambda: TWO_ROW_HEADER + wide("{}{}".format).split("\n", 1)[1],
    "gzip": lambda: gzip.compress(text().encode("utf-16")),
    "bzip2": lambda: bz2.compress(text().encode()),
    "xz": lambda: lzma.compress(text().encode()),
    "zstd": lambda: pa.compress(text().encode(), "zstd", asbytes=True),
    "zip": lambda: zipped(a=text(rows=ROWS[:20]), b=text(rows=ROWS[20:]), readme="Exported by hand."),
    "json lines": lambda: "\n".join(map(json.dumps, objects())),
    "json array": lambda: json.dumps(objects()),
    "json, indented": lambda: json.dumps(objects(), indent=1),
    "json, in an envelope": lambda: json.dumps({"count": 60, "data": objects()}, indent=1),
    "json, in an envelope on one line": lambda: json.dumps({"count": 60, "data": objects()}),
    "parquet": parquet,
}
NAIVE_FORMS = {
    "iso": lambda: text(time=lambda t: f"{t:%F %T}"),
    "spaces": lambda: text(time=lambda t: f"{t:%F %T}").replace("Høvsøre 1", '"Høvsøre 1"').replace(",", " "),
    "day first": lambda: text(time=lambda t: f"{t:%d/%m/%Y %R}"),
    "month first": lambda: text(time=lambda t: f"{t.month}/{t.day}/{t:%y %I:%M %p}"),
    "dots": lambda: text(time=lambda t: f"{t:%d.%m.%Y %R}", delimiter=";", number=german),
    "spaces in the date": lambda: text(time=lambda t: f"{t:%d %m %Y %R}"),
    "month names": lambda: text(time=lambda t: f"{t:%d-%b-%Y %T}"),
    "packed": lambda: text(time=lambda t: f"{t:%Y%m%d%H%M}"),
    "spreadsheet days": lambda: text(time=lambda t: f"{t.timestamp() / 86400 + 25569:.8f}"),
    "date and clock": lambda: text(["Date", "Time", *NAMES[1:]], time=lambda t: [f"{t:%F}", f"{t:%R}"]),
    "date and 24:00": lambda: text(
        ["Datum", "Uhrzeit", *NAMES[1:]],
        time=lambda t: [f"{t - timedelta(minutes=1):%d.%m.%Y}", f"{t:%R}".replace("00:00", "24:00")],
    ),
    "date and 130": lambda: text(["Date", "Time", *NAMES[1:]], time=lambda t: [f"{t:%F}", int(f"{t:%H%M}")]),
    "five columns": lambda: text(
        ["Year", "Month", "Day", "Hour", "Minute", *NAMES[1:]], time=lambda t: t.timetuple()[:5]
    ),
    "xlsx": lambda: workbook(data=[["Report"], [], NAMES, *ROWS], notes=[["By", "me"], ["On", "Monday"]]),
    "xlsx, off the corner": lambda: workbook(data=[[], [], *([None, None, *row] for row in [NAMES, *ROWS])]),
    "xlsx, date and clock": lambda: workbook(
        data=[["Date", *NAMES], *([r[0].date(), r[0].time(), *r[1:]] for r in ROWS)]
    ),
    "xlsx, a sheet per site": lambda: workbook(
        **{site: [["time", *NAMES[2:]], *([row[0], *row[2:]] for row in ROWS if row[1] == site)] for site in SITES}
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_form_reads_as_the_clean_file_with_no_options(tmp_path, form):
    result = read(write(tmp_path, FORMS[form]()))
    assert comparable(result.records) == EXPECTED
    assert result.rejected == []


@pytest.mark.parametrize("form", NAIVE_FORMS)
def test_form_without_a_zone_needs_only_that(tmp_path, form):
    path = write(tmp_path, NAIVE_FORMS[form]())
    with pytest.raises(UserError, match="--timezone"):
        read(path)
    result = read(path, timezone="UTC")
    assert comparable(result.records) == EXPECTED
    assert result.rejected == []


def test_local_clock_time(tmp_path):
    path = write(tmp_path, text(time=lambda t: f"{t.astimezone(ZoneInfo('Asia/Kolkata')):%F %R}"))
    assert comparable(read(path, timezone="Asia/Kolkata").records) == EXPECTED


@pytest.mark.parametrize(
    "name", ["{site}_2015-03-0{part}.csv", "{site}/{part}/../2015030{part}.csv.gz", "201{part}/{site}.txt"]
)
def test_files_per_site_and_period_take_their_site_from_their_name(tmp_path, name):
    for site in SITES:
        for part, rows in ((4, ROWS[:24]), (5, ROWS[24:])):
            own = [[row[0], *row[2:]] for row in rows if row[1] == site]
            write(tmp_path, text(["time", *NAMES[2:]], own), name.format(site=site, part=part))
    assert comparable(read(tmp_path).records) == EXPECTED


def test_a_file_per_quantity(tmp_path):
    wind = write(tmp_path, text(NAMES[:4], [row[:4] for row in ROWS]), "wind.csv")
    power = write(tmp_path, text([*NAMES[:2], "power"], [[*row[:2], row[4]] for row in ROWS]), "power.csv")
    assert comparable(read(power, wind).records) == EXPECTED


def test_a_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_text, args=(text(), "utf-8"), daemon=True).start()
    assert comparable(read(pipe).records) == EXPECTED


def test_rows_and_line_numbers_do_not_depend_on_where_chunks_end(tmp_path, monkeypatch):
    rows = [[*row, "two\nlines"] for row in ROWS]
    path = write(tmp_path, text([*NAMES, "note"], rows) + "soon,T2,1,2,3,\n")
    for size in (7, 64, 1000):
        monkeypatch.setattr("adapters.files.bytes.text._CHUNK", size)
        result = read(path)
        assert comparable(result.records) == EXPECTED
        assert result.reasons == [(122, "bad_time", None)]


def test_a_broken_line_costs_only_itself(tmp_path):
    lines = text().splitlines()
    lines[3] = lines[3].replace(",", ',"', 1)
    lines[5] += ",7"
    lines[7] = lines[7].replace(",", ',"', 1)
    lines[9] = "x" * 1_500_000
    lines[-1] = lines[-1][:-12]
    result = read(write(tmp_path, "\n".join(lines)))
    lost = [2, 4, 6, 8, 59]
    assert comparable(result.records) == [row for n, row in enumerate(EXPECTED) if n not in lost]
    assert sorted(line for line, *_ in result.reasons) == [n + 2 for n in lost]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (HEADER, "no rows"),
        (bytes(range(256)) * 9, "not delimited text"),
        (b"CDF\x01" + bytes(99), "--pressure"),
        (gzip.compress(text().encode())[:-200], "cut short"),
        (zipped(a=text())[:-200], "cut short"),
        (b"PAR1" + bytes(99), "Parquet"),
        (zipped(**{"[Content_Types].xml": ""}), "workbook cannot be read"),
        (json.dumps(objects(), indent=1)[:-40], "line 4.*not valid JSON"),
        ("issued," + text().replace("\n2", "\n2015-01-01T00:00:00Z,2"), "--nwp"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_a_file_that_cannot_be_read_is_named_with_the_cause(tmp_path, content, message):
    with pytest.raises(UserError, match=f"data.csv.*{message}"):
        read(write(tmp_path, content))
