"""Granger's test in quantiles: do a regressor's terms add to the other terms?"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np
from scipy.linalg import null_space

from robustquant.arrays import BoolArray, FloatArray, column_major
from robustquant.data import Design
from robustquant.data.formulas.encoding import FormulaEncoder
from robustquant.exceptions import InferenceWarning, warn
from robustquant.inference.tests.hits import simulated_pvalue
from robustquant.models.quantile.linear.densities import NoDensity
from robustquant.models.quantile.linear.estimator import Quantile
from robustquant.options import check_choice
from robustquant.results.analysis import Analysis
from robustquant.results.hypotheses import HypothesisTest
from robustquant.solvers.quantile import QuantileProblem

_DRAWS = 9999
_BLOCK_CELLS = 1 << 22
# Beyond this many rows in the thinner tail, sums of scores are drawn as normal.
_NORMAL_ROWS = 500


def _columns_of(design: Design, names: Sequence[str]) -> BoolArray:
    """Mark the columns that are so named, or computed from a variable that is."""
    encoder = design.encoder.unrolled
    reads = {name: {name} for name in design.names}
    if isinstance(encoder, FormulaEncoder) and encoder.coding is not None:
        for name, factors in zip(encoder.coding.names, encoder.coding.sources, strict=True):
            variables = {v for factor in factors for v in encoder.factors[factor].names}
            reads[name] = {name, *factors, *(variables & encoder.columns.keys())}
    for name in design.names:
        if name.startswith(f"{design.response}.L"):
            reads[name].add(design.response)
    known = sorted({str(word) for name in design.names for word in reads[name]})
    chosen = {check_choice("regressor", name, known) for name in names}
    if not chosen:
        raise ValueError("Name at least one regressor.")
    return np.array([bool(chosen & reads[name]) for name in design.names])


def _whitened(estimator: Quantile, rest: FloatArray, tested: FloatArray) -> FloatArray:
    """Clear the tested columns of the others, by density as a fit does, and give them unit size."""
    weights = estimator.problem.weights
    try:
        slopes = weights * estimator.densities.estimate(observed=True)
    except NoDensity:
        slopes = weights
    weighted = rest.T * slopes
    cleared = tested - rest @ np.linalg.lstsq(weighted @ rest, weighted @ tested, rcond=None)[0]
    q = estimator.fit.q
    return np.linalg.qr(cleared * weights[:, None])[0] / np.sqrt(q * (1 - q))


def _null_draws(columns: list[FloatArray], levels: list[float]) -> FloatArray:
    """Simulate the largest statistic over the levels, giving each row one uniform level."""
    generator = np.random.default_rng(0)
    n, k = columns[0].shape
    q = np.array(levels)
    if n * np.minimum(q, 1 - q).min() > _NORMAL_ROWS:
        bridge = np.kron(np.minimum.outer(q, q) - np.outer(q, q), np.ones((k, k)))
        both = np.hstack(columns)
        sums = generator.multivariate_normal(
            np.zeros(len(bridge)), both.T @ both * bridge, _DRAWS, "ignore", method="eigh"
        )
        return np.asarray((sums.reshape(_DRAWS, -1, k) ** 2).sum(axis=2).max(axis=1))
    largest = []
    draws = int(np.clip(40 * _BLOCK_CELLS // (n * len(q)), 999, _DRAWS))
    for block in np.array_split(np.arange(draws), 1 + draws * n // _BLOCK_CELLS):
        uniforms = generator.random((len(block), n), np.float32)
        each = (
            (uniforms < level) @ part.astype(np.float32) - level * part.sum(axis=0)
            for level, part in zip(levels, columns, strict=True)
        )
        largest.append(np.max([(sums**2).sum(axis=1) for sums in each], axis=0))
    return np.concatenate(largest)


def granger_test(analysis: Analysis, regressor: str | Sequence[str]) -> HypothesisTest:
    """Test by rank scores, or by Wald's statistic if the rows depend on one another."""
    design = analysis.design
    estimators = cast(list[Quantile], analysis.inference.estimators)
    cov = analysis.inference.setup.cov
    names = [regressor] if isinstance(regressor, str) else list(regressor)
    chosen = _columns_of(design, names)
    levels = [one.fit.q for one in estimators]
    at = f"q={levels[0]:g}"
    at = at if len(levels) == 1 else f"any q from {min(levels):g} to {max(levels):g}"
    subject = (
        f"{names[0]} does not help" if len(names) == 1 else f"none of {', '.join(names)} helps"
    )
    null = f"{subject} to predict {design.response} at {at}"
    if cov.sums_dependent_rows or cov.resamples:
        found = analysis.wald_test(np.eye(len(chosen))[chosen], use_f=True)
        return replace(found, name="Granger test (Wald)", null=null)
    white = design.Z @ design.whitener
    rows = design.terms[chosen] @ design.whitener
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    rest = column_major(white @ null_space(rows))
    tested = white @ rows.T
    if rest.shape[1]:
        fits = QuantileProblem(rest, design.y, design.weights).solve_levels(levels)
        scores = [fit.centred_scores() for fit in fits]
    else:
        scores = [q - (design.y < 0) for q in levels]
    columns = [_whitened(one, rest, tested) for one in estimators]
    statistic = np.max([np.sum((s @ part) ** 2) for s, part in zip(scores, columns, strict=True)])
    pvalue = simulated_pvalue(statistic, _null_draws(columns, levels))
    zeros = np.zeros(len(rows))
    doubts = [max(one.doubt_restrictions(design.terms[chosen], zeros) for one in estimators)]
    if design.nobs * min(*levels, 1 - max(levels)) < rest.shape[1]:
        doubts.append(
            "fewer rows lie beyond a level than there are other coefficients, so the p-value is "
            "unreliable. Use levels nearer to the median."
        )
    notes = tuple(f"Granger test: {doubt}" for doubt in doubts if doubt)
    if notes:
        warn("\n".join(notes), InferenceWarning)
    name = "Granger test (rank scores, simulated p-value)"
    return HypothesisTest(name, null, float(statistic), pvalue, notes=notes)
