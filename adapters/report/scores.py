"""The scores that the report draws. Maps keyed by users' names become lists, which any name is safe in."""

from collections.abc import Callable, Mapping
from datetime import datetime
from typing import Any

from streamer.engine import Engine
from streamer.times import format_time

_ERRORS = ("count", "mae", "crps", "bias")

Figures = Mapping[str, Any]


def ending(engine: Engine) -> dict[str, Any]:
    """What a backtest adds to an engine's scores: the latest time that it knew of, and the sources retired by then."""
    health = engine.health()
    stamps = [format_time(time) for time in (engine.issued, engine.measured_until) if time is not None]
    stamps += [source["issued"] for source in health["sources"].values() if source["issued"]]
    return {"until": max(stamps, default=None), "retired_sources": health["retired_sources"]}


def source_age(source: Figures, scores: Figures) -> int | None:
    """Seconds from a source's newest run to the end of the backtest."""
    if not (source["issued"] and scores.get("until")):
        return None
    return int((datetime.fromisoformat(scores["until"]) - datetime.fromisoformat(source["issued"])).total_seconds())


def charted(scores: Figures, estimators: list[str], shown: list[int]) -> dict[str, Any]:
    def means(figures: Figures) -> dict[str, Any]:
        return {name: figures[name] for name in ("count", "skill", "mae", "bias")}

    def reference(figures: Figures) -> dict[str, Any]:
        return {"mae": [figures["mae"][i] for i in shown]}

    def bands(figures: Figures) -> dict[str, Any]:
        return {name: [figures[name][i] for i in shown] for name in ("coverage", "below")} | {"crps": figures["crps"]}

    def at_the_meter(figures: Figures) -> dict[str, Any]:
        return {name: figures[name] for name in ("count", "rmse", "power_rmse", "bias", "coverage")}

    def of_estimator(name: str, keep: Callable[[Figures], Any]) -> dict[str, Any]:
        return {quantity: _by_site(table, keep) for quantity, table in scores["estimators"].get(name, {}).items()}

    return {
        "published": of_estimator("blend", means),
        "persistence": of_estimator("persistence", reference),
        "compared": {
            name: {quantity: {key: table[key] for key in ("count", "skill")} for quantity, table in tables.items()}
            for name, tables in scores["compared"].items()
            if name in estimators
        },
        "quantiles": {
            quantity: {"levels": table["levels"]} | _by_site(table, bands)
            for quantity, table in scores.get("quantiles", {}).items()
        },
        "delivered": _by_site(scores["delivered"], at_the_meter) if scores.get("delivered") else None,
        "ramps": scores.get("ramps"),
        "quality": list(scores.get("quality", {}).items()),
    }


def sources(scores: Figures) -> dict[str, Any]:
    def errors(contender: Figures) -> dict[str, Any]:
        return {
            cases: {quantity: {key: table[key] for key in _ERRORS} for quantity, table in contender[cases].items()}
            for cases in ("compared", "own")
        }

    weather = scores.get("weather", {})
    return {
        "sources": [
            {"source": name, "age_seconds": source_age(source, scores), **errors(source)}
            | {key: source[key] for key in ("issued", "weight", "jumps", "dropped_runs")}
            for name, source in weather.get("sources", {}).items()
        ],
        **{name: errors(weather[name]) for name in ("blend", "published") if weather},
        "unscored": scores["unscored"],
        "retired_sources": scores["retired_sources"],
    }


def _by_site(table: Figures, keep: Callable[[Figures], Any]) -> dict[str, Any]:
    entries = [*table["sites"].items(), *([(None, table["total"])] if "total" in table else [])]
    return {"places": [(site, keep(figures)) for site, figures in entries]}
