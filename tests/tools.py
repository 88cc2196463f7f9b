"""Outside programs that some tests need."""

import os
import shutil
import socket
import subprocess
import sys
import time
import urllib.request
from contextlib import asynccontextmanager, contextmanager
from pathlib import Path

from playwright.async_api import async_playwright

from tests.broker.fixtures import require

ROOT = Path(__file__).parent.parent
WINDSTREAMER = [sys.executable, "-m", "adapters"]
MARKUP = ["</script><img src=x onerror=alert(1)>", 'Høvsøre "A" \\ & <b>', "../x", "__proto__"]
"""Names that must stay text."""

_QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


def tool(name):
    """Its path, beside this Python or on PATH. Without it the test is skipped, or fails in CI."""
    path = shutil.which(name, path=os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]))
    require(not path and f"{name} is not installed")
    return path


def output_of(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=600, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@contextmanager
def running(*command, **options):
    with subprocess.Popen(command, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return f"127.0.0.1:{listener.getsockname()[1]}"


def fetch(url):
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=20) as response:
        return response.read().decode()


def eventually(check, seconds=400):
    """The first true answer. A server that does not answer yet is asked again."""
    deadline, answer = time.monotonic() + seconds, None
    while time.monotonic() < deadline:
        try:
            if answer := check():
                return answer
        except OSError as error:
            answer = error
        time.sleep(0.3)
    raise AssertionError(f"After {seconds} s the answer is still {answer!r}")


@asynccontextmanager
async def browse(url, width=1280, allowed=()):
    """A page in headless Chromium. A console error that is not `allowed`, or a request elsewhere, fails the test."""
    faults = []
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=tool("chromium"), args=_QUIET)
        page = await browser.new_page(viewport={"width": width, "height": 900})
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("console", lambda line: line.type in ("error", "warning") and faults.append(line.text))
        page.on("request", lambda request: request.url.startswith((url, "data:")) or faults.append(request.url))
        try:
            await page.goto(url)
            yield page
        finally:
            await browser.close()
            assert not [fault for fault in faults if not any(text in fault for text in allowed)]


async def ink(page, chart):
    """How many of a chart's pixels are strongly coloured, which its axes and grid are not."""
    return await page.locator(f"#{chart} canvas").evaluate(
        """(canvas) => {
            const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
            return data.filter((red, i) => i % 4 === 0 && data[i + 3] > 100 && Math.abs(red - data[i + 2]) > 90).length;
        }"""
    )


async def fits_its_window(page):
    return await page.evaluate("document.documentElement.scrollWidth <= innerWidth")
