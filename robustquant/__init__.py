"""Regression beyond the mean: quantile, expectile and robust fits from a formula.

The names listed here and in ``robustquant.sklearn`` are public, with the documented
members of the objects they return. Every module below them is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from robustquant import datasets
from robustquant.base.storage import load
from robustquant.exceptions import (
    CollinearityError,
    ConvergenceWarning,
    CrossingWarning,
    DataError,
    DataWarning,
    FormulaError,
    InferenceWarning,
    RobustQuantWarning,
)
from robustquant.quantile import QuantReg

if TYPE_CHECKING:
    from robustquant.backtesting import backtest
    from robustquant.caviar import CAViaR
    from robustquant.censored import CensoredQuantReg
    from robustquant.comparison import compare
    from robustquant.expectile import ExpectileReg, PercentileReg
    from robustquant.explore import density, describe, slices
    from robustquant.lasso import LassoQuantReg
    from robustquant.location_scale import LocationScaleReg
    from robustquant.nonlinear import NonlinearQuantReg
    from robustquant.ols import OLS
    from robustquant.projection import QuantileProjection
    from robustquant.robust import (
        LMS,
        LTS,
        RLM,
        TRADE,
        MMEstimator,
        RepeatedMedian,
        SEstimator,
        TauEstimator,
        robustify,
    )
    from robustquant.shortfall import ShortfallReg
    from robustquant.smooth import Loess, Whittaker
    from robustquant.spline import QuantileSpline
    from robustquant.tsa import QAR, qadf

__version__ = "0.3.0"

__all__ = [
    "LMS",
    "LTS",
    "OLS",
    "QAR",
    "RLM",
    "TRADE",
    "CAViaR",
    "CensoredQuantReg",
    "CollinearityError",
    "ConvergenceWarning",
    "CrossingWarning",
    "DataError",
    "DataWarning",
    "ExpectileReg",
    "FormulaError",
    "InferenceWarning",
    "LassoQuantReg",
    "LocationScaleReg",
    "Loess",
    "MMEstimator",
    "NonlinearQuantReg",
    "PercentileReg",
    "QuantReg",
    "QuantileProjection",
    "QuantileSpline",
    "RepeatedMedian",
    "RobustQuantWarning",
    "SEstimator",
    "ShortfallReg",
    "TauEstimator",
    "Whittaker",
    "backtest",
    "compare",
    "datasets",
    "density",
    "describe",
    "load",
    "qadf",
    "robustify",
    "slices",
]

_LAZY_PARTS = (
    *("ols", "expectile", "location_scale", "robust", "backtesting", "tsa", "projection"),
    *(
        "caviar",
        "shortfall",
        "lasso",
        "spline",
        "censored",
        "nonlinear",
        "smooth",
        "explore",
        "comparison",
    ),
)


def __getattr__(name: str) -> Any:
    """Import the other families on first use, so that a short script starts quickly."""
    if name in __all__:
        for part in _LAZY_PARTS:
            found = vars(import_module(f"robustquant.{part}")).get(name)
            if found is not None:
                return globals().setdefault(name, found)
    raise AttributeError(f"module 'robustquant' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
