"""The split-panel jackknife: twice the fit, less the mean of the fits to each half in time."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from robustquant.arrays import FloatArray
from robustquant.exceptions import (
    DataError,
)
from robustquant.inference import (
    Doubt,
    LevelEstimator,
    Linearisation,
    RowScores,
    Setup,
)
from robustquant.inference.bootstrap.draws import Refit, converged_coef
from robustquant.inference.checks.effective_size import EffectiveSize
from robustquant.inference.covariances.matrix import Covariance
from robustquant.inference.dependence import with_doubts
from robustquant.inference.quantile_problem import Problem, problem_of
from robustquant.models.quantile.linear.doubts import NEARER, without_rank_scores
from robustquant.models.quantile.linear.estimator import Quantile
from robustquant.models.quantile.linear.halves import (
    Grouping,
    early_shares,
    units_and_periods,
)
from robustquant.solvers.quantile import QuantileFit
from robustquant.solvers.quantile.sparse_problem import SparseQuantileProblem

_SHARES = np.array([2, -0.5, -0.5])


@dataclass(frozen=True, eq=False)
class SplitFit:
    """The corrected slopes, followed by the effects that fit best beside them."""

    q: float
    coef: FloatArray
    residuals: FloatArray
    converged: bool
    #: The fields of the fits to all rows, to the earlier half and to the later.
    fits: list[dict[str, Any]]


def in_halves(setup: Setup, units: Grouping | None) -> Setup:
    """Give each row its share in the earlier half of its unit; ``units`` are any declared ones."""
    design = setup.design
    if design.effects is None:
        raise ValueError("jackknife=True corrects for absorbed effects; see absorb=.")
    if not (setup.cov.sums_dependent_rows or setup.cov.resamples):
        raise ValueError("With jackknife=True, cov_type must be 'cluster', 'hac' or 'bootstrap'.")
    halved, periods = units_and_periods(design, units)
    copies = design.row_counts
    if np.bincount(halved.codes, copies).max() < 4:
        raise DataError("The split-panel jackknife needs levels with at least 4 rows, 2 a half.")
    if periods is None:
        doubt = (
            f"No time is known that varies within {halved.name}, so the jackknife halves its rows "
            "in the order in which they stand, and another order would give other slopes. Give "
            "the model time=, with a column's name or a value for each row."
        )
        setup = with_doubts(setup, (doubt,))
    ranks = np.arange(len(copies)) if periods is None else periods.ranks
    halves = {
        "halves": early_shares(halved.codes, ranks, copies),
        "halved": halved.name,
        "halved_by": periods and periods.name,
        "halved_count": halved.count,
    }
    return replace(setup, options=setup.options | halves)


def _parts(weights: FloatArray, early: FloatArray) -> list[FloatArray]:
    return [weights, weights * early, weights * (1 - early)]


def _corrected(
    problem: Problem, q: float, early: FloatArray, p: int, counts: FloatArray
) -> FloatArray:
    fits = [problem.solve(q, part) for part in _parts(counts * problem.weights, early)]
    return _SHARES @ np.array([converged_coef(fit)[:p] for fit in fits])


def solve_split(setup: Setup, q: float) -> SplitFit:
    """Fit the whole panel and its halves."""
    design = setup.design
    problem = setup.problem(problem_of)
    p = len(setup.design.names)
    assert design.effects is not None
    parts = _parts(problem.weights, setup.options["halves"])
    try:
        fits = [problem.solve(q, part, break_ties=True) for part in parts]
    except np.linalg.LinAlgError:
        raise DataError(
            "Half of the panel does not determine every slope: some predictor, such as the dummy "
            "of a period, varies in the other half only. Absorb it, or use LocationScaleReg."
        ) from None
    slopes = _SHARES @ np.array([fit.coef[:p] for fit in fits])
    rest = design.y - design.matrix @ slopes
    of_effects = SparseQuantileProblem(design.effects.system, rest, problem.weights)
    effects = of_effects.solve(q, break_ties=True)
    converged = all(fit.converged for fit in (*fits, effects))
    coef = np.concatenate([slopes, effects.coef])
    return SplitFit(q, coef, effects.residuals, converged, [vars(fit) for fit in fits])


@dataclass(frozen=True, eq=False)
class SplitPanel(LevelEstimator[SplitFit]):
    """The ``Estimator`` of ``QuantReg.fit(jackknife=True)``."""

    undeclared_weights = Quantile.undeclared_weights

    @cached_property
    def whole(self) -> Quantile:
        """The fit to all rows, before the correction."""
        return Quantile(self.setup, QuantileFit(**self.fit.fits[0]))

    def variation(self) -> Linearisation | Covariance:
        """Mix the three fits' influence functions, as the coefficients are mixed."""
        weights = _parts(self.setup.sampling.multipliers, self.setup.options["halves"])
        parts = []
        for fields, part in zip(self.fit.fits, weights, strict=True):
            found = Quantile(self.setup, QuantileFit(**fields)).linearise(part, False)
            if isinstance(found, Covariance):
                return found
            parts.append(found)
        mixed = np.tensordot(_SHARES, [part.influence().rows() for part in parts], 1)
        lacking = [one.bread.unidentified for one in parts if one.bread.unidentified is not None]
        found = Linearisation.of_influence(mixed, np.hstack(lacking) if lacking else None)
        return replace(found, doubts=tuple(doubt for part in parts for doubt in part.doubts))

    def row_scores(self) -> RowScores:
        return self.whole.row_scores()

    def doubts(self, setup: Setup, size: EffectiveSize, covariance: Covariance) -> list[Doubt]:
        """Return those of the fit to all rows, which the correction does not mend."""
        return without_rank_scores(self.whole.doubts(setup, size, covariance), NEARER)

    def refit(self) -> Refit:
        problem = self.setup.problem(problem_of)
        p = len(self.setup.design.names)
        return partial(_corrected, problem, self.fit.q, self.setup.options["halves"], p)
