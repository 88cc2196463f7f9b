"""Logs what an engine gave up or changed by itself, which it can only count."""

import logging
from typing import Any

log = logging.getLogger(__name__)


def log_changes(group: str, before: dict[str, Any], after: dict[str, Any]) -> None:
    """Both are an engine's health, with `unscored`."""
    for name, source in after["sources"].items():
        earlier, facts = before["sources"].get(name, {}), {"group": group, "source": name}
        if (runs := source["dropped_runs"] - earlier.get("dropped_runs", 0)) > 0:
            log.warning("Runs that waited for measurements were dropped for lack of room", extra=facts | {"runs": runs})
        if (suspect := source["suspect"]) and not earlier.get("suspect"):
            about = {"sites": suspect, "gain": source["gain"]}
            log.warning("A source is sending what it never has, and is suspect", extra=facts | about)
        elif earlier.get("suspect") and not suspect:
            log.info("A source is no longer suspect", extra=facts | {"gain": source["gain"]})
    if after["retired_sources"] > before["retired_sources"]:
        gone = sorted(before["sources"].keys() - after["sources"].keys())
        log.warning("A silent source was retired to make room for a new one", extra={"group": group, "sources": gone})
    if (forecasts := after["unscored"] - before["unscored"]) > 0:
        log.warning("Forecasts go unscored for lack of room", extra={"group": group, "forecasts": forecasts})
