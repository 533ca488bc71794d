"""How the rows came about: what their weights mean, and how they depend on one another."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from robustquant.arrays import FloatArray, IntArray
from robustquant.inference.resampling import Scheme


@dataclass(frozen=True, eq=False)
class Sampling:
    """The one description of the rows that the sandwich, the bootstrap and the tests share."""

    n: int
    #: Each multiplies its row's loss; None if they are all 1.
    weights: FloatArray | None = None
    #: Whether the rows are a series, whose bootstrap takes blocks unless told otherwise.
    serial: bool = False
    #: Cluster codes from 0, a column for each way of clustering.
    groups: IntArray | None = None
    #: The period of each row; None if they are consecutive as they stand.
    steps: IntArray | None = None
    #: What the user was told about the groups or the time.
    doubts: tuple[str, ...] = ()

    @cached_property
    def multipliers(self) -> FloatArray:
        """The weights, or ones."""
        return np.ones(self.n) if self.weights is None else self.weights

    @property
    def shares(self) -> FloatArray:
        """The weights as sampling weights, with a mean of 1."""
        return self.multipliers / self.multipliers.mean()

    @cached_property
    def masses(self) -> FloatArray | None:
        """How many rows each row counts as, where a definition counts rows."""
        return self.masses_of(self.weights)

    def masses_of(self, weights: FloatArray | None) -> FloatArray | None:
        """Read whole weights as counts of rows; scale any others to a mean of 1."""
        if weights is None or (weights == np.round(weights)).all():
            return weights
        return weights / weights.mean()

    @property
    def clusters(self) -> list[int]:
        """The number of clusters in each way of clustering."""
        return [] if self.groups is None else (self.groups.max(axis=0) + 1).tolist()

    @property
    def periods(self) -> int:
        """The number of periods that the rows span."""
        return self.n if self.steps is None else int(self.steps.max()) + 1

    @property
    def df(self) -> int | None:
        """The degrees of freedom of a covariance, where they are not the residual ones."""
        return min(self.clusters) - 1 if self.clusters else None

    def scheme(self, method: str, block_length: int | None) -> Scheme:
        """Return the bootstrap scheme that keeps dependent rows together."""
        units = self.steps if self.groups is None else self.groups[:, 0]
        return Scheme(method, self.n, units, block_length or 1)
