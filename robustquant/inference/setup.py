"""What is settled before a fit: the design, the sampling of its rows, and the covariance."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from robustquant.data import Design
from robustquant.data.partitions import PartitionedDesign
from robustquant.inference.covariances.by_name import COV_TYPES
from robustquant.inference.covariances.sandwich import CovType
from robustquant.inference.sampling import PartitionedSampling, Sampling

Problem = TypeVar("Problem")
# The fields of the sampling that a file holds among the options.
_SAVED = ("groups", "steps", "doubts", "serial", "overlap", "group_names")


@dataclass(frozen=True, eq=False)
class Setup:
    """All that is settled before a fit, and that its levels share."""

    design: Design
    sampling: Sampling
    #: The ``cov_type``, with those of its ``cov_kwds`` that ``sampling`` does not hold.
    kind: str
    options: dict[str, Any] = field(default_factory=dict)
    _problems: dict[Any, Any] = field(default_factory=dict, init=False)

    @property
    def cov(self) -> CovType:
        """The covariance estimator of that name."""
        return COV_TYPES[self.kind]

    @property
    def dependence(self) -> str:
        """``"cluster"`` or ``"hac"`` if the covariance allows for such rows, by any method."""
        if self.sampling.groups is not None:
            return "cluster"
        return "hac" if self.cov.serial or self.options.get("block_length") else ""

    @property
    def as_published(self) -> bool:
        """Whether ``use_correction=False`` asks for the formula with nothing of ours added."""
        return self.options.get("use_correction") is False and not self.as_in_0_2

    @property
    def as_in_0_2(self) -> bool:
        """Whether it is of a result that release 0.2 saved, which keeps the errors that it had."""
        return "as_in_0_2" in self.options

    def with_options(self, **options: object) -> Setup:
        """Return it with more options, or other values for them."""
        return replace(self, options=self.options | options)

    def problem(self, prepare: Callable[[Setup], Problem]) -> Problem:
        """Prepare the design for a solver, once."""
        if prepare not in self._problems:
            self._problems[prepare] = prepare(self)
        return self._problems[prepare]


def plain_setup(design: Design, kind: str, serial: bool = False) -> Setup:
    """Return the setup for a covariance without options."""
    rows = design.y.shape[0], design.weights, design.weight_type, serial
    if isinstance(design, PartitionedDesign):
        lazy = PartitionedSampling(*rows, row_weights=design.row_weights, observations=design.nobs)
        return Setup(design, lazy, kind)
    return Setup(design, Sampling(*rows), kind)


def setup_state(setup: Setup) -> dict[str, Any]:
    """Return the covariance's name and options as a file holds them."""
    rows = {name: getattr(setup.sampling, name) for name in _SAVED}
    if isinstance(setup.sampling, PartitionedSampling):
        rows |= {"groups": None, "counts": setup.sampling.counts}
    return {"kind": setup.kind, "options": setup.options | rows, "revised": True}


def setup_from_state(design: Design, state: dict[str, Any], serial: bool) -> Setup:
    """Undo :func:`setup_state`."""
    options = dict(state["options"])
    if "revised" not in state:
        options["as_in_0_2"] = True
    setup = plain_setup(design, state["kind"], serial)
    rows = {name: options.pop(name) for name in (*_SAVED, "counts") if name in options}
    if rows.get("counts"):  # the groups are gone with the rows, and say so if they are asked
        rows["groups"] = design.y[:, None]
    return replace(setup, sampling=replace(setup.sampling, **rows), options=options)
