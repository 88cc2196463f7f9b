"""When a group reissues, and that it does so once."""

import pytest

from adapters.service import group as group_module
from adapters.service.entries import Entry, own
from adapters.service.group import Group, Outcome
from adapters.service.news import LEAST_APART, LONGEST_WAIT, PAUSE
from streamer import Close, Engine, Issue, Restriction, Sample
from streamer.records import Reissue
from streamer.times import HOUR
from tests.streamer.weather import farms
from tests.weather import START, run

CONFIG = farms.config(issue_every="1h", reissue=True, estimators=["persistence"])


@pytest.fixture
def give(monkeypatch):
    def give(group, now, *records):
        """The seconds past the hour at which the forecasts that it gives were issued."""
        monkeypatch.setattr(group_module.time, "time", lambda: START + now)
        group.apply([Entry({}, 0, 0.0, records)], outcome := Outcome())
        return [body["issued"][14:19] for _, body in outcome.messages if body["site"] == "a" and "times" in body]

    return give


def outage(told):
    return Restriction(START + told, "x", START + 5 * HOUR, site="a", available=0.0)


def test_news_gives_one_reissue_however_many_instances_ask_for_it(give):
    group = Group(Engine(CONFIG))
    assert give(group, 100, Reissue(START + 100), outage(100)) == []
    assert group.news.ask(START + 100 + PAUSE - 0.1) is None
    asked = group.news.ask(START + 100 + PAUSE)
    assert group.news.ask(START + 101 + PAUSE) is None
    for each in Group.from_checkpoint(group.checkpoint()), group:
        assert give(each, 104, asked, asked, Reissue(START + 110)) == ["01:43"]
        assert each.news.ask(START + 900) is None
    give(group, 105, outage(105))
    assert group.news.next_deadline() == asked.time + LEAST_APART


def test_steady_news_does_not_put_it_off_and_news_from_the_future_waits(give):
    group = Group(Engine(CONFIG))
    for second in range(100, 200):
        give(group, second, outage(second))
    assert group.news.next_deadline() == START + 100 + LONGEST_WAIT
    assert give(group, 200, outage(900), Reissue(START + 200)) == ["03:20"]
    assert group.news.next_deadline() == START + 900


@pytest.mark.parametrize("issue_every", ["1h", None])
def test_the_usual_forecast_uses_up_the_news_unless_it_is_too_early_to_know_it(give, issue_every):
    def usual(time):
        return Sample(time, "a", power=1.0), Close(time), Issue(time)

    group = Group(Engine(farms.config(issue_every=issue_every, reissue=True, estimators=["persistence"])))
    assert give(group, 0, outage(0), *usual(START), Reissue(START + 5)) == ["00:00"]
    assert give(group, HOUR + 20, outage(HOUR + 20), Reissue(START + HOUR + 25)) == ["00:25"]
    assert give(group, HOUR + 90, *usual(START + HOUR), Reissue(START + HOUR + 95)) == ["00:00", "01:35"]


@pytest.mark.parametrize("reissue", [True, False])
def test_a_warm_start_with_runs_is_news_if_the_key_asks_for_it(reissue):
    config = farms.config(issue_every="1h", reissue=reissue)
    run(engine := Engine(config), farms.runs([0]))
    group = Group(engine)
    assert group.news.ask(START + HOUR) is None
    assert group.news.ask(START + 1800) == (Reissue(START + 1800) if reissue else None)
    group.apply([own(Reissue(START + 1800))], outcome := Outcome())
    assert len(outcome.messages) == 3 * reissue
