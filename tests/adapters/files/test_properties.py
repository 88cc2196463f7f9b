"""Files and topics agree, and no input crashes a reader or leaves a number that is not finite."""

import csv
import io
import json
from math import isinf

import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

from adapters.errors import UserError
from adapters.files.records.sites import read_sites
from adapters.intake.config import InputConfig
from adapters.intake.records.screen import Screen
from adapters.intake.records.wire import to_json
from streamer import Engine, Refusal
from streamer.times import format_time
from tests.adapters.files import test_exports, test_formats, test_sites
from tests.adapters.files.samples import comparable, read, write
from tests.weather import START, group

GROUPS = {"farm": group(sites=2, step="10min", estimators=["persistence"])}
FIELDS = ["speed", "direction", "speed_std", "power", "pressure", "curtailed", "available"]
seeded = settings(
    derandomize=True, deadline=None, max_examples=100, suppress_health_check=list(HealthCheck), phases=[Phase.generate]
)

values = st.one_of(
    st.floats(-10, 400),
    st.floats(),
    st.integers(-1000, 10_000),
    st.sampled_from([None, True, False, 0, 1, -0.0, 75, 360, 99.9, -99, 999.9, 9999, 1013.25, 3000, 3000.5]),
    st.sampled_from(["", " 7 ", "VRB", "NaN", "n/a", "1_0", "7,5", "1,234", "1.234", "NW", "yes", "1e2", "inf", "٣"]),
)
rows = st.lists(st.tuples(st.sampled_from(["s0", "s1", "s9", ""]), *[values] * len(FIELDS)), min_size=1, max_size=8)
configs = st.fixed_dictionaries(
    {
        "decimal": st.sampled_from(".,"),
        "units": st.sampled_from([{}, {"speed": "knots", "power": "W", "pressure": "kPa"}]),
    }
)


@seeded
@given(rows=rows, config=configs, as_text=st.booleans())
def test_a_file_gives_the_records_and_rejections_that_its_rows_give_live(tmp_path, monkeypatch, rows, config, as_text):
    monkeypatch.setattr("adapters.files.values.rows._FEW_VALUES", 0)
    names = ["time", "site", *FIELDS]
    table = [[format_time(START + 600 * n), *row] for n, row in enumerate([("s0", *[1] * len(FIELDS)), *rows])]
    if as_text:
        table = [["" if cell is None else str(cell) for cell in row] for row in table]
        csv.writer(out := io.StringIO()).writerows([names, *table])
    lines = [json.dumps(dict(zip(names, row, strict=True))) for row in table]
    from_file = read(write(tmp_path, out.getvalue() if as_text else "\n".join(lines)), groups=GROUPS, **config)

    screen = Screen(GROUPS, InputConfig(**config))
    live = [screen.read("measurements", line.encode(), {"line": n + 1 + as_text}) for n, line in enumerate(lines)]
    assert comparable(from_file.records) == comparable(routed.record for one in live for routed in one.records)
    reasons = [(m.body["source"]["line"], m.body["reason"], m.body.get("field")) for one in live for m in one.rejected]
    assert set(from_file.reasons) == set(reasons)

    sent = [screen.read(None, to_json(record), {}) for record in from_file.records]
    assert comparable(one.records[0].record for one in sent) == comparable(from_file.records)
    assert not any(one.rejected for one in sent)


words = st.text("ab1 .{}é\x00", max_size=8)
keys = st.sampled_from(
    ["time", "issued", "site", "u", "v", "lead", "latitudes", "longitudes", "values", "unit", *FIELDS]
)
leaves = values | st.sampled_from(["s0", START, "2015-01-01 00:10", "kt"]) | words
documents = st.recursive(
    leaves, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(keys, inner, max_size=3), max_leaves=12
)


@seeded
@given(
    extra=st.dictionaries(keys | words, documents, max_size=4),
    kind=st.sampled_from([None, "measurements", "nwp", "pressure"]),
)
def test_any_message_is_used_or_refused(extra, kind):
    data = json.dumps({"time": START, "site": "s0", "speed": 5} | extra).encode()
    screened = Screen(GROUPS).read(kind, data, {})
    assert screened.records or screened.rejected
    assert all(json.loads(message.to_json())["reason"] for message in screened.rejected)
    assert not any(isinstance(value, float) and isinf(value) for one in screened.records for value in one.record)


