"""How the rows came about: what their weights mean, and how they depend on one another."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from robustquant.arrays import BoolArray, FloatArray, IntArray
from robustquant.data.matrices import Bread
from robustquant.data.reading.weights import WEIGHT_TYPES
from robustquant.inference.bootstrap.schemes import Scheme


@dataclass(frozen=True, eq=False)
class Sampling:
    """The one description of the rows that the sandwich, the bootstrap and the tests share."""

    n: int
    #: Each multiplies its row's loss; None if they are all 1.
    weights: FloatArray | None = None
    #: One of ``WEIGHT_TYPES``, None, or a reading that users cannot ask for: ``"rows"``, which
    #: multiplies each row by its weight as R's quantreg does, and ``"whole"``, for scikit-learn
    #: and files of 0.1, whose robust coefficients count whole weights as rows.
    weight_type: str | None = None
    #: Whether the rows are a series, whose bootstrap takes blocks unless told otherwise.
    serial: bool = False
    #: Cluster codes from 0, a column for each way of clustering.
    groups: IntArray | None = None
    #: The period of each row; None if they are consecutive as they stand.
    steps: IntArray | None = None
    #: What the user was told about the groups or the time.
    doubts: tuple[str, ...] = ()
    #: For forecast errors, the lag up to which they are correlated by construction.
    overlap: int | None = None
    #: The variable of each way of clustering; empty where it has no name.
    group_names: Sequence[str] = ()

    @cached_property
    def multipliers(self) -> FloatArray:
        """The weights, or ones."""
        return np.ones(self.n) if self.weights is None else self.weights

    @property
    def declared(self) -> bool:
        """Whether the user has said what the weights mean, or there are none."""
        return self.weights is None or self.weight_type in WEIGHT_TYPES

    def assuming(self, weight_type: str) -> Sampling:
        """Give the weights a meaning, unless the user has."""
        return self if self.declared else replace(self, weight_type=weight_type)

    @property
    def copies(self) -> FloatArray | None:
        """How many observations each row stands for, if the weights are frequencies."""
        return self.weights if self.weight_type == "frequency" else None

    @cached_property
    def nobs(self) -> int:
        """The number of observations."""
        return self.n if self.copies is None else int(self.copies.sum())

    @cached_property
    def masses(self) -> FloatArray | None:
        """How many rows each row counts as, where a definition counts rows; None for one each."""
        weights = self.weights
        if weights is None or self.weight_type in ("frequency", "whole"):
            return weights
        if self.weight_type in ("precision", "rows") or not np.ptp(weights):
            return None
        return weights / weights.mean()

    @cached_property
    def scalings(self) -> FloatArray | float:
        """The factors that would give all errors the same spread."""
        power = {"precision": 0.5, "rows": 1}.get(self.weight_type or "")
        return self.multipliers**power if power else 1.0

    def total(self, values: FloatArray | BoolArray) -> float:
        """Sum a value for each row, counting rows by their masses."""
        return float(values.sum() if self.masses is None else self.masses @ values)

    def over_copies(self, squares: FloatArray) -> FloatArray:
        """Turn squares of a row's total into sums of squares over its independent copies."""
        return squares if self.copies is None else squares / self.copies

    def unit_covariance(self, bread: Bread, kept: FloatArray | float = 1.0) -> FloatArray:
        """Return the covariance of least squares, if the scaled errors have a variance of 1.

        ``bread`` inverts the products of the rows ``kept``, with their weights.
        """
        if self.weights is None or self.weight_type in ("frequency", "precision"):
            return bread.inverse
        return bread.around(bread.rows.gram(kept * self.weights**2), bread)

    @property
    def clusters(self) -> list[int]:
        """The number of clusters in each way of clustering."""
        return [] if self.groups is None else (self.groups.max(axis=0) + 1).tolist()

    @property
    def ways(self) -> list[IntArray]:
        """The codes of each way of clustering."""
        return (
            [] if self.groups is None else [self.groups[:, k] for k in range(self.groups.shape[1])]
        )

    @property
    def cells(self) -> IntArray:
        """The codes of the pairs of clusters, with two ways."""
        first, second = self.ways
        return np.unique(first * self.clusters[1] + second, return_inverse=True)[1]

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
        apart = units is None and block_length is None
        return Scheme(method, self.n, units, block_length or 1, self.copies if apart else None)


@dataclass(frozen=True, eq=False, kw_only=True)
class PartitionedSampling(Sampling):
    """Its weights are lazy, as are its groups, which hold hashes in place of codes."""

    row_weights: Any
    observations: int
    #: The number of clusters in each way.
    counts: tuple[int, ...] = ()

    @cached_property
    def multipliers(self) -> FloatArray:
        return self.row_weights

    @cached_property
    def nobs(self) -> int:
        return self.observations

    @property
    def clusters(self) -> list[int]:
        return list(self.counts)

    @property
    def cells(self) -> IntArray:
        first, second = self.ways
        return first * np.uint64(0x9E3779B97F4A7C15) + second
