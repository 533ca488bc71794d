"""Smoothers for series and scatterplots."""

from robustquant.smooth.loess import Loess
from robustquant.smooth.whittaker import Whittaker

__all__ = ["Loess", "Whittaker"]
