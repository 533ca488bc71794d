"""Forecasts from a moving origin, and their scores, for any model."""

from robustquant.backtesting.outside import backtest
from robustquant.backtesting.results import Backtest, Backtests
from robustquant.backtesting.schedule import Forecasts, Schedule, Targets

__all__ = ["Backtest", "Backtests", "Forecasts", "Schedule", "Targets", "backtest"]
