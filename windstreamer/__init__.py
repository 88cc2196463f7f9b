"""Wind and power forecasts from tables: a thin front over the code that the commands run.

See docs/reference/python.md.
"""

from windstreamer.backtesting import Backtest, backtest
from windstreamer.errors import InputError, InputWarning
from windstreamer.forecaster import Forecaster
from windstreamer.results import Result

__all__ = ["Backtest", "Forecaster", "InputError", "InputWarning", "Result", "backtest"]
