"""Regression for the mean of a tail."""

from robustquant.shortfall.model import ShortfallReg

__all__ = ["ShortfallReg"]
