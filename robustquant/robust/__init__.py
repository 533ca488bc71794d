"""Regression that outliers cannot capture."""

from robustquant.robust.direct import RLM, TRADE, RepeatedMedian
from robustquant.robust.loop import robustify
from robustquant.robust.searching import LMS, LTS, MMEstimator, SEstimator, TauEstimator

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
