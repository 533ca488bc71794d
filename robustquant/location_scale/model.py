"""The location-scale model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, overload

import numpy as np

from robustquant.base import Family, Model
from robustquant.exceptions import (
    DataError,
)
from robustquant.inference.estimator import Setup
from robustquant.location_scale.estimator import LocationScale, MomentFit, moments_of
from robustquant.location_scale.results import LocationScaleLevels, LocationScaleResults
from robustquant.options import (
    Default,
)
from robustquant.progress import clocked

_SANDWICH = Default("sandwich")


class LocationScaleReg(Model):
    """Quantiles by moments (Machado and Santos Silva 2019; Stata's ``xtqreg`` and ``mmqreg``).

    Takes ``y = x'b + (x'g) U``, with errors ``U`` whose distribution is the same in all rows, so
    that the coefficients at level ``q`` are ``b + k g``, where ``k`` is that quantile of ``U``.
    Absorbed effects enter both the location and the scale; see :doc:`/panels`.

    Parameters
    ----------
    endog, exog, data, weights, subset, missing, eval_env, absorb
        As for every model; see :doc:`/data`.

    Examples
    --------
    >>> res = rq.LocationScaleReg("foodexp ~ income", rq.datasets.load_engel()).fit(q=0.9)
    >>> res.location_params.round(4).to_dict()
    {'Intercept': 147.4754, 'income': 0.4852}
    """

    _covariances: ClassVar = {"sandwich": ()}
    _family = Family(MomentFit, LocationScale, LocationScaleResults, LocationScaleLevels)
    _sparse = True

    @overload
    def fit(self, q: float = ..., *args: Any, **options: Any) -> LocationScaleResults: ...
    @overload
    def fit(self, q: Sequence[float], *args: Any, **options: Any) -> LocationScaleLevels: ...
    @clocked("Fitting")
    def fit(
        self,
        q: float | Sequence[float] = 0.5,
        cov_type: str = _SANDWICH,
        cov_kwds: Mapping[str, Any] | None = None,
    ) -> LocationScaleResults | LocationScaleLevels:
        """Fit one level, or several.

        Parameters
        ----------
        q : float or sequence of float
            Strictly between 0 and 1. A sequence gives one object for all levels.
        cov_type : {"sandwich", "cluster", "hac", "bootstrap"}
            See :doc:`/inference`. With absorbed effects the default is ``"cluster"``.
        cov_kwds : dict, optional
            The options of ``cov_type``.
        """
        if not self.design.has_constant:
            raise DataError("LocationScaleReg needs a constant among the columns, or absorb=.")
        if (effects := self.design.effects) and np.bincount(effects.largest_factor).max() < 3:
            raise DataError(
                "Two rows of a level have residuals of one size, so they say nothing of the scale. "
                "LocationScaleReg needs levels with at least 3 rows."
            )
        return self._fit_levels(q, self._prepare(cov_type, cov_kwds))

    def _solve_levels(self, setup: Setup, levels: list[float]) -> list[MomentFit]:
        return [MomentFit.at(setup.problem(moments_of), q) for q in levels]
