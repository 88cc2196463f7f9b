import json
import re

import pytest
from click.testing import CliRunner

from adapters.cli.file_options import FileOptions
from adapters.cli.main import windstreamer
from adapters.config import load_settings
from adapters.intake.records.screen import Screen
from streamer.times import format_time
from tests.adapters.files.samples import comparable, read, write
from tests.adapters.files.test_exports import EXPORTS, TOA5
from tests.adapters.files.test_formats import FORMS
from tests.open_meteo import OpenMeteo
from tests.weather import START

FILES = {name: (content, config) for name, (content, config, _) in EXPORTS.items()}
FILES |= {name: (FORMS[name](), {}) for name in ("clean", "megawatts", "wide, site last", "wide, two header rows")}


def init(folder, *words):
    return CliRunner().invoke(windstreamer, ["init", "--out", str(folder), *map(str, words)], catch_exceptions=False)


@pytest.mark.parametrize("name", FILES)
def test_the_written_config_reads_the_file_with_no_options(tmp_path, name):
    content, config = FILES[name]
    path = write(tmp_path, content)
    words = [
        f"--{key[:-1]}={field}={value}" for key in ("columns", "units") for field, value in config.get(key, {}).items()
    ]
    words += [f"--timezone={config['timezone']}"] if "timezone" in config else []
    assert init(tmp_path, path, *words).exit_code == 0
    history = FileOptions((path,)).read(load_settings(tmp_path / "windstreamer.toml"))
    expected = read(path, **config)
    assert comparable(history.measurements.records(slice(None))) == comparable(expected.samples)
    assert history.groups["default"].step == expected.history.groups["default"].step


def test_the_written_config_reads_the_same_rows_on_a_topic(tmp_path):
    path = write(tmp_path, TOA5)
    init(tmp_path, path, "--timezone", "America/Denver", "--group", "ski hill")
    settings = load_settings(tmp_path / "windstreamer.toml")
    row = {"TIMESTAMP": "2024-04-06 13:30:00", "WS_mph_Avg": 25, "WindDir": 302.5, "BP_inHg_Avg": 30}
    [routed] = Screen(settings.groups, settings.input).read("measurements", json.dumps(row).encode(), {}).records
    assert routed.groups == ("ski hill",)
    assert comparable([routed.record]) == comparable(read(path, timezone="America/Denver").samples[:1])


def test_a_capacity_is_suggested_only_where_power_tops_out(tmp_path):
    rows = (f"{format_time(START + 600 * n)},{min(2000, 20 * n)},{2 * n}\n" for n in range(200))
    init(tmp_path, write(tmp_path, "time,windy,calm\n" + "".join(rows)), "--column", "power={site}")
    sites = load_settings(tmp_path / "windstreamer.toml").groups["default"].sites
    assert {site.site: site.capacity for site in sites} == {"windy": 2000, "calm": None}


def test_many_sites_form_several_groups(tmp_path):
    rows = (f"{format_time(START + 3600 * n)},s{site},5\n" for n in range(2) for site in range(450))
    init(tmp_path, write(tmp_path, "time,site,speed\n" + "".join(rows)))
    groups = load_settings(tmp_path / "windstreamer.toml").groups
    assert [len(group.sites) for group in groups.values()] == [150, 150, 150]


def test_nothing_is_overwritten_unasked_and_never_the_given_sites_file(tmp_path):
    path = write(tmp_path, FORMS["clean"]())
    sites = write(tmp_path, own := "site,owner\nT2,us\n", "sites.csv")
    assert "sites.csv exists" in init(tmp_path, path).stderr
    assert init(tmp_path, path, "--sites", sites, "--force").exit_code == 0
    assert sites.read_text() == own
    assert "windstreamer.toml exists" in init(tmp_path, path, "--sites", sites).stderr


def test_the_weather_feed_is_off_unless_asked_for_and_its_terms_are_stated(tmp_path):
    path, config = write(tmp_path, FORMS["clean"]()), tmp_path / "windstreamer.toml"
    init(tmp_path, path)
    assert load_settings(config).weather is None and "non-commercial use only" in config.read_text()
    said = init(tmp_path, path, "--weather", "--force").stdout
    assert "non-commercial use only" in said and "windstreamer weather --config" in said
    assert load_settings(config).weather.models == ("ecmwf_ifs025", "icon_global", "ncep_gfs_global")
    assert "12 calls a day for each grid cell" in said
    assert load_settings(config).groups["default"].reissue
    config.write_text(re.sub(r"(?m)^models = .*", "", config.read_text()))
    assert load_settings(config).weather.models == ("ecmwf_ifs025",)


@pytest.mark.parametrize(
    ("places", "icon", "calls"),
    [([(48.4, 5.5), (48.401, 5.501), (55, 358)], "icon_eu", 32), ([(48.4, 5.5), (32, -100)], "icon_global", 24)],
)
def test_the_proposed_models_cover_the_sites_and_cost_what_is_stated(tmp_path, places, icon, calls):
    rows = "".join(f"T{n},{north},{east},2000\n" for n, (north, east) in enumerate(places))
    sites = write(tmp_path, "site,latitude,longitude,capacity\n" + rows, "farm.csv")
    said, config = init(tmp_path, "--sites", sites, "--weather", "--step", "1h").stdout, tmp_path / "windstreamer.toml"
    assert load_settings(config).weather.models == ("ecmwf_ifs025", icon, "ncep_gfs_global")
    assert f"about {calls} calls a day" in said and f"about {calls} calls a day" in config.read_text()
    with OpenMeteo() as service:
        config.write_text(config.read_text().replace("[weather]", f'[weather]\nurl = "{service.url}"'))
        checked = CliRunner().invoke(windstreamer, ["check", "--config", str(config)]).stdout
    assert checked.count("covers the horizon") == 3 and "no wind" not in checked
    assert f"about {calls} calls a day" in checked


def test_a_fleet_beyond_the_free_tier_is_told_so(tmp_path):
    rows = "".join(f"T{n},{40 + n // 30},{n % 30},2000\n" for n in range(700))
    sites = write(tmp_path, "site,latitude,longitude,capacity\n" + rows, "fleet.csv")
    said = init(tmp_path, "--sites", sites, "--weather", "--step", "1h").stdout
    assert "11,200 calls a day, and the free tier allows 10,000; set a key" in said


@pytest.mark.parametrize(("step", "hours"), [("1h", 48), ("10min", 48), ("1min", 72)])
def test_a_sites_file_alone_gives_a_config_for_the_day_ahead(tmp_path, step, hours):
    sites = write(tmp_path, "site,latitude,longitude,capacity,hub_height\nT1,48.4,5.5,2050,80\n", "farm.csv")
    assert "windstreamer run --config" in init(tmp_path, "--sites", sites, "--weather", "--step", step).stdout
    group = load_settings(tmp_path / "windstreamer.toml").groups["default"]
    assert (group.horizon / group.issue_every, group.sites[0].hub_height) == (hours, 80)
