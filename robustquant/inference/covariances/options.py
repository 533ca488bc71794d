"""Checks of ``cov_type`` and ``cov_kwds``, made before any work."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from robustquant.data import Design
from robustquant.data.assembly import without_rows
from robustquant.data.partitions import PartitionedDesign, with_groups
from robustquant.data.reading.groups import group_codes, group_names
from robustquant.inference.bootstrap.plans import complete_plan, unaliased
from robustquant.inference.bootstrap.schemes import PERTURBING
from robustquant.inference.covariances.density import BANDWIDTHS, DENSITIES, KERNELS
from robustquant.inference.covariances.hints import covariance_hint
from robustquant.inference.covariances.sandwich import CovType
from robustquant.inference.dependence import (
    check_counts,
    check_offered,
    in_groups,
    in_time,
    named_groups,
    with_doubts,
)
from robustquant.inference.setup import Setup, plain_setup
from robustquant.options import check_choice, check_count, check_flag, suggestion

NEEDS_GROUPS = "cov_type='cluster' needs cov_kwds={'groups': a column name or array}."
_FOR_EVERY_COVARIANCE = ("intervals", "use_correction")


def read_options(cov_kwds: Mapping[str, Any] | None) -> dict[str, Any]:
    """Return a copy of ``cov_kwds``."""
    if cov_kwds is None:
        return {}
    if not isinstance(cov_kwds, Mapping):
        raise TypeError(f"cov_kwds must be a dict; got {type(cov_kwds).__name__}.")
    return dict(cov_kwds)


def check_covariance(
    design: Design,
    cov_type: object,
    cov_kwds: Mapping[str, Any] | None,
    offered: Sequence[CovType],
    serial: bool,
) -> Setup:
    """Return the checked setup, whose design lacks any rows that have no group."""
    cov = _choose(cov_type, offered)
    check_offered(design, cov)
    options = read_options(cov_kwds)
    shared = {key: options.pop(key) for key in _FOR_EVERY_COVARIANCE if key in options}
    if "intervals" in shared:
        shared["intervals"] = _check_intervals(shared["intervals"], cov)
    if "use_correction" in shared:
        shared["use_correction"] = check_flag("use_correction", shared["use_correction"])
    setup = _with_options(design, cov, options, serial)
    return setup.with_options(**shared) if shared else setup


def _check_intervals(given: object, cov: CovType) -> str:
    intervals = check_choice("intervals", given, ("t", "adjusted", "percentile", "rank"))
    if intervals == "percentile" and not cov.resamples:
        raise ValueError("Percentile intervals need cov_type='bootstrap'.")
    return intervals


def _with_options(design: Design, cov: CovType, options: dict[str, Any], serial: bool) -> Setup:
    if not (options or cov.sums_dependent_rows or cov.resamples):
        return plain_setup(design, cov.name, serial)
    _check_keys(cov, options)
    groups = options.pop("groups", None)
    if groups is None and (cov.clustered or cov.resamples):
        groups = _absorbed_groups(design, options.get("method"))
    if groups is not None:
        setup = _grouped(design, cov, groups, serial)
        setup = named_groups(setup, group_names(design, groups))
    elif cov.clustered:
        raise ValueError(NEEDS_GROUPS)
    else:
        setup = plain_setup(design, cov.name, serial)
    if cov.resamples:
        options.setdefault("seed", 0)  # so that a table repeats
        return complete_plan(setup, **options)
    if cov.serial:
        setup = in_time(setup, options.pop("time", None))
    if options.get("maxlags") is not None:
        options["maxlags"] = check_count("maxlags", options["maxlags"], minimum=0)
        if options["maxlags"] >= setup.sampling.periods:
            raise ValueError(f"maxlags must be below the number of rows, {setup.sampling.periods}.")
    return replace(setup, options=options)


def _choose(cov_type: object, offered: Sequence[CovType]) -> CovType:
    """Find one by its name, in any case."""
    for cov in offered:
        if cov.name.lower() == str(cov_type).lower():
            return cov
    known = {cov.name: cov for cov in offered}
    return known[check_choice("cov_type", cov_type, known, covariance_hint(cov_type, known))]


def _check_keys(cov: CovType, options: dict[str, Any]) -> None:
    known = (*cov.options, *_FOR_EVERY_COVARIANCE)
    for key in options:
        if key not in cov.options:
            takes = ", ".join(map(repr, known))
            raise ValueError(
                f"cov_kwds has the unknown key {key!r}; cov_type={cov.name!r} takes {takes}."
                + suggestion(key, known)
                + (" That one needs cov_type='bootstrap'." if key in ("reps", "seed") else "")
            )
    for name, choices in (("bandwidth", BANDWIDTHS), ("kernel", KERNELS), ("density", DENSITIES)):
        if name in options:
            check_choice(name, options[name], choices)


def _absorbed_groups(design: Design, method: object) -> str | None:
    """Return the absorbed factor that gives the clusters: the unit, or else the first."""
    if design.effects is None or unaliased(method) not in (None, "cluster", *PERTURBING):
        return None
    names = design.effects.factors.names
    unit = None if design.units is None else design.units.name
    return str(unit) if unit in names else names[0]


def _grouped(design: Design, cov: CovType, groups: object, serial: bool) -> Setup:
    if isinstance(design, PartitionedDesign):
        design, hashes, counts, doubts = with_groups(design, groups)
        check_counts(counts)
        setup = plain_setup(design, cov.name)
        return with_doubts(setup, doubts, groups=hashes, counts=tuple(counts))
    codes, doubts = group_codes(design, groups)
    ungrouped = codes.min(axis=1) < 0
    if ungrouped.any():
        design = without_rows(design, ungrouped, "groups")
    return in_groups(plain_setup(design, cov.name, serial), codes[~ungrouped], doubts)
