"""Products and normal equations for designs with few non-zeros a row."""

from robustquant.solvers.sparse.grouped import Elimination, GroupedRows
from robustquant.solvers.sparse.system import Factorisation, Operand, SparseSystem, disjoint_columns

__all__ = [
    "Elimination",
    "Factorisation",
    "GroupedRows",
    "Operand",
    "SparseSystem",
    "disjoint_columns",
]
