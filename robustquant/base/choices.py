"""Checks of ``cov_type``, ``cov_kwds`` and the bootstrap's arguments, made before any work."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from robustquant.arrays import IntArray
from robustquant.data import Design
from robustquant.data.limits import check_cells
from robustquant.data.time.axis import succession, time_labels
from robustquant.exceptions import DataError, DataWarning, warn
from robustquant.inference.covariance import CovarianceChoice
from robustquant.inference.density import BANDWIDTHS, KERNELS
from robustquant.inference.resampling import ALIASES, METHODS, default_block_length
from robustquant.options import check_choice, check_count, fix_seed, suggestion

SHARED_COVARIANCES = {
    "cluster": ("groups", "use_correction"),
    "hac": ("maxlags", "use_correction", "time"),
    "bootstrap": ("reps", "method", "groups", "block_length", "seed", "n_jobs", "progress", "time"),
}


def check_covariance(
    design: Design,
    cov_type: Any,
    cov_kwds: Mapping[str, Any] | None,
    known: Mapping[str, tuple[str, ...]],
    bootstrap_method: str,
) -> tuple[Design, CovarianceChoice]:
    """Return the checked choice, and the design less any rows that lack a group."""
    spellings = {name.lower(): name for name in known}
    kind = check_choice("cov_type", spellings.get(str(cov_type).lower(), cov_type), known)
    if not isinstance(cov_kwds, Mapping | None):
        raise TypeError(f"cov_kwds must be a dict; got {type(cov_kwds).__name__}.")
    options = dict(cov_kwds or {})
    for key in options.keys() - known[kind]:
        takes = ", ".join(map(repr, known[kind])) or "no options"
        raise ValueError(
            f"cov_kwds has the unknown key {key!r}; cov_type={kind!r} takes {takes}."
            + suggestion(key, known[kind])
        )
    if kind == "cluster" and options.get("groups") is None:
        raise ValueError("cov_type='cluster' needs cov_kwds={'groups': a column name or array}.")
    doubts: tuple[str, ...] = ()
    if options.get("groups") is not None:
        codes, doubts = design.group_codes(options["groups"])
        ungrouped = codes.min(axis=1) < 0
        if ungrouped.any():
            design, codes = design.without(ungrouped, "groups"), codes[~ungrouped]
        options["groups"] = _check_groups(codes)
    if kind == "hac":
        options["steps"], doubts = _in_time(design, options.pop("time", None))
        periods = _periods(design, options["steps"])
        if options.get("maxlags") is not None:
            options["maxlags"] = check_count("maxlags", options["maxlags"], minimum=0)
            if options["maxlags"] >= periods:
                raise ValueError(f"maxlags must be below the number of rows, {periods}.")
    for name, choices in (("bandwidth", BANDWIDTHS), ("kernel", KERNELS)):
        if name in options:
            check_choice(name, options[name], choices)
    if kind == "bootstrap":
        options = check_bootstrap(design, bootstrap_method, **options)
    return design, CovarianceChoice(kind, _doubting(options, design, doubts))


def _doubting(options: dict[str, Any], design: Design, doubts: tuple[str, ...]) -> dict[str, Any]:
    """Warn of what the model has not already, and keep it for the summary."""
    fresh = [doubt for doubt in doubts if doubt not in design.doubts]
    for doubt in fresh:
        warn(doubt, DataWarning)
    return options | {"doubts": (*options.get("doubts", ()), *fresh)}


def _in_time(design: Design, time: Any) -> tuple[IntArray | None, tuple[str, ...]]:
    """Return the period of each row, or None if they are consecutive as they stand."""
    axis = design.time
    if time is not None:
        axis = replace(axis, labels=time_labels(time, design.frame, design.rows))
    found = succession(axis, design.frame, design.rows)
    periods = _periods(design, found.steps)
    check_cells(periods * len(design.names), f"Scores for {periods:,} periods")
    if periods < 4:
        raise DataError(f"The time has only {periods} distinct values; use cov_type='cluster'.")
    return found.steps, found.doubts


def _periods(design: Design, steps: IntArray | None) -> int:
    return len(design.y) if steps is None else int(steps.max()) + 1


def _check_groups(codes: IntArray) -> IntArray:
    codes = np.column_stack([np.unique(way, return_inverse=True)[1] for way in codes.T])
    if (codes.max(axis=0) == 0).any():
        raise DataError("groups puts every row in one cluster; at least two are needed.")
    return codes


def _fitted_groups(design: Design, groups: Any) -> tuple[IntArray | None, tuple[str, ...]]:
    """Resolve ``groups`` for a fit that is already made, and so cannot drop rows."""
    if groups is None:
        return None, ()
    codes, doubts = design.group_codes(groups)
    if (codes < 0).any():
        raise DataError(
            f"groups is missing (NaN) in {design.rows.describe(codes.min(axis=1) < 0)}, which "
            "the fit used. Fit with cov_type='bootstrap' and cov_kwds={'groups': ...} to leave "
            "those rows out of both."
        )
    return _check_groups(codes), doubts


def check_bootstrap(
    design: Design,
    default_method: str,
    reps: Any = 999,
    method: Any = None,
    groups: IntArray | None = None,
    block_length: Any = None,
    seed: Any = None,
    n_jobs: Any = 1,
    progress: bool | None = None,
    time: Any = None,
) -> dict[str, Any]:
    """Return the bootstrap's arguments, complete and with the seed fixed."""
    if method is None:
        method = default_method if groups is None else "cluster"
    method = check_choice("method", ALIASES.get(str(method).replace("-", "_"), method), METHODS)
    if method == "pairs" and groups is not None:
        method = "cluster"
    if method == "cluster" and groups is None:
        raise ValueError("method='cluster' needs groups: a column name or one label a row.")
    if groups is not None and groups.shape[1] > 1:
        raise ValueError("The bootstrap takes one set of groups; cov_type='cluster' takes two.")
    steps: IntArray | None = None
    doubts: tuple[str, ...] = ()
    if method in ("block", "stationary"):
        if groups is not None:
            raise ValueError(f"method={method!r} resamples runs of rows and takes no groups.")
        steps, doubts = _in_time(design, time)
        n = _periods(design, steps)
        length = default_block_length(n) if block_length is None else block_length
        block_length = check_count("block_length", length)
        if block_length > n // 2:
            raise ValueError(f"block_length must be at most half the {n} rows; got {length}.")
    elif block_length is not None or time is not None:
        name = "time" if block_length is None else "block_length"
        raise ValueError(f"{name} applies to method='block' and 'stationary' only.")
    if not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise ValueError(f"n_jobs must be a number of workers, or -1 for all; got {n_jobs!r}.")
    reps = check_count("reps", reps, minimum=2)
    check_cells(reps * len(design.names), f"{reps:,} bootstrap draws")
    options = {
        "reps": reps,
        "method": method,
        "groups": groups,
        "block_length": block_length,
        "seed": fix_seed(seed),
        "n_jobs": int(n_jobs),
        "progress": progress,
        "steps": steps,
    }
    return _doubting(options, design, doubts)


def bootstrap_options(
    design: Design, default_method: str, reps: Any, method: Any, groups: Any, *others: Any
) -> dict[str, Any]:
    """Check the arguments of a result's ``bootstrap()``, given in that order."""
    codes, doubts = _fitted_groups(design, groups)
    options = check_bootstrap(design, default_method, reps, method, codes, *others)
    return _doubting(options, design, doubts)
