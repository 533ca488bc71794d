"""Expectiles and regression percentiles."""

from robustquant.expectile.model import ExpectileReg, PercentileReg

__all__ = ["ExpectileReg", "PercentileReg"]
