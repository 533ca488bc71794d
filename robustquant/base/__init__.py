"""The model and results that every family shares."""

from robustquant.base.level_results import LevelResults
from robustquant.base.model import Family, Model
from robustquant.base.results import Results

__all__ = ["Family", "LevelResults", "Model", "Results"]
