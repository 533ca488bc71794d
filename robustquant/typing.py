"""The classes of results, for annotations. Get results from ``fit``; do not construct them."""

from robustquant.backtesting import Backtest, Backtests
from robustquant.base import LevelResults, Results
from robustquant.base.bootstrap import Bootstrap
from robustquant.base.by_variable import TermTests
from robustquant.base.hypotheses import Contrasts, HypothesisTest, Prediction
from robustquant.base.model import BaseModel
from robustquant.caviar.results import CAViaRLevels, CAViaRResults
from robustquant.censored.results import CensoredLevels, CensoredResults
from robustquant.comparison import Comparison
from robustquant.diagnostics.influence import Influence
from robustquant.diagnostics.level_influence import LevelInfluence
from robustquant.diagnostics.outlier_map import OutlierMap
from robustquant.expectile.percentile_results import PercentileLevels, PercentileResults
from robustquant.expectile.results import (
    AbsoluteLevels,
    AbsoluteResults,
    ExpectileLevels,
    ExpectileResults,
)
from robustquant.explore.densities import Density
from robustquant.explore.slicing import Slices
from robustquant.lasso.path import LassoPath
from robustquant.lasso.results import LassoLevels, LassoResults
from robustquant.location_scale.results import LocationScaleLevels, LocationScaleResults
from robustquant.nonlinear.results import NonlinearLevels, NonlinearResults
from robustquant.ols.collinearity import Collinearity
from robustquant.ols.elimination import Elimination
from robustquant.ols.results import OLSResults
from robustquant.projection.results import Projections
from robustquant.quantile.level_results import QuantileLevels
from robustquant.quantile.predictive import Distribution
from robustquant.quantile.process import QuantileProcess
from robustquant.quantile.restricted_results import RestrictedLevels, RestrictedResults
from robustquant.quantile.results import Optima, QuantileResults
from robustquant.quantile.split_panel import SplitPanelResults
from robustquant.report import Summary
from robustquant.robust.bisquare_loop import Robustified
from robustquant.robust.results import (
    LTSResults,
    MMResults,
    RepeatedMedianResults,
    RLMResults,
    RobustResults,
    SResults,
    TauResults,
    TRADEResults,
)
from robustquant.shortfall.results import ShortfallLevels, ShortfallResults
from robustquant.smooth.loess import LoessResults
from robustquant.smooth.results import SmootherResults
from robustquant.smooth.whittaker_results import WhittakerLevels, WhittakerResults
from robustquant.spline.results import SplineLevels, SplineResults
from robustquant.tsa.baseline import ARResults
from robustquant.tsa.identification import Correlogram, OrderSelection
from robustquant.tsa.results import QARLevels, QARResults
from robustquant.tsa.unit_root import UnitRootTest

__all__ = [
    "ARResults",
    "AbsoluteLevels",
    "AbsoluteResults",
    "Backtest",
    "Backtests",
    "BaseModel",
    "Bootstrap",
    "CAViaRLevels",
    "CAViaRResults",
    "CensoredLevels",
    "CensoredResults",
    "Collinearity",
    "Comparison",
    "Contrasts",
    "Correlogram",
    "Density",
    "Distribution",
    "Elimination",
    "ExpectileLevels",
    "ExpectileResults",
    "HypothesisTest",
    "Influence",
    "LTSResults",
    "LassoLevels",
    "LassoPath",
    "LassoResults",
    "LevelInfluence",
    "LevelResults",
    "LocationScaleLevels",
    "LocationScaleResults",
    "LoessResults",
    "MMResults",
    "NonlinearLevels",
    "NonlinearResults",
    "OLSResults",
    "Optima",
    "OrderSelection",
    "OutlierMap",
    "PercentileLevels",
    "PercentileResults",
    "Prediction",
    "Projections",
    "QARLevels",
    "QARResults",
    "QuantileLevels",
    "QuantileProcess",
    "QuantileResults",
    "RLMResults",
    "RepeatedMedianResults",
    "RestrictedLevels",
    "RestrictedResults",
    "Results",
    "RobustResults",
    "Robustified",
    "SResults",
    "ShortfallLevels",
    "ShortfallResults",
    "Slices",
    "SmootherResults",
    "SplineLevels",
    "SplineResults",
    "SplitPanelResults",
    "Summary",
    "TRADEResults",
    "TauResults",
    "TermTests",
    "UnitRootTest",
    "WhittakerLevels",
    "WhittakerResults",
]  # fmt: skip
