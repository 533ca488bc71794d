"""Conditional autoregressive value at risk."""

from robustquant.caviar.model import CAViaR

__all__ = ["CAViaR"]
