"""The manual's links lead somewhere, its table of settings is complete, and its Python example runs."""

import re
from pathlib import Path

import pytest
from pydantic import BaseModel

from streamer import GroupConfig, Site

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    broken = []
    for link in re.findall(r"\]\((?!https?:)([^) ]+)\)", page.read_text()):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []


def test_every_key_of_a_group_is_documented():
    keys = list(Site.model_fields)
    for name, field in GroupConfig.model_fields.items():
        nested = isinstance(field.default, BaseModel)
        keys += [f"{name}.{key}" for key in type(field.default).model_fields] if nested else [name]
    text = (ROOT / "docs/configuration.md").read_text()
    assert [key for key in keys if f"`{key}`" not in text] == []


def test_the_python_example_runs():
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL)
    names = {}
    exec(example, names)
    assert names["later"].closed == names["time"]
    assert len(names["forecast"]["speed"]["mean"]) == 3
