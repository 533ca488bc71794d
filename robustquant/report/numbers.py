"""How numbers are printed."""

from __future__ import annotations

import math
from numbers import Integral
from typing import Any


def number(value: Any, decimals: int = 4) -> str:
    """Print with ``decimals`` places, unless that would hide the value or run very long."""
    if isinstance(value, bool | str):
        return str(value)
    if isinstance(value, Integral):
        return f"{int(value):,}"
    if not math.isfinite(value):
        return str(float(value))
    size = abs(value)
    if size == 0:
        return f"{0:.{decimals}f}"
    if size >= 1e9 or size < 1e-4:
        return f"{value:.{max(decimals - 1, 1)}e}"
    if size < 10.0 ** (2 - decimals):
        return f"{value:#.{max(decimals - 1, 2)}g}"
    return f"{value:.{min(decimals, 1) if size >= 1e5 else decimals}f}"


def fixed(value: float, decimals: int = 3) -> str:
    """Print a statistic whose small values need no digits."""
    return (
        f"{value:.{decimals}e}"
        if abs(value) >= 1e7
        else f"{round(value, decimals) + 0.0:.{decimals}f}"
    )


def p_value(value: float) -> str:
    """Print a p-value as statsmodels does."""
    return f"{value:.3f}"
