"""The storages of a design's columns, behind one set of products."""

from robustquant.matrices.dense import DenseMatrix
from robustquant.matrices.products import Matrix

__all__ = ["DenseMatrix", "Matrix"]
