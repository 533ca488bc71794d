"""A covariance matrix that knows which combinations of coefficients it cannot speak for."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from robustquant.arrays import BoolArray, FloatArray, row_norms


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
