"""Telling a setup how its rows depend on one another: by cluster, or in time."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from robustquant.arrays import IntArray
from robustquant.data import Design
from robustquant.data.limits import check_cells
from robustquant.data.partitions import PartitionedDesign
from robustquant.data.time.axis import succession, time_labels
from robustquant.exceptions import DataError, DataWarning, RobustQuantWarning, warn
from robustquant.inference.covariances.sandwich import CovType
from robustquant.inference.setup import Setup
from robustquant.lazy import NeedsAllRows


def check_offered(design: Design, cov: CovType) -> None:
    """Raise if the covariance needs rows in memory, and they are not."""
    if isinstance(design, PartitionedDesign) and cov.needs_memory:
        raise NeedsAllRows(
            f"{cov.name!r} {cov.needs_memory}, and is not offered for a Dask DataFrame. Use the "
            "default cov_type, or 'cluster' with groups."
        )


def with_doubts(
    setup: Setup,
    doubts: tuple[str, ...],
    category: type[RobustQuantWarning] = DataWarning,
    **dependence: Any,
) -> Setup:
    """Add to the sampling; warn of what the model has not already, and keep it for the summary."""
    fresh = [doubt for doubt in doubts if doubt not in setup.design.doubts]
    for doubt in fresh:
        warn(doubt, category)
    doubts = (*setup.sampling.doubts, *fresh)
    return replace(setup, sampling=replace(setup.sampling, doubts=doubts, **dependence))


def in_groups(setup: Setup, codes: IntArray, doubts: tuple[str, ...]) -> Setup:
    """Cluster the rows; ``codes`` has a column for each way of clustering."""
    codes = np.column_stack([np.unique(way, return_inverse=True)[1] for way in codes.T])
    check_counts(codes.max(axis=0) + 1)
    return with_doubts(setup, doubts, groups=codes)


def named_groups(setup: Setup, names: list[str]) -> Setup:
    """Say what the ways of clustering are called."""
    return replace(setup, sampling=replace(setup.sampling, group_names=names))


def check_counts(clusters: Iterable[int]) -> None:
    """Raise unless each way of clustering has two clusters."""
    if min(clusters) == 1:
        raise DataError("groups puts every row in one cluster; at least two are needed.")


def in_time(setup: Setup, time: object) -> Setup:
    """Give each row its period: by ``time``, or else by the model's."""
    design = setup.design
    axis = design.time
    if time is not None:
        axis = replace(axis, labels=time_labels(time, design.frame, design.rows))
    if design.copies is not None and axis.labels is None:
        raise ValueError(
            "With frequency weights, name the column that gives the time (time=): a row's copies "
            "then share its period."
        )
    found = succession(axis, design.frame, design.rows, reversible=setup.cov.serial)
    setup = with_doubts(setup, found.doubts, steps=found.steps)
    periods = setup.sampling.periods
    check_cells(periods * len(design.names), f"Scores for {periods:,} periods")
    if found.steps is not None and periods < 4:
        raise DataError(f"The time has only {periods} distinct values; use cov_type='cluster'.")
    return setup
