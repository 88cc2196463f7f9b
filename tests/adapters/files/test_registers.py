"""Registers of turbines and farms, through `init`."""

import shlex

import pytest

from adapters.config import load_settings
from tests.adapters.files.commands import advice, run
from tests.adapters.files.samples import write


def init(folder, content, *options, name="register"):
    out = folder / "wind.toml"
    code, _, told = run("init", "--sites", write(folder, content, name), "--out", out, "--force", *options)
    sites = () if code else load_settings(out).groups["default"].sites
    return [tuple(site.model_dump(exclude_defaults=True).values()) for site in sites], told


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (
            "Site Name,Turbine Capacity (MW),Number of turbines,Installed Capacity (MWe)\nFell,2.5,4,10\n",
            [("Fell", 10000)],
        ),
        ("Turbine,Turbine type,Hub height [ft],Cut-out (km/h)\nK1,V90,250,72\n", [("K1", 20, 76.2)]),
        (
            "Anlage;Status;Bruttoleistung der Einheit;Nettoleistung;Koordinate: Breitengrad;Koordinate: Längengrad;"
            "Nabenhöhe der Anlage\nW 1;In Betrieb;4200;4200;54,25;8,5;125\n",
            [("W 1", 54.25, 8.5, 4200, 125)],
        ),
        ("site,lat,lon\na,N 51 30.6,W 002 15.0\nb,51°30.6'S,2 15 36 E\n", [("a", 51.51, -2.25), ("b", -51.51, 2.26)]),
        ("site,lat,lon\na,51 N,2 W\nb,51 N,2 O\n", [("a", 51, -2), ("b", 51, 2)]),
        ("site,lat,lon\na,41 N,2 E\nb,41 N,2 O\n", [("a", 41, 2), ("b", 41, -2)]),
        ("site,Lat,N/S,Longitude (W)\na,34,S,58\n", [("a", -34, -58)]),
        ("name,Operating hours,Hub height above sea level\na,7000,410\n", [("a",)]),
        ("name,Capacity (MW),Turbines\na,24,12\n", [("a", 24000)]),
        ("name,rating,unit\na,2,MW\nb,900,kW\n", [("a", 2000), ("b", 900)]),
        ("name,Capacity (MW),Capacity factor,Capacity class\na,2,0.31,small\n", [("a", 2000)]),
        ("site,capacity,Export capacity\na,2000,1800\n", [("a", 2000)]),
    ],
)
def test_a_register_gives_its_sites(tmp_path, content, expected):
    sites, told = init(tmp_path, content)
    assert sites == expected, told


@pytest.mark.parametrize(
    ("content", "outcomes"),
    [
        ("Farm,Capacity (MW),Grid capacity (MW)\nFell,10,8\n", [[("Fell", 8000)], [("Fell", 10000)]]),
        ("Farm,Rated power (MW),No. of turbines\nFell,2,4\n", [[("Fell", 8000)], [("Fell", 2000)]]),
        ("Farm,Power (MW),Units\nFell,2,12\n", [[("Fell", 24000)], [("Fell", 2000)]]),
        ("site,Status\na,Operational\nb,Decommissioned\n", [[("a",)], [("a",), ("b",)]]),
        ("site,lat,lon\na,51 N,2 O\n", [[("a", 51, 2)]]),
        ("site,capacity\nВетер,5\n".encode("cp1251"), [[("Ветер", 5)]]),
    ],
)
def test_what_could_change_a_site_stops_the_run_and_the_options_named_work(tmp_path, content, outcomes):
    sites, told = init(tmp_path, content)
    assert sites == []
    assert [init(tmp_path, content, *option)[0] for option in advice(told)] == outcomes


def test_what_was_taken_and_left_is_told_with_the_option_that_maps_it(tmp_path):
    content = "Turbine,Power (MW),Tower\nK1,2,91\n"
    told = init(tmp_path, content)[1]
    assert all(part in told for part in ("'Power (MW)', in MW", "not used   'Tower'", "--column sites.hub_height=NAME"))
    options = shlex.split("--column hub_height=Tower --unit sites.capacity=kW")
    assert init(tmp_path, content, *options)[0] == [("K1", 2, 91)]


def test_a_unit_that_is_no_power_is_not_taken_for_kilowatts(tmp_path):
    sites, told = init(tmp_path, "site,Capacity (MVA)\na,2\n")
    assert (sites, advice(told)) == ([], [["--unit", "sites.capacity=UNIT"]])


def test_a_table_that_needs_options_is_kept_and_the_config_names_a_plain_copy(tmp_path):
    content = "site,Tower\nK1,91\n"
    assert init(tmp_path, content, "--column", "hub_height=Tower", name="sites.csv")[0] == [("K1", 91)]
    assert (tmp_path / "sites.csv").read_text() == content
