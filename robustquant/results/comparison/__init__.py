"""A publication table of several results."""

from robustquant.results.comparison.table import Comparison, compare

__all__ = ["Comparison", "compare"]
