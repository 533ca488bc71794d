"""Exact minimisation of the weighted check loss."""

from robustquant.solvers.quantile.problem import QuantileFit, QuantileProblem, check_loss

__all__ = ["QuantileFit", "QuantileProblem", "check_loss"]
