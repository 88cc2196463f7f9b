"""The estimator behind each of `streamer.config.ESTIMATOR_NAMES`."""

from collections.abc import Callable

from streamer.estimators.aclms import Aclms, Clms
from streamer.estimators.base import Estimator
from streamer.estimators.learner.estimator import Learner
from streamer.estimators.persistence import Persistence
from streamer.estimators.power_curve import ThroughPowerCurve
from streamer.estimators.pressure_model import PressureModel
from streamer.estimators.ramp_networks import Gabor1, Gabor2, Soa
from streamer.estimators.speed.ann import Ann
from streamer.estimators.speed.ar import Ar, ArKalman
from streamer.estimators.speed.svr import Svr
from streamer.estimators.speed.svr_ukf import SvrUkf
from streamer.estimators.weather_model import WeatherModel
from streamer.estimators.wiener.filter import QuasiStationaryWiener, StationaryWiener, Wiener
from streamer.estimators.wiener.var import Var
from streamer.layout import Layout

ESTIMATORS: dict[str, Callable[[Layout], Estimator]] = {
    "persistence": Persistence,
    "aclms": Aclms,
    "clms": Clms,
    "wiener": Wiener,
    "wiener_stationary": StationaryWiener,
    "wiener_quasi_stationary": QuasiStationaryWiener,
    "var": Var,
    "svr_ukf": SvrUkf,
    "ar": Ar,
    "ar_kalman": ArKalman,
    "ann": Ann,
    "svr": Svr,
    "learner": Learner,
    "power_curve": ThroughPowerCurve,
    "weather_model": WeatherModel,
    "pressure_model": PressureModel,
    "soa": Soa,
    "gabor1": Gabor1,
    "gabor2": Gabor2,
}
