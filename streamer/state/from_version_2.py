"""From format 2 to 3: rival readings take the place of a source's gain, bounds forget, and issues warn."""

import numpy as np

from streamer.state.stateful import State

_NEVER = int(np.iinfo(np.int64).min // 4)
# The logarithms of the scales that format 3 has a belief in, before that in nonsense; and days that make one known.
_SCALES, _FAMILIAR_DAYS = np.arange(-32, 33) * 0.05, 28.0


def from_version_2(state: State) -> list[str]:
    engine, sites = state["engine"], len(state["labels"]["site"])
    inputs, changes = engine["inputs"], []
    _let_bounds_forget(inputs["capacity"], state["config"]["sites"])
    engine["forecaster"]["track"] = engine["scenarios"] = engine["accounts"] = None
    engine["forecaster"]["passed_over"] = 0
    if punctuality := engine["issuer"]["punctuality"]:
        punctuality["first"] = punctuality["issued"]
    for warner in engine["ramps"]["warners"].values():
        _let_issues_warn(warner)
    for scores in engine["scoreboard"]["ramps"]["forecasters"].values():
        scores["unmeasured"] = 0
    if sources := engine["scoreboard"]["sources"]:
        sources["given"] = {}
    if meter := inputs["meter"]:
        meter["episodes"] |= {"recurring": None, "habit": None}
        meter["episodes"]["witnesses"] |= {"foreseen": None, "missed": None}

    weather = inputs["weather"]
    weather |= {"last_stop": None, "now": _NEVER, "reset_at": {}}
    if weather["record"]:
        weather["record"]["by_site"] = None
    for name, source in weather["sources"].items():
        gain = source.pop("gain") or {"factor": 1.0, "jumps": 0}
        source |= {"verdicts": _verdicts(gain, sites), "correction": None, "record": None, "gives_power": None}
        if gain["factor"] != 1:
            changes.append(f"Source {name} was scaled by {gain['factor']:.2f}. It stays so only while that fits best.")
    return changes


def _let_issues_warn(warner: State) -> None:
    """The calibration gains seven inputs for them, of which only the second, the log-odds, starts with a weight."""
    for watch in filter(None, (warner["standing"], warner["withdrawn"], warner["held_back"])):
        watch["aside"] = []
        for alert in watch["alerts"]:
            alert["grounds"] = [grounds + [0] * 7 for grounds in alert["grounds"]]
    if learned := warner["calibration"]:
        learned |= {name: np.pad(learned[name], (0, 7)) for name in ("curvature", "pull")}
        learned["weights"] = np.append(learned["weights"], [0, 1, 0, 0, 0, 0, 0])


def _let_bounds_forget(capacity: State, sites: list[State]) -> None:
    """What was seen so far is gone within three weeks."""
    seen = np.tile([0.0, 1.0, 0.0], (len(sites), 2, 1))
    seen[:, 0, :2] = capacity["extremes"]
    stated = np.array([site["capacity"] for site in sites], dtype=float)
    capacity |= {"seen": seen, "seen_under": stated, "share": None, "period": 0}


def _verdicts(gain: State, sites: int) -> State:
    """The calibration has learned on the scaled source, so that is believed. As given, it is a close rival."""
    place = int(np.abs(_SCALES + np.log(gain["factor"])).argmin())
    belief, days = np.zeros((sites, len(_SCALES) + 1)), np.zeros((sites, len(_SCALES)))
    days[:, [place, len(_SCALES) // 2]] = _FAMILIAR_DAYS
    belief[:, place] += 0.9
    belief[:, len(_SCALES) // 2] += 0.1
    fresh = dict.fromkeys(("means", "leaps", "errors", "heard_at", "stuck_days", "is_broken"))
    return {
        "belief": {"belief": belief, "days": days, **fresh},
        "until": _NEVER,
        "since": np.array([_NEVER]),
        "factors": np.full((1, sites), np.exp(-_SCALES[place])),
        "suspect_at": None,
        "spells": gain["jumps"],
    }
