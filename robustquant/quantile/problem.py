"""A design as the quantile solvers take it."""

from __future__ import annotations

from typing import TypeAlias

from robustquant.inference import (
    Setup,
)
from robustquant.solvers.quantile import QuantileProblem
from robustquant.solvers.quantile.sparse_problem import SparseQuantileProblem
from robustquant.solvers.sparse import SparseSystem

Problem: TypeAlias = QuantileProblem | SparseQuantileProblem


def problem_of(setup: Setup) -> Problem:
    """Prepare a design for the solver that suits its storage."""
    design = setup.design
    if not design.solves_sparse:
        return dense_problem_of(setup)
    assert isinstance(design.operand, SparseSystem)
    return SparseQuantileProblem(design.operand, design.y, setup.sampling.multipliers)


def dense_problem_of(setup: Setup) -> QuantileProblem:
    """Prepare it for the solver that can start from a basis, as processes and deletions do."""
    design, weights = setup.design, setup.sampling.weights
    return QuantileProblem(design.Z, design.y, weights, design.gram, design.conditioner.blur)
