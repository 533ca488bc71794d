"""What the robust models share before they solve."""

from __future__ import annotations

from robustquant.base import Model
from robustquant.data import Design
from robustquant.exceptions import (
    DataError,
)
from robustquant.inference import Setup
from robustquant.solvers.robust.problem import (
    RobustProblem,
)

EXACT_FIT = "most rows lie exactly on the fitted plane, so the robust scale is zero."
#: For estimators that have no formula for their errors; seeded so that a summary repeats.
DEFAULT_BOOTSTRAP = {"reps": 199, "seed": 0}


def problem_of(setup: Setup) -> RobustProblem:
    """Prepare a design for the robust solvers."""
    design, masses = setup.design, setup.sampling.masses
    whitener, intercept = design.for_arrays("whitener"), design.for_arrays("intercept")
    return RobustProblem(
        design.operand, design.y, masses, whitener, intercept, design.conditioner.blur
    )


def require_majority(model: Model, design: Design) -> None:
    """Raise unless half of the rows can outnumber the coefficients."""
    n, p = design.matrix.shape
    if n <= 2 * p:
        raise DataError(
            f"{type(model).__name__} needs more than twice as many rows as coefficients "
            f"(n > 2p); there are {n} rows for {p}."
        )