HEADERS = [
    test_formats.NAMES,
    ["Date/Time", "Turbine name", "Wind speed (m/s)", "Wind direction (°)", "Active power (kW)"],
    ["Date_time", "Wind_turbine_name", "Ws_avg", "Wa_avg", "P_avg"],
]
CLOCKS = [
    "%Y-%m-%d %H:%M:%S",
    "%d/%m/%Y %H:%M",
    "%m/%d/%y %I:%M:%S %p",
    "%d.%m.%y %H:%M",
    "%d %b %Y %H:%M",
    "%Y%m%d%H%M",
]
TITLES = [
    [],
    ["Wind farm export"],
    ["Site", "Hill"],
    ["From", "03/03/2015 22:00", "to", "04/03/2015 03:00"],
    ["# Power, speed; time"],
]


@settings(seeded, max_examples=120)
@given(
    names=st.sampled_from(HEADERS),
    clock=st.sampled_from(CLOCKS),
    titles=st.lists(st.sampled_from(TITLES), max_size=3),
    below=st.lists(
        st.sampled_from([[], [""] * 5, ["", "", "m/s", "deg", "kW"], ["-", "-", "Avg", "Avg", "Avg"]]), max_size=2
    ),
    number=st.sampled_from([str, test_formats.german, "{:,.3f}".format]),
    order=st.permutations(range(5)),
    newest_first=st.booleans(),
    padding=st.integers(0, 2),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    dialect=st.fixed_dictionaries(
        {
            "delimiter": st.sampled_from(",;\t| "),
            "lineterminator": st.sampled_from(["\n", "\r\n", "\r"]),
            "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        }
    ),
)
def test_any_mix_of_everyday_habits_reads_as_the_clean_file(
    tmp_path, names, clock, titles, below, number, order, newest_first, padding, encoding, dialect
):
    body = [
        [f"{time:{clock}}", site, *map(number, values)]
        for time, site, *values in test_formats.ROWS[:: -1 if newest_first else 1]
    ]
    table = [[row[column] for column in order] if row else [] for row in (names, *below, *body)]
    csv.writer(out := io.StringIO(), **dialect).writerows([*row, *[""] * padding] for row in (*titles, *table))
    result = read(write(tmp_path, out.getvalue().encode(encoding)), timezone="UTC")
    assert comparable(result.records) == test_formats.EXPECTED
    assert result.rejected == []


def as_bytes(content):
    return content if isinstance(content, bytes) else content.encode()


SEEDS = [
    *(as_bytes(content) for content, *_ in test_exports.EXPORTS.values()),
    *(as_bytes(test_formats.FORMS[form]())[:900] for form in ("clean", "json lines", "wide, site first", "spaces")),
    *(as_bytes(test_sites.FORMS[form]) for form in ("clean", "german", "units in cells")),
]
edits = st.lists(
    st.tuples(
        st.integers(0, 900),
        st.integers(0, 12),
        st.binary(max_size=3) | st.sampled_from([b'"', b"\n", b",", b";", b"9" * 30]),
    ),
    max_size=5,
)


@pytest.mark.parametrize("reader", [read_sites, lambda path: read(path, timezone="Europe/Paris")])
@seeded
@given(seed=st.sampled_from(SEEDS), edits=edits)
def test_a_damaged_file_is_read_or_gets_a_message(tmp_path, reader, seed, edits):
    for start, length, insert in edits:
        start %= len(seed) + 1
        seed = seed[:start] + insert + seed[start + length :]
    try:
        result = reader(write(tmp_path, seed))
    except UserError as error:
        assert len(str(error)) < 3000
    else:
        assert result if isinstance(result, list) else result.records
        assert not any(
            isinstance(value, float) and isinf(value) for one in getattr(result, "records", ()) for value in one
        )


@settings(seeded, max_examples=15)
@given(rows=st.lists(rows, min_size=5, max_size=8))
def test_whatever_passes_the_screen_gives_finite_forecasts(tmp_path, rows):
    flat = [("s0", 5, *[None] * 6), *(row for some in rows for row in some)]
    lines = [
        json.dumps(dict(zip(["time", "site", *FIELDS], [START + 600 * n, *row], strict=True)))
        for n, row in enumerate(flat)
    ]
    engine = Engine(GROUPS["farm"])
    history = read(write(tmp_path, "\n".join(lines)), groups=GROUPS, decimal=".").history
    answers = [engine.apply(entry.record) for entry in history if hasattr(entry, "record")]
    assert not any(isinstance(answer, Refusal) for answer in answers)
    forecasts = [json.loads(m.to_json()) for answer in answers for m in answer if m.stream == "forecasts"]
    assert forecasts
    assert not any("null" in json.dumps(forecast | {"site": ""}) for forecast in forecasts)
