"""The storages of a design's columns, behind one set of products."""

from robustquant.matrices.absorbed import AbsorbedMatrix
from robustquant.matrices.dense import DenseMatrix
from robustquant.matrices.products import Bread, Matrix
from robustquant.matrices.sparse import SparseMatrix

__all__ = ["AbsorbedMatrix", "Bread", "DenseMatrix", "Matrix", "SparseMatrix"]
