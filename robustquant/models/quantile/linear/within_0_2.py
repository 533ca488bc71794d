"""What release 0.2 had in place of ``within``, so that the results that it saved keep their errors.

It is frozen. Its errors are too large beside a second factor of small categories, and depend on
the order of tied rows.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from robustquant.arrays import FloatArray
from robustquant.data import Design
from robustquant.data.matrices import DenseMatrix
from robustquant.inference import Linearisation
from robustquant.inference.covariances import density
from robustquant.inference.distributions import normal_density
from robustquant.solvers.order import deviation
from robustquant.solvers.quantile import QuantileFit

_PIN = 1e5


def within_linearisation_0_2(
    design: Design, fit: QuantileFit, weights: FloatArray, rule: str
) -> Linearisation | None:
    """Linearise a fit with these weights, some maybe zero; None if the residuals have no spread."""
    assert design.effects is not None
    categories = design.effects.largest_factor
    q = fit.q
    residuals = fit.residuals
    counts = (weights > 0) * (1.0 if design.copies is None else design.copies)
    is_off = (weights > 0) & (fit.sides != 0)
    off = residuals[is_off]
    masses = None if design.copies is None else counts[is_off]
    h = density.inner_bandwidth(q, int(counts.sum()), rule)
    narrowing = 2 + 5 * abs(q - 0.5)
    if len(off) < 2:
        return None
    width = density.kernel_width(off, masses, deviation(off, masses), q, h) / narrowing
    if not width:
        return None
    near = normal_density(residuals / width) / width
    scores = weights * fit.centred_scores()

    up = q * weights - scores
    down = (1 - q) * weights + scores
    basis = fit.basis_rows[np.argsort(np.minimum(up, down)[fit.basis_rows], kind="stable")]
    key_of = np.zeros(categories.max() + 1, dtype=np.intp)
    key_of[categories[basis]] = basis
    keys = key_of[categories]
    room = np.where(fit.sides > 0, up[keys], down[keys])
    pinned = key_of[np.unique(categories[basis])]
    share = (1 + min(4 * (len(basis) / len(pinned) - 1), 1)) / 4
    room = np.where(fit.sides == 0, share * weights[keys], room)
    slopes = near * np.minimum(weights, room.clip(0))
    slopes[pinned] = _PIN * near[pinned] * np.bincount(categories, weights)[categories[pinned]]
    bread = design.matrix.bread(slopes)

    mass = near * weights
    sums = DenseMatrix(bread.rows.rows() * mass[:, None]).totals(categories).array
    centres = sums / np.maximum(np.bincount(categories, mass), 1e-300)[:, None]
    rows = DenseMatrix(bread.rows.rows() - centres[categories])
    return Linearisation(replace(bread, rows=rows), scores)
