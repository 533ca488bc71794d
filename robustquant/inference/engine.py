"""Inference on a fit at one level or many: its covariance, draws, reference and doubts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from robustquant.arrays import FloatArray
from robustquant.data.limits import MAX_COLUMNS, check_cells
from robustquant.exceptions import InferenceWarning, warn
from robustquant.inference.bootstrap import Draws, Resampler, bootstrap, describe_draws, jackknife
from robustquant.inference.covariance import Covariance
from robustquant.inference.estimator import Estimator, Linearisation, Setup
from robustquant.inference.sandwich import sandwich, with_blocks
from robustquant.progress import clocked


def draw(estimator: Estimator, plan: Setup) -> Draws:
    """Bootstrap one level. Levels drawn with one plan, seed included, share their samples."""
    wild, options = plan.options["method"] == "wild", plan.options
    refit = estimator.wild(plan.sampling.groups is not None) if wild else estimator.refit()
    return bootstrap(
        resampler(refit, plan), options["reps"], options["n_jobs"], options["progress"]
    )


def leave_out(estimator: Estimator, plan: Setup) -> FloatArray:
    """Return the jackknife that goes with a bootstrap."""
    return jackknife(resampler(estimator.refit(), plan))


def resampler(refit: Any, plan: Setup, width: int = 0) -> Resampler:
    """Set up the bootstrap engine."""
    design, options = plan.design, plan.options
    scheme = plan.sampling.scheme(options["method"], options["block_length"])
    return Resampler(refit, scheme, design.matrix, options["seed"], width)


class Inference:
    """Coefficients are those of the design's working columns, one level after another."""

    def __init__(self, estimators: Sequence[Estimator], draws: Draws | None = None) -> None:
        self.estimators, self.setup, self._stored = list(estimators), estimators[0].setup, draws
        self.design = self.setup.design
        self._parts = [Inference([one]) for one in estimators] if len(estimators) > 1 else []

    @classmethod
    def across(cls, parts: Sequence[Inference]) -> Inference:
        """Join the inference at single levels, whose work is then done once."""
        if len(parts) == 1:
            return parts[0]
        joined = cls([part.estimators[0] for part in parts])
        joined._parts = list(parts)
        return joined

    @property
    def parts(self) -> list[Inference]:
        """The inference at each level on its own."""
        # One level does not keep itself, since the cycle would delay the release of its arrays.
        return [self] if len(self.estimators) == 1 else self._parts

    @cached_property
    def coefs(self) -> FloatArray:
        """The coefficients, a row a level, without any absorbed effects."""
        return np.array(
            [estimator.fit.coef[: len(self.design.names)] for estimator in self.estimators]
        )

    def whitener(self) -> FloatArray:
        """Return the design's whitener, at every level."""
        return self.at_each_level(self.design.whitener)

    def at_each_level(self, rows: FloatArray) -> FloatArray:
        """Repeat combinations of one level's coefficients for all levels."""
        self.check_size()
        return rows if len(self.estimators) == 1 else np.kron(np.eye(len(self.estimators)), rows)

    @property
    def spanning(self) -> list[int]:
        """The levels on which joint tests are made: the outermost, if they determine the others."""
        places = [getattr(estimator, "place_on_line", None) for estimator in self.estimators]
        if len(places) < 3 or None in places:
            return list(range(len(places)))
        return np.argsort(np.array(places))[[0, -1]].tolist()

    def at_spanning_levels(self, rows: FloatArray) -> FloatArray:
        """Repeat restrictions on one level's coefficients for those levels."""
        self.check_size()
        return np.kron(np.eye(len(self.estimators))[self.spanning], rows)

    def check_size(self) -> None:
        """Raise if the joint covariance could not be held."""
        size, dependent = self.coefs.size, self.setup.kind in ("cluster", "hac")
        rows = max(size, len(self.design.y) * (dependent and len(self.estimators) > 1))
        advice = " Absorb the large factors (absorb=)." * (self.coefs.shape[1] > MAX_COLUMNS)
        check_cells(
            rows * size * (1 + 2 * bool(advice)), f"The covariance of {size:,} coefficients", advice
        )

    @cached_property
    def draws(self) -> Draws:
        """The draws behind ``cov_type="bootstrap"``."""
        if len(self.estimators) == 1:
            return self._stored or draw(self.estimators[0], self.setup)
        each = [part.draws for part in self.parts]
        return Draws(np.hstack([one.coefs for one in each]), each[0].repaired)

    @cached_property
    def variation(self) -> Linearisation | Covariance:
        """What the estimator at the first level says of its variation."""
        if not self.estimators[0].fit.residuals.any():
            reason = "the fit is perfect, so the residuals have no scale."
            return Covariance.undefined(self.coefs.shape[1], reason)
        return self.estimators[0].variation()

    @cached_property
    @clocked("Standard errors")
    def covariance(self) -> Covariance:
        """The covariance of all coefficients; each level warns of its own problems."""
        self.check_size()
        if len(self.estimators) > 1:
            return self._joint()
        perfect = not self.estimators[0].fit.residuals.any()
        found = (
            self._of_draws() if self.setup.kind == "bootstrap" and not perfect else self.variation
        )
        covariance = found if isinstance(found, Covariance) else sandwich([found], self.setup)
        if not covariance.problems:
            covariance = replace(covariance, problems=(*found.problems, *self._doubts(covariance)))
        for problem in covariance.problems:
            warn(problem, InferenceWarning)
        return covariance

    def _of_draws(self) -> Covariance:
        coefs, sampling = self.draws.coefs, self.setup.sampling
        fitted = coefs[~np.isnan(coefs).any(axis=1)]
        if len(fitted) < 2:
            return Covariance.undefined(coefs.shape[1], "no bootstrap draw could be fitted.")
        notes, problems = describe_draws(self.setup.options, sampling.clusters, self.draws)
        return Covariance(
            np.atleast_2d(np.cov((fitted - fitted[0]).T)), notes, problems, sampling.df
        )

    def _joint(self) -> Covariance:
        """A level without any covariance is blind in every direction; the others stay usable."""
        each, (count, p) = [part.covariance for part in self.parts], self.coefs.shape
        known = [k for k, one in enumerate(each) if not np.isnan(one.matrix).any()]
        matrix = np.zeros((count * p, count * p))
        if self.setup.kind == "bootstrap":
            matrix = np.nan_to_num(self._of_draws().matrix)
        elif known:
            levels: Any = [self.parts[k].variation for k in known]
            if not all(isinstance(level, Linearisation) for level in levels):
                raise ValueError(
                    f"cov_type={self.setup.kind!r} has no covariance across levels; fit with the "
                    "default cov_type, or 'bootstrap'."
                )
            found = sandwich(levels, self.setup).matrix
            if self.setup.kind == "hac" and self.setup.options.get("maxlags") is None:
                # Each level chooses its own lags, so that it has the errors it would have alone.
                found = with_blocks(found, [each[k].matrix for k in known], self.design.whitener)
            places = np.arange(count * p).reshape(count, p)[known].ravel()
            matrix[np.ix_(places, places)] = found
        blind = [one.blind if k in known else self.design.whitener for k, one in enumerate(each)]
        blocks = block_diag(*(np.empty((p, 0)) if b is None else b for b in blind))
        return Covariance(matrix, df=each[0].df, blind=blocks if blocks.size else None)

    @property
    def _terms(self) -> FloatArray | None:
        return None if self.design.conditioner.root is None else self.design.terms

    def _doubts(self, covariance: Covariance) -> tuple[str, ...]:
        """Explain standard errors that came out undefined, or zero up to rounding."""
        names, terms = np.array(self.design.names), self._terms
        errors = covariance.errors(terms, self.whitener)
        sizes = np.abs(self.coefs[0]) if terms is None else np.abs(terms) @ np.abs(self.coefs[0])
        reasons = {
            "undefined: too few rows bear on them (a level with one row, say), or those rows "
            "are tied. Another cov_type may be able to estimate them": np.isnan(errors),
            "zero: the fit is perfect there, or the response has many ties. Tests that use "
            "them mean nothing": errors <= 1e-15 * sizes,
        }
        return tuple(
            f"The standard errors of {', '.join(names[which][:8])} are {reason}."
            for reason, which in reasons.items()
            if which.any()
        )

    @property
    def df_resid(self) -> int:
        """The number of rows in the final fit less the number of coefficients."""
        return self.design.df_resid - getattr(self.estimators[0], "deleted", 0)

    @property
    def df(self) -> int:
        """The degrees of freedom of t and F."""
        return self.parts[0].covariance.df or self.df_resid

    def errors(self, rows: FloatArray | None) -> FloatArray:
        """Return the standard errors of ``rows @ coef`` within each level, a row a level."""
        return np.array([part.covariance.errors(rows, part.whitener) for part in self.parts])

    @cached_property
    def standard_errors(self) -> FloatArray:
        """Those of the reported coefficients, a row a level."""
        return self.errors(self._terms)
