"""Early refusal of designs that cannot be fitted."""

from __future__ import annotations

import os
from functools import cache

from robustquant.exceptions import DataError

MAX_COLUMNS = 2_500


@cache
def memory_limit() -> float:
    """Return the most bytes that one array may take: a third of the machine's memory."""
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 3
    except (AttributeError, ValueError):  # Windows
        return 16e9


def check_size(n: int, p: int, cause: str = "") -> None:
    """Raise unless a dense n by p design can be held and solved."""
    if p > MAX_COLUMNS:
        raise DataError(f"The design has {p:,} columns; the limit is {MAX_COLUMNS:,}.{cause}")
    if 8 * n * p > memory_limit():
        raise DataError(
            f"A design of {n:,} rows and {p:,} columns takes {8e-9 * n * p:.1f} GB; the limit "
            f"is a third of this machine's memory, {memory_limit() / 1e9:.1f} GB.{cause}"
        )
    if n <= p and cause:
        raise DataError(f"There are {n:,} rows for {p:,} coefficients.{cause}")
