"""Least squares, reported in the manner of SAS's PROC REG."""

from robustquant.ols.model import OLS

__all__ = ["OLS"]
