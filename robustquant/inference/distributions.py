"""The few distribution functions that a summary needs.

They come from ``scipy.special``, which imports far faster than ``scipy.stats``.
"""

from __future__ import annotations

from statistics import NormalDist
from typing import Any

import numpy as np

from robustquant.arrays import FloatArray
from robustquant.options import check_level

normal_quantile = NormalDist().inv_cdf


def normal_density(z: Any) -> FloatArray:
    """Return the standard normal density."""
    return np.exp(-0.5 * np.square(z)) / np.sqrt(2 * np.pi)


def t_critical(alpha: float, df: float) -> float:
    """Return the two-sided critical value of Student's t."""
    from scipy.special import stdtrit

    return -float(stdtrit(df, check_level(alpha, "alpha") / 2))


def t_pvalue(statistic: Any, df: Any) -> FloatArray:
    """Return two-sided p-values."""
    from scipy.special import stdtr

    return 2 * stdtr(df, -np.abs(statistic))


def chi2_pvalue(statistic: float, df: int) -> float:
    """Return the upper tail of chi-squared."""
    from scipy.special import chdtrc

    return float(chdtrc(df, statistic))


def f_pvalue(statistic: float, df_num: int, df_denom: float) -> float:
    """Return the upper tail of F."""
    from scipy.special import fdtrc

    return float(fdtrc(df_num, df_denom, statistic))
