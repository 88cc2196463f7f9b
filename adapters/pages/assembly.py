"""Joins a page's markup, style, scripts and data into one file that needs nothing else."""

import base64
import hashlib
from importlib.resources import files
from typing import Any

import orjson

_SCRIPTS = ("uplot/uPlot.iife.min.js", "elements.js", "charts.js", "sources.js", "outlook.js", "why.js")
_ICON = (
    "data:image/svg+xml,%3Csvg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 16 16'%3E"
    "%3Cpath d='M1 9 15 2v12z' fill='%232270d8'/%3E%3C/svg%3E"
)


def assemble(package: str, title: str, data: Any = None) -> str:
    """The page made of `page.html` and `page.js` in a package. Its script finds `data` in the element #data."""
    style = "\n".join(_read(__package__, name) for name in ("uplot/uPlot.min.css", "style.css"))
    shared = (_read(__package__, name) for name in _SCRIPTS)
    script = "\n".join([f"/*\n{_read(__package__, 'uplot/LICENSE')}\n*/", *shared, _read(package, "page.js")])
    # Only these exact blocks may run, so even a name that slipped through as markup could do nothing.
    policy = f"default-src 'none'; script-src {_digest(script)}; style-src {_digest(style)}; connect-src 'self'"
    markup = _read(package, "page.html").replace("<!-- outlook -->", _read(__package__, "outlook.html"))
    embedded = orjson.dumps(data, option=orjson.OPT_SERIALIZE_NUMPY).decode().replace("<", "\\u003c")
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{policy}; img-src data:">
<title>{title}</title>
<link rel="icon" href="{_ICON}">
<style>{style}</style>
</head>
<body>
<noscript>This page draws its charts with JavaScript.</noscript>
{markup}
<script id="data" type="application/json">{embedded}</script>
<script>{script}</script>
</body>
</html>
"""


def _read(package: str, name: str) -> str:
    return files(package).joinpath(name).read_text(encoding="utf-8")


def _digest(block: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(block.encode()).digest()).decode()}'"
