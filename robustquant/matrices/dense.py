"""A matrix that is an array."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from robustquant.arrays import BoolArray, FloatArray, IntArray, gram, row_norms
from robustquant.matrices.products import Matrix


@dataclass(frozen=True, eq=False)
class DenseMatrix:
    """See ``Matrix`` for what each product means."""

    array: FloatArray
    # Makes numpy leave ``values @ matrix`` to this class.
    __array_ufunc__ = None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.array.shape

    def __matmul__(self, coef: FloatArray) -> FloatArray:
        return self.array @ coef

    def __rmatmul__(self, values: FloatArray) -> FloatArray:
        return values @ self.array

    def gram(self, weights: FloatArray | None = None) -> FloatArray:
        return gram(self.array, weights)

    def cross(self, other: Matrix, weights: FloatArray | None = None) -> FloatArray:
        if other is self:
            return self.gram(weights)
        return (self.array.T if weights is None else self.array.T * weights) @ other.rows()

    def rows(self, which: slice | IntArray | BoolArray = slice(None)) -> FloatArray:
        return self.array[which]

    def row_norms(self, transform: FloatArray) -> FloatArray:
        return row_norms(self.array, transform)

    def totals(self, codes: IntArray) -> DenseMatrix:
        return DenseMatrix(np.column_stack([np.bincount(codes, column) for column in self.array.T]))

    def pulls(
        self, scores: FloatArray, inverse: FloatArray, extra: tuple[FloatArray, FloatArray] | None
    ) -> DenseMatrix:
        values = self.array @ inverse
        values *= scores[:, None]
        return DenseMatrix(values if extra is None else values + np.outer(*extra))
