"""What may be asked of a matrix, however it is stored."""

from __future__ import annotations

from typing import Protocol

from robustquant.arrays import BoolArray, FloatArray, IntArray


class Matrix(Protocol):
    """An n by p matrix. Only ``rows`` of a few rows need ever be dense."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __matmul__(self, coef: FloatArray) -> FloatArray:
        """Return ``X @ coef``."""

    def __rmatmul__(self, values: FloatArray) -> FloatArray:
        """Return ``values @ X``."""

    def gram(self, weights: FloatArray | None = None) -> FloatArray:
        """Return ``X' diag(weights) X``."""

    def cross(self, other: Matrix, weights: FloatArray | None = None) -> FloatArray:
        """Return ``X' diag(weights) other``, for another matrix stored alike."""

    def rows(self, which: slice | IntArray | BoolArray = ...) -> FloatArray:
        """Return the chosen rows as an array."""

    def row_norms(self, transform: FloatArray) -> FloatArray:
        """Return the squared length of every row of ``X @ transform``."""

    def totals(self, codes: IntArray) -> Matrix:
        """Return a row for each code: the sum of the rows that have it."""

    def pulls(
        self, scores: FloatArray, inverse: FloatArray, extra: tuple[FloatArray, FloatArray] | None
    ) -> Matrix:
        """Return ``diag(scores) X inverse``, plus the outer product of ``extra``."""
