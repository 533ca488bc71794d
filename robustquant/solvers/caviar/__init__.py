"""The least check loss of a quantile that follows a recursion."""

from robustquant.solvers.caviar.recursion import KINDS, Recursion
from robustquant.solvers.caviar.search import minimise

__all__ = ["KINDS", "Recursion", "minimise"]
