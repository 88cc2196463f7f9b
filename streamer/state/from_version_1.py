"""From snapshot format 1, which knew its learners' inputs by position, and had one weather source and no clock."""

from collections.abc import Iterable
from itertools import product

import numpy as np

from streamer.state.stateful import State
from streamer.times import parse_duration


def _each(*words: str | Iterable[str]) -> list[str]:
    return [" ".join(name) for name in product(*([word] if isinstance(word, str) else word for word in words))]


_NEVER = np.iinfo(np.int64).min // 4
_BANDS, _UV = ("speed", "power"), ("u", "v")
_HOURS = ("-3h", "-2h", "-1h", "+1h", "+2h", "+3h")
_SCALES = ("80km", "160km", "320km", "640km", "1280km")
_RESPONSES = _each(_SCALES, ("0deg", "45deg", "90deg", "135deg"))
_SHAPES = ("slope", "turn", "log_variation", "ramp_under_way", "wave_tendency")
_SPANS = ("now", "change", "slow_change")
_TRENDS = ("level", "change1", "change2", "past1", "past2", "past3", "past4", "past5", "gusty1", "gusty2")

_REFINER = [
    *_each("now own", _BANDS, _TRENDS),
    *_each("now own", _UV, ("level", "change1", "past2")),
    *_each("now own", ("u gusty1", "v gusty1", "pressure past1", "pressure past4")),
    *_each("now neighbours", _BANDS, ("level", "change1", "past2", "gusty1")),
    *_each("now neighbours", _UV, "level"),
    *_each("now", ("is_total", "lacks_power", "trickle", "speed_std", "heading u", "heading v")),
    *_each("now shape", _SHAPES),
    *_each("lead", ("log_steps", "nearness")),
    *_each("lead clock", ("day", "half-day"), ("sin", "cos")),
    *_each("lead change", ("speed", "u", "v", "power")),
    *_each("lead", ("draft", "log_error"), _BANDS),
    *_each("lead advice", _BANDS, ("learner", "weather_model")),
    *_each("lead group_change", _BANDS),
    *("lead trickle", "path signal_size", "path signal"),
    *_each("path change", ("-2/3", "-1/3", "+1/3", "+2/3", "+3/3"), "window"),
    *_each("model", ("speed", "u", "v", "earlier_run", "run_days")),
    *_each("model around", _HOURS),
    *_each("model", ("change", "speed_now", "heading u", "heading v", "group_departure", "group_trend")),
    *_each("model", ("turning u", "turning v", "covered")),
    *_each("gradient", ("now", "lately"), _SCALES[2:]),
    "gradient pressure_change",
    *_each("gradient ahead", _SCALES[2:]),
]
_WEATHER_MODEL = [
    *_each("wind", ("constant", "strength", "earlier_run")),
    *_each("wind curve", ("0.3", "0.6", "0.9", "1.2", "1.5", "1.9", "2.4")),
    *_each("wind around", _HOURS),
    *_each("wind", _UV),
    *_each("wind by_heading", ("u", "v", "diagonal", "axial")),
    *_each("wind", ("day", "by_day"), ("sin", "cos")),
    *_each("wind neighbour", list("123456"), ("strength", "u", "v")),
]
_PRESSURE_MODEL = ["constant", *_each("response", _RESPONSES), *_each(("strength", "saturated"), _SCALES)]
_RAMP_NETWORK = [
    *_each("ramp", ("log_steps", "nearness", "level")),
    *_each("ramp earlier", ("1/3", "2/3", "3/3"), "window"),
    *_each("ramp", ("model_speed", "model_later", "model_earlier", "model_heading u", "model_heading v")),
    *_each("ramp gabor", _RESPONSES),
]
_FIELD = [
    *_each("response", _SPANS, _RESPONSES),
    *_each("strength", _SPANS, _SCALES),
    *_each("pressure", _SPANS),
    "age",
]
_LEARNER = {
    **{f"shape {position}": f"shape {name}" for position, name in enumerate(_SHAPES)},
    **{f"field {position}": f"field {name}" for position, name in enumerate(_FIELD)},
}


