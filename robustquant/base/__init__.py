"""The model and results that every family shares."""

from robustquant.base.levels import LevelResults
from robustquant.base.model import LevelModel, Model
from robustquant.base.results import Results

__all__ = ["LevelModel", "LevelResults", "Model", "Results"]
