"""A primal-dual interior-point method (Frisch-Newton), for designs with many columns.

Vertex descent makes several passes over the data for each column; this makes a dozen
matrix products in all. It stops close to the optimum, and descent finishes exactly.
"""

from __future__ import annotations

import numpy as np

from robustquant.arrays import FloatArray, IntArray
from robustquant.solvers.quantile.descent import FREE

_MAX_STEPS = 40
_TO_BOUNDARY = 0.9995


def approach(columns: FloatArray, y: FloatArray, weights: FloatArray, q: float) -> FloatArray:
    """Return coefficients near the optimum, for whitened ``columns`` (p by n).

    Solves ``max y'a`` subject to ``columns @ a = (1 - q) columns @ weights`` and
    ``0 <= a <= weights`` with Mehrotra's predictor and corrector. The coefficients
    are the multipliers of the equality; ``above - below`` is the residual.
    """
    p, n = columns.shape
    coef = np.zeros(p)
    used, room = (1 - q) * weights, q * weights
    typical = float(np.median(np.abs(y))) or float(np.abs(y).mean()) or 1.0
    cushion = typical * np.median(weights) / weights
    above, below = np.maximum(y, 0) + cushion, np.maximum(-y, 0) + cushion
    scaled = np.empty_like(columns)
    few = slice(None, None, 1 + n // 128)

    for _ in range(_MAX_STEPS):
        gap = used @ below + room @ above
        residuals = above - below
        sizes = np.sort(np.abs(residuals[few] * weights[few]))
        # The basis shows once the barrier is finer than the spacing of the residuals.
        if gap < 0.2 * sizes[len(sizes) // 2]:
            break
        push_below, push_above = below / used, above / room
        ease = 1 / (push_below + push_above)
        np.multiply(columns, np.sqrt(ease), out=scaled)
        try:
            inverse = np.linalg.inv(scaled @ scaled.T)
        except np.linalg.LinAlgError:
            break

        aim_below: FloatArray | float = 0.0
        aim_above: FloatArray | float = 0.0
        for correcting in (False, True):
            pull = residuals + aim_below - aim_above
            d_coef = inverse @ (columns @ (ease * pull))
            d_used = ease * (pull - d_coef @ columns)
            d_below = aim_below - below - push_below * d_used
            d_above = aim_above - above + push_above * d_used
            primal = _step_length(-(d_used / used).min(), (d_used / room).max())
            dual = _step_length(-(d_below / below).min(), -(d_above / above).min())
            if correcting:
                break
            next_gap = (used + primal * d_used) @ (below + dual * d_below)
            next_gap += (room - primal * d_used) @ (above + dual * d_above)
            barrier = (next_gap / gap) ** 3 * gap / (2 * n)
            aim_below = (barrier - d_used * d_below) / used
            aim_above = (barrier + d_used * d_above) / room
        if not np.isfinite(d_coef).all():
            break
        used, room = used + primal * d_used, room - primal * d_used
        below, above = below + dual * d_below, above + dual * d_above
        coef += dual * d_coef
    return coef


def _step_length(*shrink_rates: float) -> float:
    return _TO_BOUNDARY / max(*shrink_rates, _TO_BOUNDARY)


def nearest_basis(columns: FloatArray, residuals: FloatArray) -> IntArray:
    """Return the ``p`` rows nearest the plane if they are independent, else a free basis."""
    p = len(columns)
    rows = np.argpartition(np.abs(residuals), p - 1)[:p]
    return rows if np.linalg.cond(columns[:, rows]) < 1e7 else np.full(p, FREE)
