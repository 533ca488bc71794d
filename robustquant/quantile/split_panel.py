"""The split-panel jackknife: twice the fit, less the mean of the fits to each half in time."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from robustquant.arrays import FloatArray
from robustquant.base import Family, LevelResults, Results, shared_methods
from robustquant.base.presentation import short_panel_note
from robustquant.data.time.axis import panel_periods
from robustquant.exceptions import (
    DataError,
)
from robustquant.inference.bootstrap import Refit, converged_coef
from robustquant.inference.covariance import Covariance
from robustquant.inference.estimator import Bearing, FlippedScores, Linearisation, Setup
from robustquant.quantile.estimator import Quantile
from robustquant.quantile.problem import Problem, problem_of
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


def in_halves(setup: Setup) -> Setup:
    """Give each row its share in the earlier half of its level; a middle row is early."""
    design = setup.design
    if design.effects is None:
        raise ValueError("jackknife=True corrects for absorbed effects; see absorb=.")
    if setup.kind not in ("cluster", "hac", "bootstrap"):
        raise ValueError("With jackknife=True, cov_type must be 'cluster', 'hac' or 'bootstrap'.")
    levels = design.effects.largest_factor
    copies = np.ones(len(levels)) if design.copies is None else design.copies
    sizes = np.bincount(levels, copies)
    periods, source = panel_periods(design.time, design.frame, design.rows, levels)
    if sizes.max() < 4:
        raise DataError("The split-panel jackknife needs levels with at least 4 rows, 2 a half.")
    order, earlier = np.lexsort((periods, levels)), np.empty(len(levels))
    earlier[order] = np.cumsum(copies[order]) - copies[order]
    room = np.ceil(sizes / 2)[levels] - (earlier - (np.cumsum(sizes) - sizes)[levels])
    halves = {"halves": np.clip(room / copies, 0, 1), "halved_by": source}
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
    design, problem, p = setup.design, setup.problem(problem_of), len(setup.design.names)
    assert design.effects is not None
    try:
        fits = [problem.solve(q, part) for part in _parts(problem.weights, setup.options["halves"])]
    except np.linalg.LinAlgError:
        raise DataError(
            "Half of the panel does not determine every slope: some predictor, such as the dummy "
            "of a period, varies in the other half only. Absorb it, or use LocationScaleReg."
        ) from None
    slopes = _SHARES @ np.array([fit.coef[:p] for fit in fits])
    rest = design.y - design.matrix @ slopes
    effects = SparseQuantileProblem(design.effects.system, rest, problem.weights).solve(q)
    converged = all(fit.converged for fit in (*fits, effects))
    coef = np.concatenate([slopes, effects.coef])
    return SplitFit(q, coef, effects.residuals, converged, [vars(fit) for fit in fits])


@dataclass(frozen=True, eq=False)
class SplitPanel:
    """The ``Estimator`` of ``QuantReg.fit(jackknife=True)``."""

    setup: Setup
    fit: SplitFit

    def variation(self) -> Linearisation | Covariance:
        """Mix the three fits' pulls, as the coefficients are mixed."""
        weights = _parts(self.setup.sampling.multipliers, self.setup.options["halves"])
        pulls, blind = [], []
        for fields, part in zip(self.fit.fits, weights, strict=True):
            found = Quantile(self.setup, QuantileFit(**fields)).linearise(part, False)
            if isinstance(found, Covariance):
                return found
            pulls.append(found.pulls().rows())
            blind += [] if found.bread.blind is None else [found.bread.blind]
        mixed = np.tensordot(_SHARES, pulls, 1)
        return Linearisation.of_pulls(mixed, np.hstack(blind) if blind else None)

    def bearing(self) -> Bearing:
        return Quantile(self.setup, QuantileFit(**self.fit.fits[0])).bearing()

    def refit(self) -> Refit:
        problem, p = self.setup.problem(problem_of), len(self.setup.design.names)
        return partial(_corrected, problem, self.fit.q, self.setup.options["halves"], p)

    def wild(self, clustered: bool) -> Refit:
        return FlippedScores.of(self.fit, self.variation())


class SplitPanelResults(Results[SplitPanel]):
    """A quantile regression whose slopes the split-panel jackknife has corrected."""

    _title = "Quantile Regression Results (split-panel jackknife)"
    _level_name = "Quantile"
    q = property(shared_methods.level)

    def _options(self) -> dict[str, Any]:
        return {"Quantile": f"{self.q:g}"}

    def _notes(self) -> list[str]:
        source = self._inference.setup.options["halved_by"]
        order = f"by {source}" if source else "in the order in which they stand; see time="
        advice = "The jackknife removes only part of it; compare with LocationScaleReg."
        return [
            f"Each level's rows are split in halves {order}.",
            *short_panel_note(self._design, 20, advice),
        ]


SPLIT_PANEL = Family(SplitFit, SplitPanel, SplitPanelResults, LevelResults)
