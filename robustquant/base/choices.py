"""Checks of ``cov_type``, ``cov_kwds`` and the bootstrap's arguments, made before any work."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np

from robustquant.arrays import IntArray
from robustquant.data import Design
from robustquant.exceptions import DataError
from robustquant.inference.covariance import CovarianceChoice
from robustquant.inference.density import BANDWIDTHS, KERNELS
from robustquant.inference.resampling import ALIASES, METHODS, default_block_length
from robustquant.options import check_choice, check_count, fix_seed, suggestion

SHARED_COVARIANCES = {
    "cluster": ("groups", "use_correction"),
    "hac": ("maxlags", "use_correction"),
    "bootstrap": ("reps", "method", "groups", "block_length", "seed", "n_jobs", "progress"),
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
    if options.get("groups") is not None:
        codes = design.group_codes(options["groups"])
        ungrouped = codes.min(axis=1) < 0
        if ungrouped.any():
            design, codes = design.without(ungrouped, "groups"), codes[~ungrouped]
        options["groups"] = _check_groups(codes)
    if options.get("maxlags") is not None:
        options["maxlags"] = check_count("maxlags", options["maxlags"], minimum=0)
        if options["maxlags"] >= len(design.y):
            raise ValueError(f"maxlags must be below the number of rows, {len(design.y)}.")
    for name, choices in (("bandwidth", BANDWIDTHS), ("kernel", KERNELS)):
        if name in options:
            check_choice(name, options[name], choices)
    if kind == "bootstrap":
        options = check_bootstrap(len(design.y), bootstrap_method, **options)
    return design, CovarianceChoice(kind, options)


def _check_groups(codes: IntArray) -> IntArray:
    codes = np.column_stack([np.unique(way, return_inverse=True)[1] for way in codes.T])
    if (codes.max(axis=0) == 0).any():
        raise DataError("groups puts every row in one cluster; at least two are needed.")
    return codes


def _fitted_groups(design: Design, groups: Any) -> IntArray | None:
    """Resolve ``groups`` for a fit that is already made, and so cannot drop rows."""
    if groups is None:
        return None
    codes = design.group_codes(groups)
    if (codes < 0).any():
        raise DataError(
            f"groups is missing (NaN) in {design.rows.describe(codes.min(axis=1) < 0)}, which "
            "the fit used. Fit with cov_type='bootstrap' and cov_kwds={'groups': ...} to leave "
            "those rows out of both."
        )
    return _check_groups(codes)


def check_bootstrap(
    n: int,
    default_method: str,
    reps: Any = 999,
    method: Any = None,
    groups: IntArray | None = None,
    block_length: Any = None,
    seed: Any = None,
    n_jobs: Any = 1,
    progress: bool | None = None,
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
    if method in ("block", "stationary"):
        if groups is not None:
            raise ValueError(f"method={method!r} resamples runs of rows and takes no groups.")
        length = default_block_length(n) if block_length is None else block_length
        block_length = check_count("block_length", length)
        if block_length > n // 2:
            raise ValueError(f"block_length must be at most half the {n} rows; got {length}.")
    elif block_length is not None:
        raise ValueError("block_length applies to method='block' and 'stationary' only.")
    if not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise ValueError(f"n_jobs must be a number of workers, or -1 for all; got {n_jobs!r}.")
    return {
        "reps": check_count("reps", reps, minimum=2),
        "method": method,
        "groups": groups,
        "block_length": block_length,
        "seed": fix_seed(seed),
        "n_jobs": int(n_jobs),
        "progress": progress,
    }


def bootstrap_options(
    design: Design, default_method: str, reps: Any, method: Any, groups: Any, *others: Any
) -> dict[str, Any]:
    """Check the arguments of a result's ``bootstrap()``, given in that order."""
    codes = _fitted_groups(design, groups)
    return check_bootstrap(len(design.y), default_method, reps, method, codes, *others)
