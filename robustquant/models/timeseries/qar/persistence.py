"""Tests that a root near one distorts.

A regressor that is persistent, and that moves with past shocks, shifts the mean of a t statistic.
Stambaugh (1999) gives that shift to first order, from a vector autoregression of the regressors.
It is about 1.5 times the shocks' correlation at a unit root, where the statistic is Dickey and
Fuller's, and falls with the root of n (1 - root) below that.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import orth

from robustquant.arrays import FloatArray
from robustquant.inference import Covariance, Doubt, Remedy, Setup
from robustquant.models.quantile.linear.estimator import Quantile

# A root r is near one if n (1 - r) is below this, as nearly all estimates of a unit root are.
_NEAR = 25
_LEAST_ROOT = 0.6
# The samples that reject a true unit root are those whose root is about so much over n too small.
_CAUTION = 8
# A 5% test whose statistic is shifted by so many standard errors rejects 10% of the time.
_LARGEST_SHIFT = 0.65
_CAUSE = "a regressor may have a unit root, or one near it, where such tests reject too often."
_REMEDY = Remedy(
    "Test for a unit root with rq.qadf. Then difference the series, or fit one more lag of each "
    "than you test."
)


def _least_near_root(n: int) -> float:
    return max(1 - _NEAR / n, _LEAST_ROOT)


def _stambaugh_bias(A: FloatArray, shocks: FloatArray, n: int) -> FloatArray:
    """Return the bias, in standard errors, that the roots of ``A`` near one cause.

    ``shocks`` are the covariances of the columns' innovations with the standardised scores. A
    constant, a trend and seasonal dummies are roots like any other, but have no innovations.
    """
    roots, vectors = np.linalg.eig(A)
    sizes = np.clip(np.abs(roots), 1e-9, 1 - 1 / n)
    near = sizes > _least_near_root(n)
    raised = np.where(near, np.minimum(sizes + _CAUTION / n, 1 - 2 / n), sizes)
    roots = raised * np.exp(1j * np.angle(roots))
    # A more persistent series of the same variance has smaller innovations.
    loads = (
        np.linalg.lstsq(vectors, shocks, rcond=None)[0]
        * near
        * np.sqrt((1 - raised**2) / (1 - sizes**2))
    )
    factors = roots / (1 - roots**2) + (roots / (1 - np.outer(roots, roots))).sum(axis=1)
    return np.asarray(-(vectors @ (loads * factors)).real / np.sqrt(n))


@dataclass(frozen=True, eq=False)
class Autoregressive(Quantile):
    """The ``Estimator`` of ``QAR``."""

    @cached_property
    def _dynamics(self) -> tuple[FloatArray, FloatArray]:
        """The autoregression of the orthonormal columns, and the bias of their coefficients."""
        design = self.setup.design
        white = design.Z @ design.whitener
        scores = self.densities.scores[:-1]
        n = len(white)
        past = white[:-1]
        A = np.linalg.lstsq(past.T @ past, past.T @ white[1:], rcond=None)[0].T
        shocks = (white[1:] - past @ A.T).T @ scores / (n * (scores.std() or 1.0))
        return A, _stambaugh_bias(A, shocks, n)

    def _is_distorted(self, rows: FloatArray) -> bool:
        A, bias = self._dynamics
        if np.linalg.norm(bias) < _LARGEST_SHIFT:
            return False
        tested = orth((rows @ self.setup.design.whitener).T)
        # Beside such a regressor another persistent one is not shifted, but spread too widely.
        persistence = np.linalg.eigvalsh(tested.T @ (A + A.T) @ tested / 2)[-1]
        spread = persistence > _least_near_root(len(self.fit.residuals))
        return bool(spread or np.linalg.norm(bias @ tested) > _LARGEST_SHIFT)

    def faults(self, setup: Setup, covariance: Covariance) -> list[Doubt]:
        terms = np.array([self._is_distorted(row[None]) for row in setup.design.terms])
        opening = "The tests and intervals of {terms} are unreliable: "
        return [Doubt(terms, opening + _CAUSE, _REMEDY)]

    def _implies_unit_root(self, rows: FloatArray, targets: FloatArray) -> bool:
        """Say whether the null is that the lags sum to one, whatever the estimate is."""
        design = self.setup.design
        is_lag = [name.startswith(f"{design.response}.L") for name in design.names]
        summed = design.terms[is_lag].sum(axis=0) @ design.whitener
        tested = rows @ design.whitener
        mixture = np.linalg.lstsq(tested.T, summed, rcond=None)[0]
        is_tested = np.linalg.norm(mixture @ tested - summed) <= 1e-8 * np.linalg.norm(summed)
        return bool(is_tested and abs(mixture @ targets - 1) < 1e-6)

    def doubt_restrictions(self, rows: FloatArray, targets: FloatArray) -> str:
        if self._implies_unit_root(rows, targets):
            return "its null is a unit root, under which it rejects too often. Use rq.qadf."
        return f"{_CAUSE} {_REMEDY.advice}" if self._is_distorted(rows) else ""
