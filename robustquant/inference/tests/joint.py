"""What a test of several restrictions must allow for, beyond the errors of single terms."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from robustquant.arrays import BoolArray, FloatArray
from robustquant.inference.doubts import ADJUSTED, NO_REMEDY, Doubt, Remedy
from robustquant.inference.fit_inference import Inference
from robustquant.inference.tests.wald import TOLERATED_MISS, Allowance, chi2_size, hotelling_size

# Up to this size the plain recipe is kept, so that ordinary tests agree with other software.
_NEAR_NOMINAL = 0.07
_FEWEST_DF = 5

#: The inference at one level, and the terms that a test involves there.
_Level = tuple[Inference, BoolArray]


def _involved(inference: Inference, rows: FloatArray) -> BoolArray:
    """Mark the reported coefficients that the restrictions involve, a row a level."""
    design = inference.design
    blocks = rows.reshape(-1, inference.coefs.shape[1])
    if design.conditioner.root is not None:
        blocks = np.linalg.solve(design.terms.T, blocks.T).T
    spreads = np.linalg.norm(design.terms @ design.whitener, axis=1)
    loads = np.abs(blocks * spreads).reshape(len(rows), -1)
    involved = (loads > 1e-6 * loads.max(axis=1, keepdims=True)).any(axis=0)
    return np.reshape(involved, inference.coefs.shape)


def _lasting_doubts(part: Inference, terms: BoolArray) -> list[Doubt]:
    """Return the doubts of these terms' errors that no reference distribution makes up for."""
    found = part.estimate
    few = terms if found.overfit is None else part.satterthwaite().df < _FEWEST_DF
    lasting = [doubt for doubt in found.doubts if doubt.terms is None]
    for j in np.flatnonzero(terms).tolist():
        for doubt in found.doubts_of([j]):
            if doubt.terms is not None and (few[j] or doubt.remedy != ADJUSTED):
                lasting.append(doubt)
    return lasting


def _one_of_each_cause(doubts: list[Doubt]) -> list[str]:
    """Word the doubts, less those that differ from an earlier one only in terms and figures."""
    sentences: dict[tuple[str, Remedy], str] = {}
    for doubt in doubts:
        if doubt.remedy.keeps_fit:  # another interval is no remedy for a test
            doubt = replace(doubt, remedy=NO_REMEDY)
        sentences.setdefault((doubt.cause, doubt.remedy), doubt.text())
    return list(sentences.values())


def _for_dependent_rows(levels: list[_Level], count: int, wishart_df: float) -> Allowance:
    """Allow for what Hotelling's test leaves out, where it would reject too often."""
    shares = []
    for part, terms in levels:
        if part.estimate.overfit and part.estimate.overfit > 0:
            # The mean of one over a variance grows with its noise, of which Hotelling knows a part.
            variance = part.satterthwaite()
            shares.append(np.median((variance.share / (1 + 2 / variance.df))[terms]))
    if not shares:
        return Allowance(wishart_df)
    share = float(np.mean(shares)) * (1 + 2 / wishart_df)
    if not hotelling_size(count, wishart_df, share) > _NEAR_NOMINAL:
        return Allowance(wishart_df)
    # Coefficients that differ between the units use up some of them.
    crowding = np.mean([np.median(part.effective_size.crowding[terms]) for part, terms in levels])
    return Allowance(max(wishart_df / (1 + 2 * float(crowding)), min(count, wishart_df)), share)


def _for_independent_rows(levels: list[_Level], count: int, wishart_df: float) -> Allowance:
    """Allow for the noise of a sandwich, where chi-squared would reject too often."""
    each = [
        np.median(part.satterthwaite().df[terms])
        for part, terms in levels
        if part.estimate.overfit and part.estimate.overfit > 0
    ]
    if not each:
        return Allowance(wishart_df)
    df = float(np.mean(each))
    size = chi2_size(count, df)
    if levels[0][0].setup.cov.as_statsmodels:
        doubt = "it rejects too often with so many restrictions. Use cov_type='HC3'."
        return Allowance(wishart_df, doubt=doubt if size > TOLERATED_MISS else "")
    return Allowance(min(wishart_df, df) if size > _NEAR_NOMINAL else wishart_df)


def doubt_restrictions(inference: Inference, rows: FloatArray, targets: FloatArray) -> str:
    """Return a family's reason to distrust those restrictions that concern one level alone."""
    blocks = rows.reshape(len(rows), *inference.coefs.shape)
    involves = blocks.any(axis=2)
    alone = involves & (involves.sum(axis=1, keepdims=True) == 1)
    each = zip(inference.estimators, blocks.swapaxes(0, 1), alone.T, strict=True)
    doubts = (one.doubt_restrictions(own[k], targets[k]) for one, own, k in each if k.any())
    return max(doubts, default="")


def judge_test(inference: Inference, rows: FloatArray) -> Allowance:
    """Judge a test of these combinations of the working coefficients."""
    wishart_df = inference.estimate.wishart_df
    pairs = zip(inference.parts, _involved(inference, rows), strict=True)
    levels = [(part, terms) for part, terms in pairs if terms.any()]
    allow = _for_dependent_rows if inference.setup.dependence else _for_independent_rows
    allowance = allow(levels, len(rows), wishart_df)
    of_families = max((part.doubt_test(len(rows)) for part, _ in levels), default="")
    doubt = allowance.doubt or of_families
    lasting = [one for part, terms in levels for one in _lasting_doubts(part, terms)]
    if lasting:
        opening = f"{doubt} It also rests" if doubt else "it rests"
        doubt = " ".join([f"{opening} on errors that are in doubt.", *_one_of_each_cause(lasting)])
    return replace(allowance, doubt=doubt)
