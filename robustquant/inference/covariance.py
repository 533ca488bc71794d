"""A covariance matrix that knows which combinations of coefficients it cannot speak for."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from robustquant.arrays import BoolArray, FloatArray
from robustquant.solvers.least_squares import gram, partial_inverse, row_norms


@dataclass(frozen=True, eq=False)
class CovarianceChoice:
    """A ``cov_type`` with its checked ``cov_kwds``."""

    kind: str
    options: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Covariance:
    """The covariance of the coefficients of the well-conditioned columns."""

    matrix: FloatArray
    #: Remarks for the summary.
    notes: tuple[str, ...] = ()
    #: Remarks that are also issued as warnings.
    problems: tuple[str, ...] = ()
    #: Degrees of freedom, where they are not the residual ones.
    df: int | None = None
    #: Columns are directions in which the data say nothing about the variance.
    blind: FloatArray | None = None

    @classmethod
    def undefined(cls, p: int, reason: str) -> Covariance:
        """Return a covariance of NaN, with its reason."""
        return cls(np.full((p, p), np.nan), problems=(f"Standard errors are undefined: {reason}",))

    def _is_blind(self, rows: FloatArray, whitener: FloatArray) -> BoolArray:
        if self.blind is None:
            return np.zeros(len(rows), dtype=bool)
        return np.asarray(row_norms(rows, self.blind) > 1e-13 * row_norms(rows, whitener))

    def of(self, rows: FloatArray, whitener: FloatArray) -> FloatArray:
        """Return the covariance of ``rows @ coef``."""
        matrix = rows @ self.matrix @ rows.T
        blind = self._is_blind(rows, whitener)
        matrix[blind] = matrix[:, blind] = np.nan
        return (matrix + matrix.T) / 2

    def errors(self, rows: FloatArray, whitener: FloatArray) -> FloatArray:
        """Return the standard errors of ``rows @ coef``."""
        variances = np.einsum("ij,ij->i", rows @ self.matrix, rows)
        return np.where(self._is_blind(rows, whitener), np.nan, np.sqrt(np.maximum(variances, 0)))


@dataclass(frozen=True, eq=False)
class Bread:
    """The inverse slope of an estimating equation, as far as it has one."""

    inverse: FloatArray
    blind: FloatArray | None
    #: Rows that bear on the blind directions; their scores are absorbed there.
    absorbed: BoolArray

    @classmethod
    def invert(cls, X: FloatArray, slopes: FloatArray, whitener: FloatArray) -> Bread:
        """Invert ``X' diag(slopes) X``; ``whitener`` makes the columns of ``X`` orthonormal."""
        inverse, blind = partial_inverse(gram(X, slopes), whitener)
        if not blind.size:
            return cls(inverse, None, np.zeros(len(X), dtype=bool))
        return cls(inverse, blind, row_norms(X, blind) > 1e-13 * row_norms(X, whitener))

    def linearise(self, X: FloatArray, scores: FloatArray) -> Linearisation:
        """Combine with the multiplier of each row in the estimating equation."""
        pulls = X @ self.inverse
        pulls *= np.where(self.absorbed, 0.0, scores)[:, None]
        return Linearisation(pulls, self.blind)


@dataclass(frozen=True, eq=False)
class Linearisation:
    """An estimator's error as a sum of one pull from each row (n by p)."""

    pulls: FloatArray
    blind: FloatArray | None = None
