import pytest
from playwright.async_api import expect

from adapters.weather.health import FeedHealth
from streamer import Restriction
from tests.tools import MARKUP, browse, fits_its_window, ink

pytestmark = pytest.mark.browser
expect.set_options(timeout=20_000)


@pytest.mark.parametrize("width", [1280, 390])
async def test_the_page_follows_the_daemon_and_names_stay_text(farm, url, width):
    async with browse(url, width) as page:
        await expect(page.locator("h1")).to_have_text(f"{farm.name} · Group total")
        await expect(page.locator("#period")).to_contain_text("14 Jan 2015 05:00")
        for site in MARKUP:
            await page.locator("#sites").get_by_role("button", name=site, exact=True).click()
            await expect(page.locator("h1")).to_have_text(f"{farm.name} · {site}")
        for chart in ("power", "speed", "ramp", "skill", "coverage"):
            assert await ink(page, chart) > 50, chart
        assert await page.locator("img, h1 *").count() == 0
        assert await fits_its_window(page)
        await expect(page.get_by_role("link", name="Open-Meteo.com")).to_be_hidden()
        farm.monitor.weather["icon_eu"] = FeedHealth()
        farm.advance(2)
        await expect(page.get_by_role("link", name="Open-Meteo.com")).to_be_visible()
        await expect(page.locator("#power-note")).to_contain_text("14 Jan 07:00")


async def test_a_restriction_shows_as_delivered_power(farm, url):
    now = farm.engine.closed
    assert farm.engine.apply(Restriction(now, "grid", now, limit=123.0)) == []
    farm.advance(1)
    async with browse(url) as page:
        await expect(page.locator("#power .legend")).to_contain_text("PossibleDelivered")
        await expect(page.locator("#sites tbody tr").first).to_contain_text(
            f"{farm.latest(None)['delivered']['mean'][0]:.0f}"
        )


async def test_trouble_is_shown(farm, url):
    async with browse(url, allowed=["ERR_INTERNET_DISCONNECTED"]) as page:
        farm.now += 86400
        await expect(page.locator("#tiles")).to_contain_text("stale")
        farm.monitor.failed("south", "<b>the step has changed</b>")
        await page.locator("#groups").get_by_role("button", name="south").click()
        await expect(page.get_by_role("alert")).to_contain_text("<b>the step has changed</b>")
        farm.monitor.unready("no broker")
        await expect(page.get_by_role("alert")).to_contain_text("no broker")
        await page.context.set_offline(True)
        await expect(page.get_by_role("alert")).to_contain_text("out of date")
