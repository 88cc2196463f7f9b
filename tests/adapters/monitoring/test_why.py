"""Why a forecast changed, over HTTP and on the live page."""

import aiohttp
import pytest
from playwright.async_api import expect

from adapters.monitoring.config import HttpConfig
from adapters.monitoring.monitor import Monitor
from adapters.monitoring.server import serve
from streamer import Engine, Issue, Restriction
from streamer.times import DAY, HOUR, format_time
from tests import clocked, weather
from tests.tools import browse, fits_its_window

GROUP = weather.group(2, horizon="12h", issue_every="6h", estimators=["persistence"])
NOW = weather.START + 2 * DAY


def after_an_outage_was_announced():
    monitor, engine = Monitor({"farm": GROUP}, clock=lambda: NOW + 60, in_kilowatts=True), Engine(GROUP, "farm")
    monitor.restored("farm", engine, "fresh")
    outage = Restriction(NOW - HOUR, "work", NOW + 2 * HOUR, NOW + 3 * HOUR, "s1", 0.0)
    records = clocked.records(GROUP, 3, 1, {"icon": 0.5, "gfs": 2.0})
    records = [outage, *records[: 1 + list(map(repr, records)).index(repr(Issue(NOW)))]]
    monitor.committed("farm", engine, records, weather.run(engine, records))
    monitor.ready()
    return monitor, engine


async def test_the_route_explains_what_was_committed_and_names_what_it_cannot():
    monitor, engine = after_an_outage_was_announced()
    expected = engine.explain("s1", NOW + HOUR)
    engine.apply(Issue(NOW + 6 * HOUR))
    async with serve(monitor, HttpConfig(listen="127.0.0.1:0")) as url, aiohttp.ClientSession(url) as client:

        async def ask(**query):
            answer = await client.get("/api/explain", params={"group": "farm"} | query)
            return answer.status, await answer.json()

        assert await ask(site="s1", time=format_time(NOW + HOUR)) == (200, {"schema": 1, **expected})
        assert "has no value for" in (await ask(time=format_time(NOW + DAY)))[1]["missing"]
        assert [(await ask(**query))[0] for query in ({"site": "s9"}, {"group": "x"}, {"time": "soon"})] == [
            404,
            404,
            400,
        ]


@pytest.mark.browser
async def test_the_page_opens_on_the_largest_change_and_goes_to_any_time():
    monitor, engine = after_an_outage_was_announced()
    async with serve(monitor, HttpConfig(listen="127.0.0.1:0")) as url, browse(url, 390) as page:
        await expect(page.locator("#why-sources tbody td:first-child")).to_have_text(["gfs", "icon"], timeout=20_000)
        assert await page.input_value("#why-time") == f"3 Jan {engine.explain()['time'][11:16]}"
        await page.select_option("#why-time", label="3 Jan 03:00")
        lost = f"{engine.explain(None, NOW + 3 * HOUR)['parts']['restrictions']:,.0f}".replace("-", "−")
        await expect(page.locator("#why-parts tr", has_text="Restrictions add").locator("td").last).to_have_text(lost)
        assert await fits_its_window(page)
