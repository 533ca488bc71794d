"""The model and results that every family shares."""

from robustquant.base.levels import LevelModel, LevelResults
from robustquant.base.model import Model
from robustquant.base.results import Results

__all__ = ["LevelModel", "LevelResults", "Model", "Results"]
