import json

import pytest
from aiokafka.partitioner import DefaultPartitioner

from adapters.config import load_settings
from adapters.errors import UserError
from adapters.kafka.client.scanner import Scanner
from adapters.published import published_forecasts
from adapters.schedule.periods import NotCovered, Schedule
from adapters.schedule.request import read_requests
from streamer.times import DAY, HOUR, format_time
from tests.broker.deployment import PATIENCE, group

pytestmark = pytest.mark.kafka

NOW = 1780315200  # 2026-06-01T12:00:00Z
ISSUES = range(NOW - 60 * DAY, NOW + 1, HOUR)


def forecast(site, issued, power=1.0):
    times = [format_time(issued + lead) for lead in range(HOUR, 44 * HOUR, 6 * HOUR)]
    part = {"mean": [power] * len(times), "quantiles": {}}
    return json.dumps({"group": "north", "site": site, "issued": format_time(issued), "times": times, "power": part})


@pytest.fixture
def wind(deploy):
    wind = deploy(groups={"north": group("north", horizon="43h")})
    wind.create("forecasts", 3, retention_ms=-1)
    return wind


def publish(wind, issues, live=True):
    producer = wind.producer(partitioner="murmur2_random")
    for issued in issues:
        for site in None, wind.groups["north"].sites[0].site:
            stamp = {"timestamp": 1000 * (issued + 5)} if live else {}
            producer.produce(wind.topic("forecasts"), forecast(site, issued), site or "north", **stamp)
    assert producer.flush(PATIENCE) == 0


async def periods(wind, **words):
    settings = load_settings(wind.config)
    schedule = Schedule(*read_requests(settings.groups, {"period": "1h", **words}, NOW))
    await published_forecasts(settings, schedule)
    return schedule.periods()


@pytest.mark.parametrize("live", [True, False], ids=["published live", "published from a backlog"])
async def test_a_day_is_found_without_reading_the_whole_topic(wind, live, monkeypatch):
    publish(wind, ISSUES, live)
    wind.put("forecasts", b"not ours", key=b"north", partition=0)
    count, read = [0], Scanner.read

    async def counted(*arguments):
        async for records in read(*arguments):
            count[0] += len(records)
            yield records

    monkeypatch.setattr(Scanner, "read", counted)
    assert {period.issued for period in await periods(wind)} == {NOW}
    assert {period.issued for period in await periods(wind, as_of="2026-05-01T10:30Z")} == {NOW - 31 * DAY - 2 * HOUR}
    assert all(period.issued == period.start for period in await periods(wind, day="2026-05-20"))
    with pytest.raises(NotCovered):
        await periods(wind, day="2026-06-03")
    assert count[0] < len(ISSUES) or not live


async def test_all_sites_are_found_for_a_range_of_days(wind):
    sites = [site.site for site in wind.groups["north"].sites]
    producer = wind.producer(partitioner="murmur2_random")
    for issued in ISSUES[-200:]:
        for power, site in enumerate(sites):
            producer.produce(wind.topic("forecasts"), forecast(site, issued, power), site, timestamp=1000 * issued)
    assert producer.flush(PATIENCE) == 0
    settings, words = load_settings(wind.config), {"all_sites": "true", "day": "2026-05-28..tomorrow", "period": "1h"}
    schedules = list(map(Schedule, read_requests(settings.groups, words, NOW)))
    await published_forecasts(settings, *schedules)
    for power, schedule in enumerate(schedules):
        assert [(one.mean, one.issued) for one in schedule.periods()] == [
            (power, min(NOW, start)) for start in range(NOW - 108 * HOUR, NOW + 36 * HOUR, HOUR)
        ]


async def test_only_committed_forecasts_count(wind):
    publish(wind, [NOW - HOUR])
    producer = wind.producer(partitioner="murmur2_random", transactional_id=wind.prefix)
    producer.init_transactions(PATIENCE)
    producer.begin_transaction()
    producer.produce(wind.topic("forecasts"), forecast(None, NOW, 9.0), "north")
    producer.flush(PATIENCE)
    producer.abort_transaction(PATIENCE)
    assert {period.mean for period in await periods(wind)} == {1.0}


async def test_forecasts_from_before_the_topic_grew_are_found(wind):
    sites = [site.site for site in wind.groups["north"].sites]
    for site in sites:
        elsewhere = (DefaultPartitioner()(site.encode(), [0, 1, 2], []) + 1) % 3
        wind.put("forecasts", forecast(site, NOW), key=site, partition=elsewhere)
        assert len(await periods(wind, site=site)) == 24


async def test_a_missing_topic_is_named(deploy):
    with pytest.raises(UserError, match="forecasts is missing"):
        await periods(deploy())
