from datetime import timedelta

import pytest

from adapters.config import load_settings
from adapters.errors import UserError

GROUP = '[groups.north-farm]\nstep = "10min"\nsites = ["a", "b"]\n'
KAFKA = '[kafka]\nbootstrap_servers = "localhost:9092"\n'
SASL = '[kafka.sasl]\nmechanism = "PLAIN"\nusername = "wind"\n'


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "wind.toml").write_text(text, encoding=encoding)
        return load_settings(tmp_path / "wind.toml")

    return load


def test_files_are_relative_to_the_config(load, tmp_path):
    (tmp_path / "sites.csv").write_text("site,capacity\nR1,2050\n")
    settings = load(f'[groups.g]\nstep = "1h"\nsites = "sites.csv"\n{KAFKA}{SASL}password_file = "secret"')
    assert settings.groups["g"].sites[0].capacity == 2050
    assert settings.state.directory == tmp_path / "state"
    assert settings.kafka.sasl.password_file == tmp_path / "secret"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_config_saved_on_windows(load, encoding):
    assert list(load(GROUP, encoding).groups) == ["north-farm"]


def test_the_environment_overrides_the_file(load, monkeypatch):
    monkeypatch.setenv("WINDSTREAMER_KAFKA__BOOTSTRAP_SERVERS", "one:1, two:2")
    monkeypatch.setenv("WINDSTREAMER_KAFKA__TOPICS__NWP", "weather")
    monkeypatch.setenv("WINDSTREAMER_GROUPS__NORTH_FARM__GRACE", "5min")
    monkeypatch.setenv("WINDSTREAMER_GROUPS__NORTH_FARM__LEADS", '["1h"]')
    monkeypatch.setenv("WINDSTREAMER_PORT", "tcp://a-service-link:9464")
    settings = load(GROUP + KAFKA + 'prefix = "p"')
    assert settings.kafka.bootstrap_servers == "one:1,two:2"
    assert (settings.kafka.topic("nwp"), settings.kafka.topic("ramps")) == ("weather", "p.ramps")
    assert settings.groups["north-farm"].grace == timedelta(minutes=5)
    assert settings.groups["north-farm"].leads == (timedelta(hours=1),)


@pytest.mark.parametrize("password", ["hunter2", "12345", "null", '{"a": 1}', "[1]", "true"])
def test_a_password_stays_as_typed_and_hidden(load, monkeypatch, password):
    monkeypatch.setenv("WINDSTREAMER_KAFKA__SASL__PASSWORD", password)
    sasl = load(GROUP + KAFKA + SASL).kafka.sasl
    assert sasl.password.get_secret_value() == password
    assert "**********" in repr(sasl)
    with pytest.raises(UserError) as caught:
        load(GROUP + KAFKA + SASL + 'password_file = "x"')
    assert str(caught.value).endswith("and not both")
    assert caught.value.__suppress_context__


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GROUP + 'horizn = "1h"', "unknown key groups.north-farm.horizn; did you mean horizon?"),
        (GROUP + "[groups.north-farm.ramps]\nzzz = 1", "ramps.zzz; the keys here are window, threshold"),
        (GROUP + "[kafak]", "unknown key kafak; did you mean kafka?"),
        (GROUP + "[kafka]", "kafka.bootstrap_servers is missing"),
        (GROUP + '[kafka]\nbootstrap_servers = "kafka://x:1"', "host:port"),
        (GROUP + KAFKA + '[kafka.topics]\nramps = "wind.nwp"', "wind.nwp has 2 roles"),
        (GROUP + '[groups.south]\nstep = "1h"\nsites = ["b"]', "'b' is in both 'north-farm' and 'south'"),
        ('[groups.g]\nstep = "1h"\nsites = [{site = "a", capacity = -1}]', "toml: groups.g.sites.0.capacity"),
        ('[groups.g]\nstep = "1h"\nsites = "none.csv"', "none.csv"),
        ('[groups.g]\nstep = 10\nsites = ["a"]', "groups.g.step: '10' is not a duration"),
        ("", "windstreamer init"),
        ("groups = 3\nstate = 4", "2 faults"),
        ("[groups", "not valid TOML"),
    ],
)
def test_a_fault_is_named(load, text, message):
    with pytest.raises(UserError) as caught:
        load(text)
    assert message in str(caught.value)


@pytest.mark.parametrize("variable", ["WINDSTREAMER_KAFKA__PREFX", "WINDSTREAMER_KAFAK__PREFIX"])
def test_an_unknown_variable_is_named(load, monkeypatch, variable):
    monkeypatch.setenv(variable, "x")
    with pytest.raises(UserError, match=variable):
        load(GROUP + KAFKA)


def test_a_missing_config(tmp_path):
    with pytest.raises(UserError, match=r"none\.toml: No such file"):
        load_settings(tmp_path / "none.toml")


def test_a_sites_table_is_read_with_the_configs_columns(tmp_path):
    (tmp_path / "sites.csv").write_text("site,Moc\nT1,2000\n")
    path = tmp_path / "wind.toml"
    path.write_text('[groups.g]\nstep = "1h"\nsites = "sites.csv"\n[input.sites]\ncolumns = { capacity = "Moc" }\n')
    assert load_settings(path).groups["g"].sites[0].capacity == 2000


def test_a_source_reset_takes_a_toml_time_with_its_offset(tmp_path):
    path, table = (
        tmp_path / "wind.toml",
        '[groups.g]\nstep = "1h"\nsites = ["a"]\nsource_resets = [{ source = "gfs", at = %s }]\n',
    )
    path.write_text(table % "1970-01-01T03:00:00+02:00")
    assert load_settings(path).groups["g"].source_resets[0].at.timestamp() == 3600
    path.write_text(table % "1970-01-01T03:00:00")
    with pytest.raises(UserError, match=r"source_resets.*timezone"):
        load_settings(path)
