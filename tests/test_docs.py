"""The manual's links lead somewhere, its table of settings is complete, and its Python examples run."""

import re
import shutil
from pathlib import Path

import pandas as pd
import pytest
from pydantic import BaseModel

from adapters import demo
from streamer import GroupConfig, Site

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    return re.findall(r"\]\((?!https?:)([^) ]+)\)", page.read_text())


def leads_somewhere(page, link):
    path, _, anchor = link.partition("#")
    target = page.parent / path if path else page
    return target.exists() and (not anchor or anchor in anchors(target))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    assert [link for link in links(page) if not leads_somewhere(page, link)] == []


def test_pages_that_the_code_and_the_deployments_name_exist():
    sources = [path for folder in ("adapters", "streamer", "windstreamer") for path in (ROOT / folder).rglob("*.py")]
    sources += [ROOT / "deploy/prometheus/rules.yml", ROOT / "deploy/systemd/windstreamer.service"]
    named = {link for path in sources for link in re.findall(r"docs/[\w/-]+\.md(?:#[\w-]+)?", path.read_text())}
    named.add("docs/deploy.md")  # released systemd units carry it
    assert [link for link in named if not leads_somewhere(ROOT / "README.md", link)] == []


def test_the_index_lists_every_page():
    index = ROOT / "docs/README.md"
    listed = {index.parent / link for link in links(index)}
    assert set(PAGES) - listed == {ROOT / "README.md", index, ROOT / "docs/deploy.md"}


def test_every_key_of_a_group_is_documented():
    keys = list(Site.model_fields)
    for name, field in GroupConfig.model_fields.items():
        nested = isinstance(field.default, BaseModel)
        keys += [f"{name}.{key}" for key in type(field.default).model_fields] if nested else [name]
    text = (ROOT / "docs/reference/configuration.md").read_text()
    assert [key for key in keys if f"`{key}`" not in text] == []


def python_examples(page="docs/reference/python.md"):
    return re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


@pytest.mark.filterwarnings("ignore:.*which are averaged")
def test_the_examples_with_tables_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    rows = pd.read_csv(demo.MEASUREMENTS, nrows=4 * (1 + 6 * 48))
    rows[:-48].to_csv("scada.csv", index=False)
    rows[-48:].to_csv("today.csv", index=False)
    shutil.copy(demo.CONFIG.with_name("sites.csv"), "sites.csv")
    exec(python_examples()[0], names := {})
    assert "closed up to 2014-11-05 00:00" in repr(names["forecaster"]) and Path("report.html").exists()
    exec(python_examples("README.md")[0], names)
    assert names["result"].forecasts.lead_minutes.max() == 360


def test_the_example_of_the_engine_runs():
    exec(python_examples()[1], names := {})
    assert names["later"].closed == names["time"]
    assert len(names["forecast"]["speed"]["mean"]) == 3
