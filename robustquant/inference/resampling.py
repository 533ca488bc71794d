"""The resampling schemes: each turns a random generator into one number a row."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from robustquant.arrays import FloatArray, IntArray

METHODS = ("pairs", "exponential", "wild", "cluster", "block", "stationary")
ALIASES = {"weights": "exponential", "weighted": "exponential", "moving_block": "block"}
_JACKKNIFE_GROUPS = 250


def default_block_length(n: int) -> int:
    """Grow with the cube root of n, the rate that is best for a variance."""
    return min(round(1.5 * n ** (1 / 3)), max(n // 4, 1))


@dataclass(frozen=True, eq=False)
class Scheme:
    """How ``n`` rows are resampled; with ``groups``, groups or periods take their place."""

    method: str
    n: int
    groups: IntArray | None = None
    block_length: int = 1

    @property
    def units(self) -> int:
        """The number of rows or groups."""
        return self.n if self.groups is None else int(self.groups.max()) + 1

    def draw(self, generator: np.random.Generator) -> FloatArray:
        """Return how much each row counts or, for the wild bootstrap, a uniform for each."""
        count = self.units
        if self.method == "wild":
            values = generator.random(count)
        elif self.method == "exponential":
            values = generator.standard_exponential(count)
        elif self.method in ("block", "stationary"):
            values = np.bincount(self._blocks(generator), minlength=count).astype(float)
        else:
            picks = (generator.random(count) * count).astype(np.intp)
            values = np.bincount(picks, minlength=count).astype(float)
        return values if self.groups is None else values[self.groups]

    def _blocks(self, generator: np.random.Generator) -> IntArray:
        """Lay blocks end to end. They wrap around, so that every row is equally likely."""
        steps = np.arange(self.units)
        if self.method == "block":
            block = steps // self.block_length
        else:
            block = np.cumsum(generator.random(self.units) * self.block_length < 1)
        offsets = generator.integers(self.units, size=block[-1] + 1)
        return np.asarray((steps + offsets[block]) % self.units)

    def jackknife_groups(self) -> IntArray:
        """Number the sets of rows that the jackknife leaves out in turn."""
        if self.method in ("block", "stationary"):
            sets = np.arange(self.units) // max(
                self.block_length, -(-self.units // _JACKKNIFE_GROUPS)
            )
        else:
            sets = np.random.default_rng(0).permutation(self.units) % _JACKKNIFE_GROUPS
        return sets if self.groups is None else sets[self.groups]
