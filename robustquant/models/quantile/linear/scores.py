"""A quantile fit's scores, in a form that does not depend on the order of the rows."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from robustquant.arrays import FloatArray
from robustquant.data import Design
from robustquant.solvers.least_squares import least_squares
from robustquant.solvers.quantile import QuantileFit


def shared_scores(design: Design, fit: QuantileFit, weights: FloatArray) -> FloatArray:
    """Return the scores that make the gradient zero, shared evenly among the rows on the plane.

    Where more rows tie there than a vertex needs, the solver gives each a side by chance. The
    least squares fit to those sides is the same whichever it gave.
    """
    scores = fit.centred_scores()
    tied = (fit.residuals == 0) & (weights > 0)
    if tied.sum() > len(fit.basis_rows):
        with suppress(np.linalg.LinAlgError):
            coef = least_squares(design.operand, scores, weights * tied)
            return np.where(tied, design.operand @ coef, scores)
    return scores
