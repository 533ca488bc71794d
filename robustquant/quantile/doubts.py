"""When the errors of a quantile fit cannot be trusted.

The thresholds are where 95% intervals begin to miss 8% of the time, in the coverage study.
"""

from __future__ import annotations

import numpy as np

from robustquant.arrays import BoolArray, FloatArray
from robustquant.inference.density import inner_bandwidth
from robustquant.inference.estimator import Setup
from robustquant.inference.soundness import ADJUSTED, Doubt
from robustquant.inference.support import Support
from robustquant.solvers.quantile import QuantileFit

RANK = "Use conf_int(method='rank'), which needs no density."
DRAWS = "Use cov_type='bootstrap'."
_UNRELIABLE = "The standard errors of {} are unreliable: "


def few_rows_advice(setup: Setup) -> str:
    """Name the method for a term on which few rows bear."""
    if setup.dependence:
        return ADJUSTED
    return RANK if setup.design.effects is None else "Keep the default cov_type."


def heaps(setup: Setup, fit: QuantileFit) -> list[Doubt]:
    """Doubt a fit on or beside a heap of tied rows that is as large as its sampling error."""
    design, residuals = setup.design, fit.residuals
    copies = np.ones(len(residuals)) if design.copies is None else design.copies
    spread, fitted = np.sqrt(design.nobs * fit.q * (1 - fit.q)), len(fit.basis_rows)
    reach = int(4 * spread) + fitted
    near = np.argpartition(np.abs(residuals), min(reach, len(residuals) - 1))[: reach + 1]
    near = near[np.argsort(np.abs(residuals[near]))]
    near = near[np.cumsum(copies[near]) - copies[near] <= reach]
    near = near[np.argsort(residuals[near])]
    steps = np.diff(residuals[near], prepend=-np.inf) > 1e-11 * np.abs(design.y[near]).max()
    sizes = np.bincount(steps.cumsum(), copies[near])[steps.cumsum()]
    on_plane = copies @ (residuals == 0) - fitted
    heap = max(sizes[residuals[near] != 0].max(initial=0), on_plane)
    sentence = (
        f"the response is heaped, with {heap:,.0f} tied rows at or near the fit, so the estimate "
        "moves in jumps. Use the percentile intervals of bootstrap().conf_int()."
    )
    return [
        (
            np.full(len(design.names), heap > max(0.4 * spread, 7, fitted / 2)),
            _UNRELIABLE + sentence,
        )
    ]


def thin_window(setup: Setup, q: float, h: float, support: Support) -> list[Doubt]:
    """Doubt a density from the few rows between the levels ``q - h`` and ``q + h``."""
    n, p, every = setup.design.nobs, len(setup.design.names), np.ones(len(support.rows), dtype=bool)
    if setup.kind in ("iid", "statsmodels-iid"):
        crowded, thin = 2 * h * n < 45, support.rows * min(q, 1 - q) < 1.5 * abs(1 - 2 * q)
    else:
        crowded = 2 * h * n < max(p - 1.5, 1) * (10 + 6 * abs(q - 0.5))
        thin = 2 * h * support.breadth < 8
    drawable = 2 * h * n > 2 * p + 10 and not setup.dependence
    overall = (
        f"about {2 * h * n:.0f} rows lie near this quantile, too few to estimate the density for "
        f"{p} coefficients. {DRAWS if drawable else few_rows_advice(setup)}"
    )
    rare = (
        f"as few as {support.rows[thin].min(initial=n):.0f} rows bear on them, in effect, and "
        f"fewer lie near this quantile. {few_rows_advice(setup)}"
    )
    thin = np.logical_and(thin, (support.rows < n / 6) | (not crowded))
    return [(thin, _UNRELIABLE + rare), (every & crowded, _UNRELIABLE + overall)]


def many_restrictions(setup: Setup, q: float, count: int) -> str:
    """Doubt a joint test, in which the noise of the densities adds up."""
    n, slopes = setup.design.nobs, len(setup.design.names) - 1
    noise = np.sqrt(count) * slopes * min(count, slopes) ** 0.5 / (2 * inner_bandwidth(q, n) * n)
    if setup.kind == "bootstrap" or setup.dependence or noise < 0.45:
        return ""
    return f"the densities are too noisy for so many restrictions, so it rejects too often. {DRAWS}"


def of_draws(setup: Setup, q: float, support: Support, method: str | None) -> list[Doubt]:
    """Doubt a bootstrap that has few rows beyond the quantile to draw, or is known to be short."""
    beyond = support.breadth * min(q, 1 - q)
    rare = "fewer than 3 of the rows that bear on them lie beyond this quantile. "
    rare += few_rows_advice(setup)
    short = "the wild bootstrap's are too small in the tails. Use method='pairs' or 'gradient'."
    wild = method == "wild" and abs(q - 0.5) > 0.3
    return [(beyond < 3, _UNRELIABLE + rare), (wild & (beyond < 100), _UNRELIABLE + short)]


def erratic_densities(setup: Setup, ratios: FloatArray, thin: BoolArray) -> list[Doubt]:
    """Doubt errors that change by these factors when the most extreme densities are tamed."""
    sentence = _UNRELIABLE + (
        "the fits just below and above this quantile nearly meet at some rows, whose densities "
        "then decide the result. "
    )
    erratic = (ratios < 0.8) | (ratios > 2)
    return [(erratic & thin, sentence + few_rows_advice(setup)), (erratic, sentence + DRAWS)]
