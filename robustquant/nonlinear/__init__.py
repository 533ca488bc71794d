"""Quantile regression on a curve with named parameters."""

from robustquant.nonlinear.model import NonlinearQuantReg

__all__ = ["NonlinearQuantReg"]
