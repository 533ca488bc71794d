"""What the robust models share before they solve."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from robustquant.arguments import SandwichCov
from robustquant.arrays import FloatArray, gram, whitener
from robustquant.data import Design
from robustquant.exceptions import (
    DataError,
)
from robustquant.inference import Doubt, Remedy, Setup
from robustquant.models.base import Model
from robustquant.solvers.robust.categories import small_categories
from robustquant.solvers.robust.problem import (
    RobustFit,
    RobustProblem,
)
from robustquant.solvers.sparse import SparseSystem

TrimmedCov = Literal["conditional", SandwichCov]
EXACT_FIT = "most rows lie exactly on the fitted plane, so the robust scale is zero."
USE_SANDWICH = Remedy(
    "Use cov_type='sandwich', with cov_kwds={'intervals': 'adjusted'}.", "adjusted"
)
#: For estimators that have no formula for their errors; seeded so that a summary repeats.
DEFAULT_BOOTSTRAP = {"reps": 199}


def sandwich_instead(setup: Setup, doubts: Sequence[Doubt]) -> Setup | None:
    """Return the remedy for a formula that assumes equal variances, if the doubts call for it."""
    if all(doubt.remedy != USE_SANDWICH for doubt in doubts):
        return None
    return replace(setup, kind="sandwich", options={"intervals": "adjusted"})


def problem_of(setup: Setup) -> RobustProblem:
    """Prepare a design for the robust solvers, scaling its rows by any precision weights."""
    design = setup.design
    sampling = setup.sampling
    X = design.operand
    scalings = sampling.scalings
    blur = design.conditioner.blur
    if isinstance(scalings, float):
        white = design.for_arrays("whitener")
        intercept = design.for_arrays("intercept")
        return RobustProblem(X, design.y, sampling.masses, white, intercept, blur)
    if isinstance(X, SparseSystem):
        return RobustProblem(X.scaled(scalings), design.y * scalings, None, None, None, blur)
    X = X * scalings[:, None]
    level = design.intercept is not None and not np.ptp(scalings)
    intercept = design.intercept / scalings.max() if level else None
    return RobustProblem(
        X, design.y * scalings, None, whitener(gram(X) / X.shape[0]), intercept, blur
    )


def searched_problem_of(setup: Setup) -> RobustProblem:
    """Prepare it for the estimators that search, which need to know the small categories."""
    problem = setup.problem(problem_of)
    return replace(problem, levels=small_categories(setup.design.X, problem.X, problem.whitener))


def unscaled(setup: Setup, fit: RobustFit) -> RobustFit:
    """Give a fit to that problem the residuals of the design's own rows."""
    return replace(fit, residuals=fit.residuals / setup.sampling.scalings)


def scaled_residuals(setup: Setup, fit: RobustFit) -> FloatArray:
    """Return the residuals that ``fit.scale`` measures."""
    return fit.residuals * setup.sampling.scalings


def require_majority(model: Model, design: Design) -> None:
    """Raise unless half of the rows can outnumber the coefficients."""
    n, p = design.nobs, len(design.names)
    if n <= 2 * p:
        raise DataError(
            f"{type(model).__name__} needs more than twice as many rows as coefficients "
            f"(n > 2p); there are {n} rows for {p}."
        )
