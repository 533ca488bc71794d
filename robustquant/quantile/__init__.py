"""Quantile regression."""

from robustquant.quantile.model import QuantReg

__all__ = ["QuantReg"]
