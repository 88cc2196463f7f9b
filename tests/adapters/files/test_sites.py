import pytest

from adapters.errors import UserError
from adapters.files.records.sites import read_sites, write_sites
from streamer import Site
from tests.adapters.files.samples import write
from tests.adapters.files.test_formats import workbook

SITES = [
    Site(site="Côte 1", latitude=48.5, longitude=-5.125, capacity=2050),
    Site(site="007", latitude=48.25, longitude=5.5, capacity=900),
]
CLEAN = "site,latitude,longitude,capacity\nCôte 1,48.5,-5.125,2050\n007,48.25,5.5,900\n"
FORMS = {
    "clean": CLEAN,
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "decomposed accents": CLEAN.replace("ô", "o\u0302"),
    "german": "Windpark\n\nAnlage;Breite;Länge;Nennleistung\nCôte 1;48,5;-5,125;2.050\n007;48,25;5,5;900\n".encode(
        "cp1252"
    ),
    "unit row and total": "Turbine,Lat,Lon,Capacity\n,deg,deg,MW\n"
    "Côte 1,48.5,-5.125,2.05\n007,48.25,5.5,0.9\nTotal,,,2.95\n",
    "units in cells": "name,lat,lng,power\nCôte 1,48°30'N,5°7'30\"W,2.05 MW\n007,N 48.25,5.5° E,900 kW\n",
    "other columns": "Wind Farm,Title,Model,Rated power (kW),Rotor (m),Latitude,Longitude,Built\n"
    "Hill,Côte 1,M92,2050,78,48.5,-5.125,15/04/2016\nHill,007,M92,900,68,48.25,5.5,15/04/2016\n",
    "json": '[{"site": "Côte 1", "lat": 48.5, "lon": -5.125, "capacity": 2050},\n'
    '{"site": "007", "lat": 48.25, "lon": 5.5, "capacity": 900}]',
    "xlsx": workbook(sites=[list(Site.model_fields)[:4], *(list(site.model_dump().values())[:4] for site in SITES)]),
}


@pytest.mark.parametrize("form", FORMS)
def test_form_reads_as_the_clean_file(tmp_path, form):
    assert read_sites(write(tmp_path, FORMS[form])) == SITES


@pytest.mark.parametrize("content", ["site\nDe Bilt\nEelde\n", "site,owner\nDe Bilt,us\nEelde,them\n"])
def test_only_the_name_is_required(tmp_path, content):
    assert read_sites(write(tmp_path, content)) == [Site(site="De Bilt"), Site(site="Eelde")]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("site,capacity\na,5\nb,much\n", "line 3: capacity: 'much' is not a number"),
        ("site,latitude\na,5400000\n", "line 2: latitude '5400000'"),
        ("site,capacity\na,5\na,6\n", "line 3: site 'a' is listed before"),
        ('site,capacity\na,"2,050"\n', "line 2.*decimals or thousands"),
        ("x,y\n1,2\n", "--column sites.site=NAME"),
        ("site,capacity\n", "lists no site"),
    ],
)
def test_a_fault_is_named_with_its_line(tmp_path, content, message):
    with pytest.raises(UserError, match=message):
        read_sites(write(tmp_path, content))


def test_any_name_stays_text_in_a_written_table(tmp_path):
    names = ["=1+1", "<script>", "../x", 'Høvsøre "A"', "a,b;c", "# 1", "'=x", "-5", "@x"]
    sites = [Site(site=name, capacity=2050.125) for name in names]
    write_sites(path := tmp_path / "sites.csv", sites)
    assert not any(line.startswith(("=", "-", "+", "@")) for line in path.read_text("utf-8").splitlines())
    assert read_sites(path) == sites


@pytest.mark.parametrize(
    ("name", "cell", "metres"),
    [("hub_height", "80", 80), ("Hub_height (ft)", "250", 76.2), ("hub_height", "138 m", 138), ("height", "412", 100)],
)
def test_the_hub_height_is_read_and_written(tmp_path, name, cell, metres):
    [site] = read_sites(write(tmp_path, f"site,{name}\na,{cell}\n"))
    write_sites(tmp_path / "again.csv", [site])
    assert site.hub_height == read_sites(tmp_path / "again.csv")[0].hub_height == metres


def test_a_hub_height_that_cannot_be_used_costs_only_itself(tmp_path, caplog):
    sites = read_sites(write(tmp_path, "site,hub_height\na,80/100\nb,0\nc,90\n"))
    assert [site.hub_height for site in sites] == [100, 100, 90]
    assert "'80/100'" in caplog.text
