"""The censored quantile regression model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any, Literal, Unpack, overload

import numpy as np

from robustquant.arguments import Column, CovKwds, Data, DataOptions, Numbers
from robustquant.arrays import BoolArray, FloatArray
from robustquant.data import Design, Inputs, assemble
from robustquant.data.reading.columns import as_frame
from robustquant.data.rows import Rows
from robustquant.exceptions import DataError
from robustquant.inference import Setup
from robustquant.inference.covariances.by_name import BOOTSTRAP
from robustquant.inference.covariances.options import NEEDS_GROUPS, read_options
from robustquant.models.base import Family, Model
from robustquant.models.quantile.censored.estimator import (
    Censored,
    CensoredFit,
    KnownLimits,
    RandomCensoring,
)
from robustquant.models.quantile.censored.reading import read_events, read_limit, within_limits
from robustquant.models.quantile.censored.results import CensoredLevels, CensoredResults, Limit
from robustquant.options import check_choice, check_levels
from robustquant.progress import clocked

CensoredCov = Literal["bootstrap", "cluster"]
_DRAWS = {"reps": 199, "method": "exponential"}


def _limit_source(given: Limit, absent: float) -> float | str | None:
    """Return what finds the limit of new rows: a number, a column's name, or nothing."""
    if given is None:
        return absent
    if isinstance(given, Real):
        return float(given)
    return given if isinstance(given, str) else None


class CensoredQuantReg(Model):
    """Quantile regression for a censored response; see :doc:`/censored`.

    With ``event`` it is Peng and Huang's (2008) estimator, for times that are censored from the
    right at random. With ``left`` or ``right`` it is Powell's (1986), for known limits.

    Parameters
    ----------
    endog, exog, data, weights, weight_type, subset, missing, eval_env
        As for every model; see :doc:`/data`.
    event : str or array_like, optional
        1 or True where the event was observed, and 0 or False where the time was censored.
    left, right : float, str or array_like, optional
        The limit below or above which the response is not seen: a number, or a column with a value
        for every row, censored or not. It is on the scale of the formula's response.

    Examples
    --------
    >>> engel = rq.datasets.load_engel()
    >>> engel["top_coded"] = engel.foodexp.clip(upper=800)
    >>> res = rq.CensoredQuantReg("top_coded ~ income", engel, right=800).fit()
    >>> res.predict({"income": [3000]}, observed=True).tolist()
    [800.0]
    """

    _options = ("events", "left", "right", "_limit_sources")
    _covariances = (BOOTSTRAP,)

    def __init__(
        self,
        endog: str | Data,
        exog: Data | None = None,
        *,
        event: Column | None = None,
        left: Limit = None,
        right: Limit = None,
        **data_options: Unpack[DataOptions],
    ) -> None:
        if (event is None) == (left is None and right is None):
            raise ValueError(
                "Give either event=, for times that are censored at random, or left= or right=, "
                "for limits that are known in every row."
            )
        self._given = event, left, right
        self._limit_sources = [_limit_source(left, -np.inf), _limit_source(right, np.inf)]
        super().__init__(endog, exog, **data_options)

    def _build(self, inputs: Inputs, missing: str) -> Design:
        event, left, right = vars(self).pop("_given")
        if isinstance(event, str) and event in inputs.names:
            raise DataError(f"{event!r} is both the event and a predictor.")
        #: These three have a value for each row of the subset.
        self.events = None if event is None else read_events(event, inputs)
        self.left = read_limit(left, "left", inputs.frame, inputs.rows)
        self.right = read_limit(right, "right", inputs.frame, inputs.rows)
        columns = {"event": self.events, "left": self.left, "right": self.right}
        gaps = {k: np.isnan(v) for k, v in columns.items() if v is not None and np.isnan(v).any()}
        inputs = inputs.without(gaps) if gaps else inputs
        y, doubts = within_limits(inputs, self.left, self.right)
        design = assemble(replace(inputs, y=y, doubts=inputs.doubts + doubts), missing)
        if self.censored_rows(design).all():
            raise DataError(
                f"{design.response} is censored in every row, so there is nothing to fit."
            )
        return design

    def censored_rows(self, design: Design) -> BoolArray:
        """Mark those of the design's rows.

        :meta private:
        """
        if self.events is not None:
            return design.used(self.events) == 0
        return (design.y <= design.used(self.left)) | (design.y >= design.used(self.right))

    def limits_at(self, new: Any, count: int, left: Limit, right: Limit) -> list[FloatArray]:
        """Return the limits of new rows, or of the training rows.

        :meta private:
        """
        if self.events is not None:
            raise ValueError(
                "observed=True needs known limits; with event= only the latent time has a quantile."
            )
        found = []
        complete = self.design.complete
        frame = as_frame(new) if isinstance(new, Mapping) or hasattr(new, "columns") else None
        rows = Rows(count, None if frame is None else frame.index)
        for role, given, source in zip(
            ("left", "right"), (left, right), self._limit_sources, strict=True
        ):
            if given is None and new is None:
                found.append(getattr(self, role)[slice(None) if complete is None else complete])
            elif given is None and source is None:
                raise ValueError(f"Pass the new rows' limits too, as {role}=.")
            else:
                found.append(read_limit(source if given is None else given, role, frame, rows))
        return found

    def _method(self, setup: Setup) -> RandomCensoring | KnownLimits:
        design = setup.design
        if self.events is not None:
            return RandomCensoring(design, design.used(self.events) == 1)
        left = design.used(self.left)
        right = design.used(self.right)
        return KnownLimits(design, left, right)

    def _family_of(self, setup: Setup) -> Family:
        return Family(
            CensoredFit, partial(Censored, prepare=self._method), CensoredResults, CensoredLevels
        )

    def _solve_levels(self, setup: Setup, levels: list[float]) -> list[CensoredFit]:
        return setup.problem(self._method).solve_levels(levels)

    @overload
    def fit(
        self, q: float = ..., cov_type: CensoredCov = ..., cov_kwds: CovKwds | None = ...
    ) -> CensoredResults: ...
    @overload
    def fit(
        self, q: Numbers, cov_type: CensoredCov = ..., cov_kwds: CovKwds | None = ...
    ) -> CensoredLevels: ...
    @clocked("Fitting")
    def fit(
        self,
        q: float | Numbers = 0.5,
        cov_type: CensoredCov = "bootstrap",
        cov_kwds: CovKwds | None = None,
    ) -> CensoredResults | CensoredLevels:
        """Fit one level, or several.

        Parameters
        ----------
        q : float or sequence of float
            Strictly between 0 and 1.
        cov_type : {"bootstrap", "cluster"}
            The errors come from a bootstrap; ``"cluster"`` is the one with ``groups``.
        cov_kwds : dict, optional
            Its options. By default it makes 199 seeded draws of exponential weights.
        """
        options = _DRAWS | read_options(cov_kwds)
        check_choice("cov_type", cov_type, ("bootstrap", "cluster"))
        if cov_type == "cluster" and options.get("groups") is None:
            raise ValueError(NEEDS_GROUPS)
        setup = self._prepare("bootstrap", options)
        if setup.design is not self.design:  # reading the formula again undid the clipping
            design = setup.design
            y = np.clip(design.y, design.used(self.left), design.used(self.right))
            setup = replace(setup, design=replace(design, y=y))
        return self._fit_levels(
            q, replace(setup, options=setup.options | {"levels": check_levels(q)})
        )
