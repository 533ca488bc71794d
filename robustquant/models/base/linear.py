"""The models whose family has an ``Estimator``, and so the shared inference."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Self

from robustquant.arguments import Numbers
from robustquant.data import Design
from robustquant.data.limits import check_cells
from robustquant.inference import Estimator, Inference, Setup
from robustquant.inference.automatic import AutoInference
from robustquant.inference.bootstrap.draws import Draws
from robustquant.inference.contract import Record
from robustquant.inference.covariances.by_name import AUTO, SANDWICH, SHARED
from robustquant.inference.covariances.options import check_covariance
from robustquant.inference.covariances.sandwich import CovType
from robustquant.inference.setup import setup_from_state
from robustquant.lazy import is_lazy
from robustquant.models.base.model import BaseModel
from robustquant.options import Default, check_levels, is_many
from robustquant.results.linear import Results
from robustquant.results.linear_levels import LevelResults
from robustquant.results.without_rows import recall, refilled
from robustquant.workers import runs_elsewhere


class Family(NamedTuple):
    """The classes of a model's parts."""

    #: The solver's record, and what makes an ``Estimator`` of a setup and a record.
    record: Callable[..., Record]
    estimator: Callable[[Setup, Any], Estimator[Any]]
    results: Callable[[Any, Inference], Results[Any]]
    level_results: Callable[[list[Any], Inference], LevelResults[Any]] = LevelResults


class Model(BaseModel):
    """A linear model."""

    #: The values of ``cov_type`` that it takes.
    _covariances: ClassVar[tuple[CovType, ...]] = (SANDWICH, *SHARED)
    #: The one that ``cov_type="auto"`` tries first, if that is among them.
    _usual_covariance: ClassVar[str] = ""
    #: The default for sampling weights, if the usual one assumes equal variances.
    _sampling_covariance: ClassVar[str] = ""
    _family: ClassVar[Family]

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self.design.nobs

    @property
    def df_model(self) -> int:
        """The number of coefficients, less one for a constant."""
        return self.design.df_model

    @property
    def df_resid(self) -> int:
        """The number of rows less the number of coefficients and absorbed effects."""
        return self.design.df_resid - len(self.exog_names) + len(self.design.names)

    def _family_of(self, setup: Setup) -> Family:
        return self._family

    def _prepare(self, cov_type: str, cov_kwds: Mapping[str, Any] | None) -> Setup:
        """Check the covariance options; rows without a group are missing like any others."""
        automatic = AUTO in self._covariances and str(cov_type).lower() == AUTO.name
        if automatic:
            cov_type = Default(self._usual_covariance)
        if self.design.effects is not None and isinstance(cov_type, Default):
            cov_type = "cluster"
        elif self.design.weight_type == "sampling" and isinstance(cov_type, Default):
            cov_type = self._sampling_covariance or cov_type
        setup = check_covariance(
            self.design, cov_type, cov_kwds, self._covariances, self._chronological
        )
        # On partitions a remedy would cost more passes.
        if automatic and not is_lazy(self.design.y) and not setup.as_published:
            return setup.with_options(auto=True)
        return setup

    def _finish(self, setup: Setup, fit: Record) -> Any:
        """Return the results of a solver's record."""
        return self._family_of(setup).results(self._on(setup.design), self._infer(setup, fit))

    def _infer(self, setup: Setup, fit: Record, draws: Draws | None = None) -> Inference:
        kind = AutoInference if setup.options.get("auto") else Inference
        inference = kind([self._family_of(setup).estimator(setup, fit)], draws)
        if setup.cov.resamples and runs_elsewhere(setup.options["n_jobs"]):
            inference.draws  # noqa: B018  (by the time they are needed, the workers may be gone)
        return inference

    def _on(self, design: Design) -> Self:
        model = self if design is self.design else copy.copy(self)
        model.design = design
        return model

    def _join(self, parts: Sequence[Inference]) -> LevelResults[Any]:
        """Return the results of several levels."""
        design = parts[0].first.model_design
        model = self._on(design)
        family = self._family_of(parts[0].setup)
        return family.level_results(
            [family.results(model, part) for part in parts], Inference.across(parts)
        )

    def _restore(self, kind: str, state: dict[str, Any]) -> object:
        saved = state["fits"] if kind == "levels" else [state]
        setup = setup_from_state(self.design, saved[0]["covariance"], self._chronological)
        family = self._family_of(setup)
        records = [family.record(**refilled(one["estimate"], self.design.y)) for one in saved]
        parts = [
            self._infer(setup, record, one["draws"] and Draws(**one["draws"]))
            for record, one in zip(records, saved, strict=True)
        ]
        for part, one in zip(parts, saved, strict=True):
            if isinstance(part, AutoInference):
                part.recall(setup_from_state(self.design, one["chosen"], self._chronological))
        if kind != "levels":
            result = family.results(self, parts[0])
            if "findings" in state:
                recall(result, parts[0], state["findings"])
            return result
        levels = self._join(parts)
        if "joint" in state:  # it was fitted on partitions
            for fit, part, one in zip(levels, parts, saved, strict=True):
                recall(fit, part, one["findings"])
            recall(levels, levels._inference, state["joint"])
        return levels

    def _solve_levels(self, setup: Setup, levels: list[float]) -> list[Any]:
        """Return the solver's record at each level, for a model that has levels."""
        raise NotImplementedError

    def _fit_levels(self, q: float | Numbers, setup: Setup) -> Any:
        levels = check_levels(q)
        if not is_lazy(self.design.y):
            check_cells(
                len(levels) * len(self.design.y), f"The residuals at {len(levels):,} levels"
            )
        fits = self._solve_levels(setup, levels)
        if not is_many(q):
            return self._finish(setup, fits[0])
        return self._join([self._infer(setup, fit) for fit in fits])

    def _with_level(self, inference: Inference, q: float) -> LevelResults[Any]:
        """Return results at the levels of ``inference`` and one more."""
        (fit,) = self._solve_levels(inference.setup, [q])
        return self._join([*inference.parts, self._infer(inference.setup, fit)])
