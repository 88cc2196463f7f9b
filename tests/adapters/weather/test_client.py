import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adapters.config import load_settings
from adapters.errors import UserError
from adapters.weather.allowance import FREE_CALLS, Allowance
from adapters.weather.client import Client, Failure, Query, address
from adapters.weather.config import WeatherConfig
from adapters.weather.models import find_model
from tests.open_meteo import DAY, HOUR


@pytest.mark.parametrize(
    ("table", "hosts"),
    [
        ({}, ["api", "single-runs-api"]),
        ({"api_key": "k"}, ["customer-api", "customer-single-runs-api"]),
        ({"api_key_file": "k"}, ["customer-api", "customer-single-runs-api"]),
    ],
)
def test_the_hosts_follow_the_plan(table, hosts):
    roles = ("api", "single-runs-api")
    assert [address(WeatherConfig(**table), role) for role in roles] == [f"https://{h}.open-meteo.com" for h in hosts]
    own = WeatherConfig(**table, url="http://127.0.0.1:8080/om/")
    assert {address(own, role) for role in roles} == {"http://127.0.0.1:8080/om"}


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.lists(st.tuples(st.sampled_from([0, 1, 59, 61, 1800]), st.sampled_from([1, 121, 600])), max_size=200))
def test_no_window_is_ever_overdrawn(attempts):
    allowance, now, spent = Allowance(FREE_CALLS), 0, []
    for pause, calls in attempts:
        now += pause
        totals = {w: calls + sum(c for t, c in spent if t // w == now // w) for w in FREE_CALLS}
        full = max((window for window, total in totals.items() if total > FREE_CALLS[window]), default=None)
        assert allowance.spend(calls, now) == full
        spent += [] if full else [(now, calls)]


async def test_a_used_up_allowance_sends_nothing(service, clock):
    query = Query("s", "ecmwf_ifs025", ["pressure_msl"], int(clock.now))
    async with Client(WeatherConfig(url=service.url), clock) as client:
        client._allowance = Allowance({DAY: 3})
        await client.forecast(query, [(1, 1), (2, 2)])
        with pytest.raises(Failure, match="used up until 2026-06-16T00:01:05Z"):
            await client.forecast(query, [(1, 1), (2, 2)])
    assert len(service.requests) == 1


async def test_a_run_from_the_future_is_not_believed(service, clock):
    service.publish("icon_eu", int(clock.now) + 2 * HOUR, int(clock.now))
    async with Client(WeatherConfig(url=service.url), clock) as client:
        with pytest.raises(Failure, match="check the clock"):
            await client.newest(find_model("icon_eu"))


@pytest.fixture
def load(tmp_path):
    def load(table):
        (tmp_path / "wind.toml").write_text(f'[groups.g]\nstep = "1h"\nsites = ["a"]\n[weather]\n{table}')
        return load_settings(tmp_path / "wind.toml").weather

    return load


async def test_the_key_is_read_beside_the_config_and_sent_as_a_header(load, tmp_path, service, clock):
    (tmp_path / "key").write_text("\ufeffabc123\r\n")
    async with Client(load(f'api_key_file = "key"\nurl = "{service.url}"'), clock) as client:
        await client.forecast(Query("s", "icon_eu", ["pressure_msl"], int(clock.now)), [(50, 5)])
    assert [name for name, value in service.requests[0].items() if "abc123" in value] == ["key"]
    (tmp_path / "key").write_text("abc123\nand more")
    with pytest.raises(UserError, match="key and nothing else") as raised:
        Client(client.config)
    assert "abc123" not in str(raised.value)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ('models = ["icon_seamless"]', "mixes several models"),
        ('models = ["best_match"]', "mixes several models"),
        ('models = ["../x"]', "is not a model's name"),
        ('url = "http://me:hunter2@localhost"', "no password"),
        ('url = "http://localhost/?apikey=hunter2"', "no query"),
        ('api_key = "hunter2"\napi_key_file = "k"', "not both"),
        ('model = ["icon_eu"]', "did you mean models"),
    ],
)
def test_a_bad_table_is_explained(load, table, words):
    with pytest.raises(UserError, match=words) as raised:
        load(table)
    assert "hunter2" not in str(raised.value)
