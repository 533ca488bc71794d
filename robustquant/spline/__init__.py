"""Quantile smoothing splines."""

from robustquant.spline.model import QuantileSpline

__all__ = ["QuantileSpline"]
