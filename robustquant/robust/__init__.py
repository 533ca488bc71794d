"""Regression that outliers cannot capture."""

from robustquant.robust.bisquare_loop import robustify
from robustquant.robust.high_breakdown import LMS, LTS, MMEstimator, SEstimator, TauEstimator
from robustquant.robust.repeated_median import RepeatedMedian
from robustquant.robust.rlm import RLM
from robustquant.robust.trade import TRADE

__all__ = [
    "LMS",
    "LTS",
    "RLM",
    "TRADE",
    "MMEstimator",
    "RepeatedMedian",
    "SEstimator",
    "TauEstimator",
    "robustify",
]
