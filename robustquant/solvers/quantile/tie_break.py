"""One optimum of several, by a rule that ignores the order of the rows and the starting point.

The loss is tilted a little: the level is lowered, which favours the lowest plane, and each weight
is raised by a share that the row's own values decide, which settles any tie that is left. If the
tilted problem's optimum also solves the true one, it is the same vertex however small the tilt.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from robustquant.arrays import FloatArray
from robustquant.solvers.jit import kernel

# Divided by the number of rows, these move a rank score by about so much.
_TILTS = (1e-3, 1e-6)


@kernel
def row_marks(residuals: FloatArray, generic: FloatArray) -> FloatArray:
    """Return a number in [0, 1] for each row, as good as random but a function of its values.

    ``residuals`` are those of least squares, so that the units and the coding of the columns do
    not matter. Only data that are exactly symmetric need ``generic``, a fixed sum of the columns.
    """
    largest = 1e-300
    for i in range(len(residuals)):
        largest = max(largest, abs(residuals[i]))
    rate = 100 * np.pi / largest
    marks = np.empty(len(residuals))
    for i in range(len(residuals)):
        turns = residuals[i] * rate + 1e-4 * generic[i] + 0.3
        marks[i] = 2 * abs(turns - np.rint(turns))
    return marks


def generic_direction(p: int) -> FloatArray:
    """Return coefficients of which no sum with small whole multiples is zero."""
    return np.sin(np.arange(1.0, p + 1)) / p


def tilted(q: float, weights: FloatArray, marks: FloatArray) -> Iterator[tuple[float, FloatArray]]:
    """Yield the level and the weights of ever smaller tilts."""
    for tilt in _TILTS:
        size = tilt / len(weights)
        yield q - min(size, q / 2), weights * (1 + size * marks)
