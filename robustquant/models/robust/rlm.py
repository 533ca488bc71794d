"""M-estimation."""

from __future__ import annotations

from dataclasses import astuple, replace
from functools import partial
from typing import ClassVar, Literal, Unpack, cast

import numpy as np

from robustquant.arguments import CovKwds, Data, DataOptions, Numbers, SandwichCov
from robustquant.inference import Setup
from robustquant.inference.covariances.by_name import AUTO, HUBER, SANDWICH, SHARED, STATSMODELS_H1
from robustquant.models.base import Family, Model
from robustquant.models.robust.problem import problem_of, unscaled
from robustquant.models.robust.results import RLMResults
from robustquant.models.robust.rreg import Rreg, check_plain, screened
from robustquant.models.robust.smooth_losses import MEstimator
from robustquant.options import (
    Default,
    check_choice,
    check_flag,
    check_positive,
)
from robustquant.progress import clocked
from robustquant.solvers.least_squares import least_squares
from robustquant.solvers.robust.norms import NORMS, Norm
from robustquant.solvers.robust.problem import (
    RobustFit,
)
from robustquant.solvers.robust.reweighting import MEstimate, mad_scale
from robustquant.solvers.robust.rreg import rreg

RLMCov = Literal["auto", "huber", SandwichCov]
NormName = Literal["bisquare", "huber", "hampel", "rreg"]
_NORMS = NORMS | {"rreg": NORMS["bisquare"]}
_BISQUARE = cast(NormName, Default("bisquare"))
_STATSMODELS_NORMS: dict[str, tuple[NormName, str]] = {
    "HuberT": ("huber", "t"),
    "TukeyBiweight": ("bisquare", "c"),
    "Hampel": ("hampel", "abc"),
}


def _read_norm(M: object) -> tuple[NormName, list[float]]:
    """Return the name and constants of one of statsmodels' norms."""
    kind = type(M)
    if not kind.__module__.startswith("statsmodels.") or kind.__name__ not in _STATSMODELS_NORMS:
        raise ValueError(
            f"M must be statsmodels' HuberT(), TukeyBiweight() or Hampel(); got {M!r}. Or write "
            "norm='huber', 'bisquare' or 'hampel'."
        )
    name, constants = _STATSMODELS_NORMS[kind.__name__]
    return name, [getattr(M, constant) for constant in constants]


class RLM(Model):
    """M-estimation by iteratively reweighted least squares, as in R's ``MASS::rlm``.

    Solves ``sum(w * psi(r / s) * x) = 0`` from the least squares fit, where ``s`` is the
    median absolute residual over 0.6745. It resists outliers in y, not leverage points.

    Parameters
    ----------
    endog, exog, data, weights, weight_type, subset, missing, eval_env
        As for every model; see :doc:`/data`.
    M : optional
        One of statsmodels' ``HuberT``, ``TukeyBiweight`` and ``Hampel``, in place of the next two.
    norm : {"bisquare", "huber", "hampel", "rreg"}
        The function psi. ``"rreg"`` is the bisquare by the steps of Stata's command of that name;
        see :doc:`/migrating`.
    tuning : float or sequence of float, optional
        Its constants, in units of ``s``: by default 4.685, 1.345 and (2, 4, 8). Cleveland's
        six median absolute residuals are ``6 * 0.6745``.

    Examples
    --------
    >>> res = rq.RLM("stack_loss ~ air_flow + water_temp + acid_conc",
    ...              rq.datasets.load_stackloss()).fit()
    >>> res.outliers[res.outliers].index.tolist()
    [3, 20]
    """

    _sparse = _partitioned = True
    _options = ("norm", "tuning")
    _ignored_options: ClassVar = dict.fromkeys(("disp", "maxiter", "tol", "conv")) | {
        "scale_est": "mad"
    }
    _sampling_covariance = "sandwich"
    _usual_covariance = "huber"
    _covariances = (AUTO, HUBER, STATSMODELS_H1, SANDWICH, *SHARED)

    def __init__(
        self,
        endog: str | Data,
        exog: Data | None = None,
        M: object = None,
        *,
        norm: NormName = _BISQUARE,
        tuning: float | Numbers | None = None,
        **data_options: Unpack[DataOptions],
    ) -> None:
        if M is not None:
            if not isinstance(norm, Default) or tuning is not None:
                raise TypeError("Give M, or norm and tuning, not both.")
            norm, tuning = _read_norm(M)
        self.norm = str(check_choice("norm", norm, _NORMS))
        defaults = astuple(_NORMS[norm]())
        given = defaults if tuning is None else np.atleast_1d(tuning).tolist()
        self.tuning = tuple(check_positive("tuning", value) for value in given)
        if len(given) != len(defaults) or (
            norm == "hampel" and not given[0] <= given[1] < given[2]
        ):
            raise ValueError(f"tuning for {norm!r} must look like {defaults}; got {tuning!r}.")
        super().__init__(endog, exog, **data_options)
        if norm == "rreg":
            check_plain(self.design)

    @property
    def _norm(self) -> Norm:
        return _NORMS[self.norm](*self.tuning)

    def _family_of(self, setup: Setup) -> Family:
        estimator = Rreg if self.norm == "rreg" else MEstimator
        return Family(RobustFit, partial(estimator, given_norm=self._norm), RLMResults)

    @clocked("Fitting")
    def fit(
        self,
        *,
        update_scale: bool = True,
        cov_type: RLMCov = "auto",
        cov_kwds: CovKwds | None = None,
        cov: Literal["H1"] | None = None,
    ) -> RLMResults:
        """Fit the model.

        Parameters
        ----------
        update_scale : bool
            Renew the scale at each step, or hold that of the least squares residuals.
        cov_type : {"auto", "huber", "sandwich", "cluster", "hac", "bootstrap"}
            ``"huber"`` is R's formula, which assumes equal variances. ``"auto"`` is that where it
            passes its check, and otherwise ``"sandwich"``. With absorbed effects it is
            ``"cluster"``, with sampling weights ``"sandwich"``, and for ``rreg`` Stata's formula.
        cov_kwds : dict, optional
            The options of ``cov_type``.
        cov : {"H1"}, optional
            The errors of statsmodels and SAS, slightly smaller than ``"huber"``. It has no effect
            with a named ``cov_type``, absorbed effects or sampling weights.
        """
        if cov is not None:
            if cov != "H1":
                raise ValueError(f"Only cov='H1' is offered; got {cov!r}.")
            if cov_type == "auto":
                cov_type = cast(RLMCov, Default(STATSMODELS_H1.name))
        update_scale = check_flag("update_scale", update_scale)
        model = self
        if self.norm == "rreg":
            if not update_scale:
                raise ValueError("norm='rreg' renews its scale; leave out update_scale=False.")
            model = self._on(screened(self.design))
            cov_type = "huber" if cov_type == "auto" else cov_type
        setup = model._prepare(cov_type, cov_kwds)  # noqa: SLF001
        design = setup.design
        problem = setup.problem(problem_of)
        start = least_squares(design.operand, design.y, design.weights, design.for_arrays("gram"))
        if self.norm == "rreg":
            return self._finish(setup, rreg(problem, self._norm, start))
        held = None if update_scale else mad_scale(problem, problem.residuals(start))
        fit = MEstimate(self._norm, held).solve(problem, start)
        return self._finish(setup, unscaled(setup, replace(fit, held_scale=held)))
