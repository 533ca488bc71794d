"""Quantile autoregression."""

from robustquant.tsa.model import QAR
from robustquant.tsa.unit_root import qadf

__all__ = ["QAR", "qadf"]
