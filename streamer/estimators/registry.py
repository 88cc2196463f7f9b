"""Every estimator by its name in the settings, in the order in which they run."""

from collections.abc import Callable

from streamer.estimators.aclms import Aclms, Clms
from streamer.estimators.base import Estimator
from streamer.estimators.persistence import Persistence
from streamer.estimators.speed.ann import Ann
from streamer.estimators.speed.ar import Ar, ArKalman
from streamer.estimators.speed.svr import Svr
from streamer.estimators.speed.svr_ukf import SvrUkf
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
}
