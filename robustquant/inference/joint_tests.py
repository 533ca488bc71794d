"""What a test of several restrictions must allow for, beyond the errors of single terms."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from robustquant.arrays import BoolArray, FloatArray
from robustquant.inference.engine import Inference
from robustquant.inference.wald import TOLERATED_MISS, Allowance, chi2_size, hotelling_size

# Up to this size the plain recipe is kept, so that ordinary tests agree with other software.
_NEAR_NOMINAL = 0.07


def _involved(inference: Inference, rows: FloatArray) -> BoolArray:
    """Mark the reported coefficients that the restrictions involve, a row a level."""
    design, blocks = inference.design, rows.reshape(-1, inference.coefs.shape[1])
    if design.conditioner.root is not None:
        blocks = np.linalg.solve(design.terms.T, blocks.T).T
    loads = np.abs(blocks * np.linalg.norm(design.terms @ design.whitener, axis=1)).reshape(
        len(rows), -1
    )
    return (
        (loads > 1e-6 * loads.max(axis=1, keepdims=True)).any(axis=0).reshape(inference.coefs.shape)
    )


def judge_test(inference: Inference, rows: FloatArray) -> Allowance:
    """Judge a test of these combinations of the working coefficients."""
    allowance, setup, count = Allowance(inference.covariance.pieces), inference.setup, len(rows)
    levels = [
        (part, terms, part.covariance.doubtful[terms].mean())
        for part, terms in zip(inference.parts, _involved(inference, rows), strict=True)
        if terms.any() and part.covariance.doubtful is not None
    ]
    if count == 1 or not levels:
        return Allowance()
    doubt, quantile = "", hasattr(inference.estimators[0], "doubt_test")
    if quantile:
        doubt = max(part.estimators[0].doubt_test(count) for part, *_ in levels)  # type: ignore[attr-defined]
    if (levels[0][0].covariance.overfit or 0) > 0:
        found = [(part.soundness(), terms) for part, terms, _ in levels]
        if setup.dependence:
            # The mean of one over a variance grows with its noise, of which Hotelling knows a part.
            shares = [np.median((one.share / (1 + 2 / one.df))[terms]) for one, terms in found]
            share = float(np.mean(shares)) * (1 + 2 / allowance.pieces)
            if hotelling_size(count, allowance.pieces, share) > _NEAR_NOMINAL:
                allowance = replace(allowance, share=share)
        elif not quantile:
            pieces = float(np.mean([np.median(one.df[terms]) for one, terms in found]))
            size = chi2_size(count, pieces)
            if setup.kind.startswith("HC") and size > TOLERATED_MISS:  # these stay statsmodels'
                doubt = "it rejects too often with so many restrictions. Use cov_type='HC3'."
            elif not setup.kind.startswith("HC") and size > _NEAR_NOMINAL:
                allowance = Allowance(min(allowance.pieces, pieces))
    if not doubt and max(share for *_, share in levels) > 0.2:
        doubt = "it rests on standard errors that are in doubt; the fit's summary says why."
    return replace(allowance, doubt=doubt)
