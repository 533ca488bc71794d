"""Significance stars, and the room that lines a column's digits up beside them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from robustquant.options import check_level


@dataclass(frozen=True)
class Stars:
    """The p-values of one star, of two, and so on; it is false if there are none."""

    thresholds: list[float]

    @classmethod
    def read(cls, stars: bool | float | Sequence[float]) -> Stars:
        """Check the user's argument."""
        if isinstance(stars, bool):
            return cls([0.1, 0.05, 0.01] if stars else [])
        given = (check_level(value, "stars") for value in np.ravel(stars).tolist())
        return cls(sorted(given, reverse=True))

    def __bool__(self) -> bool:
        return bool(self.thresholds)

    @property
    def legend(self) -> str:
        """Say what they mean."""
        return ", ".join(f"{'*' * k} p<{value:g}" for k, value in enumerate(self.thresholds, 1))

    def padded(self, text: str, hanging: int = 0) -> str:
        """Leave their room after a text, of which the last ``hanging`` characters lie in it."""
        return text + " " * (max(len(self.thresholds), 1) - hanging)

    def marked(self, text: str, pvalue: float) -> str:
        """Add those that an estimate earns."""
        count = sum(pvalue < threshold for threshold in self.thresholds)
        return self.padded(text + "*" * count, count)
