"""Quantile regression with a penalty that selects terms."""

from robustquant.lasso.model import LassoQuantReg

__all__ = ["LassoQuantReg"]
