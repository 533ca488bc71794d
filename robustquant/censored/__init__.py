"""Quantile regression for a censored response."""

from robustquant.censored.model import CensoredQuantReg

__all__ = ["CensoredQuantReg"]
