"""The bridge between a fit and the bootstrap engine."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from robustquant.arrays import FloatArray
from robustquant.base.bootstrap import Bootstrap, describe_draws
from robustquant.base.choices import bootstrap_options
from robustquant.data import Design
from robustquant.inference.bootstrap import Draws, Refit, Resampler, bootstrap, jackknife
from robustquant.inference.covariance import Covariance
from robustquant.inference.resampling import Scheme


def resampler_for(
    design: Design, options: dict[str, Any], refit: Refit, width: int = 0
) -> Resampler:
    """Set up the engine with options from ``check_bootstrap``."""
    n, groups = len(design.y), None if options["groups"] is None else options["groups"][:, 0]
    groups = options.get("steps") if groups is None else groups
    scheme = Scheme(options["method"], n, groups, options["block_length"] or 1)
    return Resampler(refit, scheme, design.Z, design.whitener, options["seed"], width)


def _left_out(fits: list[Any], options: dict[str, Any]) -> FloatArray:
    design = fits[0]._design
    coefs = (jackknife(resampler_for(design, options, fit._refit())) for fit in fits)
    return np.hstack([design.conditioner.to_params(part) for part in coefs])


@dataclass(frozen=True, eq=False)
class Resampled:
    """One fit's draws. Fits that use the same options, seed included, share their samples."""

    draws: Draws
    options: dict[str, Any]

    @classmethod
    def run(cls, fit: Any, options: dict[str, Any]) -> Resampled:
        """Bootstrap ``fit``, with options from ``check_bootstrap``."""
        wild = options["method"] == "wild"
        refit = fit._wild_refit(options["groups"] is not None) if wild else fit._refit()
        resampler = resampler_for(fit._design, options, refit)
        draws = bootstrap(resampler, options["reps"], options["n_jobs"], options["progress"])
        return cls(draws, options)

    @classmethod
    def restore(cls, state: dict[str, Any], options: dict[str, Any]) -> Resampled:
        """Rebuild from stored draws."""
        return cls(Draws(**state), options)

    def covariance(self) -> Covariance:
        """Return the covariance of the draws that could be fitted."""
        coefs, groups = self.draws.coefs, self.options["groups"]
        fitted = coefs[~np.isnan(coefs).any(axis=1)]
        if len(fitted) < 2:
            return Covariance.undefined(coefs.shape[1], "no bootstrap draw could be fitted.")
        notes, problems = describe_draws(
            self.options, self.draws.repaired, len(coefs) - len(fitted)
        )
        df = None if groups is None else int(groups.max())
        return Covariance(np.atleast_2d(np.cov((fitted - fitted[0]).T)), notes, problems, df)

    @staticmethod
    def present(fits: list[Any], runs: list[Resampled], by_level: bool = False) -> Bootstrap:
        """Label the draws of one fit, or of several levels side by side."""
        design, options = fits[0]._design, runs[0].options
        names = pd.Index(design.names)
        if by_level:
            names = pd.MultiIndex.from_product([[f.q for f in fits], names], names=["q", "term"])
        return Bootstrap(
            np.concatenate([fit._params for fit in fits]),
            np.hstack([design.conditioner.to_params(run.draws.coefs) for run in runs]),
            names,
            design.labelled or by_level,
            options,
            runs[0].draws.repaired,
            partial(_left_out, fits, options),
        )


def bootstrap_fits(fits: list[Any], by_level: bool, *arguments: Any) -> Bootstrap:
    """Check the arguments of ``bootstrap()`` and run it on shared samples."""
    model = fits[0].model
    options = bootstrap_options(model.design, model._bootstrap_method, *arguments)
    runs = [Resampled.run(fit, options) for fit in fits]
    return Resampled.present(fits, runs, by_level)
