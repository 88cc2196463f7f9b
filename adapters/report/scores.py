"""The scores that the report draws. Maps keyed by users' names become lists, which any name is safe in."""

from collections.abc import Callable, Iterator, Mapping
from datetime import datetime
from math import inf
from typing import Any

from streamer.engine import Engine
from streamer.times import format_time

_ERRORS = ("count", "mae", "crps", "bias")
_MOST_NAMED = 4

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
        return {name: figures[name] for name in ("count", "skill", "mae", "rmse", "bias")}

    def reference(figures: Figures) -> dict[str, Any]:
        return {"mae": figures["mae"]}

    def bands(figures: Figures) -> dict[str, Any]:
        return {"below": [figures["below"][i] for i in shown]} | {name: figures[name] for name in ("coverage", "crps")}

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
            | {"given": {quantity: _given(table) for quantity, table in source["given"].items()}}
            for name, source in weather.get("sources", {}).items()
        ],
        **{name: errors(weather[name]) for name in ("blend", "published") if weather},
        "defeats": list(defeats(scores)),
        "unscored": scores["unscored"],
        "retired_sources": scores["retired_sources"],
    }


def defeats(scores: Figures) -> Iterator[str]:
    """A sentence for each source that, as given, did better than the published forecast anywhere."""
    for name, source in scores.get("weather", {}).get("sources", {}).items():
        for quantity, table in source["given"].items():
            lost = {site: own for site, own in table["sites"].items() if own["worse_at"]}
            worst = sorted(lost, key=lambda site: lost[site]["skill"] or -inf)
            if places := [_defeat(site, lost[site]) for site in worst[:_MOST_NAMED]]:
                more = f"; and at {len(worst) - len(places)} more sites" * (len(worst) > len(places))
                yield f"The published {quantity} has a higher RMSE than {name} as given: {'; '.join(places)}{more}."


def _defeat(site: str, figures: Figures) -> str:
    leads, scored, skill = figures["worse_at"], sum(map(bool, figures["count"])), figures["skill"]
    where = f"{', '.join(leads)} ahead" if len(leads) <= _MOST_NAMED else f"at {len(leads)} of {scored} leads"
    overall = "" if skill is None else f" (over all leads, {abs(skill):.1f} % {'higher' if skill < 0 else 'lower'})"
    return f"at {site}, {where}{overall}"


def _given(table: Figures) -> dict[str, Any]:
    def errors(figures: Figures) -> dict[str, Any]:
        return {name: figures[name] for name in ("count", "rmse", "published_rmse", "skill")}

    return _by_site({"sites": table["sites"], "total": table["all"]}, errors)


def _by_site(table: Figures, keep: Callable[[Figures], Any]) -> dict[str, Any]:
    entries = [*table["sites"].items(), *([(None, table["total"])] if "total" in table else [])]
    return {"places": [(site, keep(figures)) for site, figures in entries]}
