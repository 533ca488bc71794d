"""Rank intervals for a fit, whatever its weights mean and however its rows depend."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from robustquant.arrays import FloatArray, whitener
from robustquant.exceptions import (
    InferenceWarning,
    warn,
)
from robustquant.inference import (
    Bearing,
    Linearisation,
    Setup,
)
from robustquant.inference.distributions import t_critical
from robustquant.inference.rank import rank_margins
from robustquant.inference.sandwich import sandwich
from robustquant.inference.support import measure_support
from robustquant.solvers.quantile import QuantileFit


def _score_deviations(setup: Setup, fit: QuantileFit) -> FloatArray:
    """Return that of each term's rank score, for rows that depend as the fit was told."""
    sampling, terms = setup.sampling.assuming("rows"), setup.design.terms
    weights = sampling.multipliers
    bread = setup.design.matrix.bread(weights * sampling.scalings)
    found = [sandwich([Linearisation(bread, weights, level=fit.q)], replace(setup, kind=""))]
    # Where few rows bear on a term, its observed scores are too small; so take the larger.
    if setup.dependence or sampling.weight_type == "sampling":
        observed = Linearisation(bread, weights * fit.centred_scores())
        found.append(sandwich([observed], replace(setup, kind=setup.dependence)))
    errors = np.max([one.errors(terms, lambda: setup.design.whitener) for one in found], axis=0)
    return errors / np.einsum("ij,ij->i", terms @ bread.inverse, terms)


def rank_limits(
    setup: Setup, fit: QuantileFit, alpha: float, terms: Any = slice(None)
) -> FloatArray:
    """Return the limits of the rank intervals, less the coefficients."""
    design, weights, q = setup.design, setup.sampling.multipliers, fit.q
    transform = whitener(design.matrix.gram(weights**2) / len(weights))
    white, rows = design.Z @ transform * weights[:, None], design.terms @ transform
    limits = t_critical(alpha, setup.sampling.df or design.df_resid) * _score_deviations(setup, fit)
    residuals = weights * fit.residuals
    # With less than one of its rows expected beyond the quantile, a term's test is too coarse.
    breadth = measure_support(setup, Bearing(weights, fit.centred_scores())).breadth
    coarse = breadth < min(1 / min(q, 1 - q), design.nobs / 10)
    margins = np.array(
        [
            rank_margins(white, residuals, q, *term)
            for term in zip(rows[terms], limits[terms], coarse[terms], strict=True)
        ]
    )
    if np.isinf(margins).any():
        warn(
            "Some rank intervals are unbounded: there are too few rows beyond this "
            "quantile for the test to reject any value on that side.",
            InferenceWarning,
        )
    return margins * [-1, 1]