def from_version_1(state: State) -> list[str]:
    engine = state["engine"]
    _name_inputs(engine["forecaster"])
    del engine["forecaster"]["refiner"]["relies_on_weather"]  # the runs' `ever_used` says the same
    engine["state_changes"] = 0
    step, window = (parse_duration(text) for text in (state["config"]["step"], state["config"]["ramps"]["window"]))
    state["labels"]["ramp_window"] = [max(1, round(window / step))]
    config, labels = state["config"], state["labels"]
    labels["any_lead"] = labels["lead"]
    labels["published"] = [parse_duration(lead) // step for lead in config["leads"] or ()] or labels["lead"]
    engine["inputs"]["meter"] = None
    _add_the_clock(engine, step)
    _move_the_weather(engine)
    _add_scores(engine["scoreboard"])
    _count_every_warning(engine["ramps"]["warners"], engine["scoreboard"]["ramps"], len(labels["site"]))
    return []


def _name_inputs(forecaster: State) -> None:
    estimators = forecaster["panel"]["estimators"]
    networks = [(estimators[name], _RAMP_NETWORK) for name in ("soa", "gabor1", "gabor2") if name in estimators]
    for part, names in [(forecaster["refiner"], _REFINER), *networks]:
        learner = part["learner"]
        learner["declared"], learner["inputs"] = list(names), [names[column] for column in learner.pop("columns")]
    for name, names in (("weather_model", _WEATHER_MODEL), ("pressure_model", _PRESSURE_MODEL)):
        if name in estimators:
            estimators[name]["ridge"] |= {"inputs": list(names), "caution": np.zeros(len(names))}
    for patch in estimators["learner"]["patches"] if "learner" in estimators else ():
        patch["inputs"] = [_LEARNER.get(name, name) for name in patch["inputs"]]


def _add_the_clock(engine: State, step: int) -> None:
    inputs = engine["inputs"]
    level = np.vstack([inputs["filler"]["filled"][:, :4], np.full(4, np.nan)])
    latest = {"time": None if inputs["index"] == _NEVER else inputs["index"] * step, "level": level}
    latest |= {
        "near": None,
        "alone": None,
        "trust": None,
        "maturity": None,
        "silence": None,
        "reasons": [[] for _ in level],
        "estimators": [],
    }
    engine["issuer"] = {"latest": latest, "punctuality": None}


def _move_the_weather(engine: State) -> None:
    """The runs and the weather model's regression become the source `default`."""
    runs, estimators = engine["inputs"].pop("runs"), engine["forecaster"]["panel"]["estimators"]
    regression = estimators.pop("weather_model", None)
    if regression:
        regression["units"] = None
        del regression["ridge"]["unsolved"]  # it only counted towards the next solve
    if "pressure_model" in estimators:
        estimators["pressure_model"]["unsolved"] = estimators["pressure_model"]["ridge"].pop("unsolved")

    issued, site, time, speed, u, v = np.concatenate([runs["known"], runs["waiting"]]).T
    direction, no_height, nothing = np.degrees(np.arctan2(-u, -v)) % 360, np.zeros_like(u), np.full_like(u, np.nan)
    loose = np.column_stack([issued, site, time, no_height, speed, direction, nothing, nothing])
    archive = {"runs": [], "loose": loose, "newest": int(issued.max()) if len(issued) else _NEVER, "dropped": 0}
    source = {"archive": archive, "regression": regression, **dict.fromkeys(("network", "gain", "run_age", "slopes"))}
    engine["inputs"]["weather"] = {
        "sources": {"default": source} if runs["ever_used"] or len(loose) else {},
        "in_use": runs["ever_used"],
        "learned_until": engine["inputs"]["index"],
        "knots": [],
        "retired": 0,
        "resets": {},
        **dict.fromkeys(("record", "consensus", "finish", "climate")),
    }


def _add_scores(board: State) -> None:
    board |= dict.fromkeys(("contest", "sources", "delivered", "book", "booked_from"))
    for part, columns in (("means", 1), ("quantiles", 2)):
        sums = board[part]["sums"]
        board[part]["sums"] = np.concatenate([sums, np.zeros((*sums.shape[:-1], columns))], axis=-1)


def _count_every_warning(warners: State, scores: State, sites: int) -> None:
    """Standing warnings carry on as predictions. They now count when they end, so they leave the open cases."""
    scores["cases"] = scores.pop("steps") * sites
    for name, own in scores["forecasters"].items():
        del own["counted"]
        own |= {"stages": None, "promised": None, "notices": {}}
        standing = {(one["row"], one["kind"], one["raised"]) for one in warners.get(name, {}).get("standing", ())}
        own["strict"]["warnings"] = [
            [row, kind, time, notice]
            for row, kind, time, notice in own["strict"]["warnings"]
            if (row, kind, time - notice) not in standing
        ]
    for warner in warners.values():
        for name in ("standing", "withdrawn"):
            warner[name] = {"alerts": [alert | {"under_way": False, "grounds": []} for alert in warner[name]]}
        warner |= {"held_back": None, "calibration": None}
