"""One model fitted at several levels."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from robustquant.arrays import FloatArray, Seed
from robustquant.base.bootstrap import Bootstrap
from robustquant.base.by_level import ByLevel, crossed_pairs, rearranged
from robustquant.base.hypotheses import Contrasts, HypothesisTest
from robustquant.base.model import Model
from robustquant.base.resampled import bootstrap_fits
from robustquant.base.results import Results
from robustquant.data.limits import check_cells
from robustquant.data.structure import sole_predictor
from robustquant.graphics import regression as plots
from robustquant.inference.covariance import Covariance, Linearisation
from robustquant.inference.sandwich import sandwich
from robustquant.inference.wald import sup_t_critical
from robustquant.options import check_choice, check_level
from robustquant.report import FactTable, Summary, Table, number
from robustquant.solvers.least_squares import least_squares

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

R = TypeVar("R", bound=Results[Any])


def _side_by_side(fits: Mapping[str, Results[Any]], statistics: list[str]) -> Table:
    rows = []
    for j, name in enumerate(next(iter(fits.values()))._design.names):
        rows.append([name, *(f"{number(fit._params[j])} " for fit in fits.values())])
        rows.append(["", *(f"({number(fit._coefficients.sd[j])})" for fit in fits.values())])
    facts = [fit._fit_facts() for fit in fits.values()]
    footer = [[name, *(f"{number(f.get(name, ''))} " for f in facts)] for name in statistics]
    return Table(["", *(f"{name} " for name in fits)], rows + footer, breaks=(len(rows),))


class LevelResults(ByLevel[R]):
    """Linear fits at several levels, with inference across them."""

    def _by_term(self, name: str) -> pd.DataFrame:
        values = np.column_stack([getattr(fit, name) for fit in self._fits])
        return pd.DataFrame(values, self._design.names, self._columns)

    def _stacked(self, frames: list[Any]) -> pd.DataFrame:
        return pd.concat(frames, keys=self._levels, names=["q", "term"])

    @property
    def params(self) -> pd.DataFrame:
        """The coefficients, terms by levels."""
        return self._by_term("params")

    @property
    def bse(self) -> pd.DataFrame:
        """The standard errors, terms by levels."""
        return self._by_term("bse")

    @property
    def tvalues(self) -> pd.DataFrame:
        """The t statistics, terms by levels."""
        return self._by_term("tvalues")

    @property
    def pvalues(self) -> pd.DataFrame:
        """The p-values, terms by levels."""
        return self._by_term("pvalues")

    @property
    def df_model(self) -> int:
        """The number of coefficients at one level, less one for a constant."""
        return self._fits[0].df_model

    @property
    def df_resid(self) -> int:
        """The number of rows less the number of coefficients at one level."""
        return self._fits[0].df_resid

    @property
    def cov_type(self) -> str:
        """The name of the covariance estimator."""
        return self._fits[0].cov_type

    @cached_property
    def _coefs(self) -> FloatArray:
        return np.array([fit._estimate.coef for fit in self._fits])

    def _at(self, X: FloatArray) -> FloatArray:
        check_cells(len(X) * len(self), f"{len(X):,} rows at {len(self):,} levels")
        return self._design.conditioner.apply(X) @ self._coefs.T

    def _values(self, new: Any) -> tuple[FloatArray, pd.Index | None]:
        X, index = self._design.encode(new)
        return self._at(X), index

    # Inference across levels

    def _asymptotic_joint(self) -> FloatArray:
        pulls = np.hstack([fit._linearise().pulls for fit in self._fits])
        return sandwich(Linearisation(pulls), self._fits[0]._choice, self._coefs.shape[1]).matrix

    def _check_joint_size(self) -> None:
        size = self._coefs.size
        rows = max(size, self.nobs * (self.cov_type in ("cluster", "hac")))
        check_cells(rows * size, f"The joint covariance of {size:,} coefficients")

    @cached_property
    def _joint(self) -> Covariance:
        self._check_joint_size()
        each = [fit._covariance for fit in self._fits]
        if self.cov_type == "bootstrap":
            draws = np.hstack([fit._resampled.draws.coefs for fit in self._fits])
            matrix = np.atleast_2d(np.cov(draws[~np.isnan(draws).any(axis=1)].T))
        else:
            matrix = self._asymptotic_joint()
        p = self._coefs.shape[1]
        # A level without any covariance is blind in every direction; the others stay usable.
        blind = [
            self._fits[0]._whitener if np.isnan(one.matrix).any() else one.blind for one in each
        ]
        blocks = block_diag(*(np.empty((p, 0)) if b is None else b for b in blind))
        return Covariance(
            np.nan_to_num(matrix), df=each[0].df, blind=blocks if blocks.size else None
        )

    @cached_property
    def _whitener(self) -> FloatArray:
        return np.kron(np.eye(len(self)), self._fits[0]._whitener)

    def cov_params(self) -> pd.DataFrame:
        """Return the joint covariance of all coefficients, labelled by level and term."""
        joint = self._joint
        rows = np.kron(np.eye(len(self)), self._design.terms)
        labels = pd.MultiIndex.from_product([self._levels, self._design.names], names=["q", "term"])
        return pd.DataFrame(joint.of(rows, self._whitener), labels, labels)

    def conf_int(
        self, alpha: float = 0.05, method: str = "t", simultaneous: bool = False
    ) -> pd.DataFrame:
        """Return lower and upper limits for each level and term.

        Parameters
        ----------
        alpha, method
            As for one level.
        simultaneous : bool
            Widen each term's intervals so that they hold at all levels at once (sup-t).
        """
        names = self._design.names
        if not simultaneous:
            limits = [np.asarray(fit.conf_int(alpha, method)) for fit in self._fits]
            return self._stacked([pd.DataFrame(part, names) for part in limits])
        check_choice("With simultaneous=True, method", method, ["t"])
        alpha, p, df = check_level(alpha, "alpha"), len(names), self._fits[0]._df
        matrix = self.cov_params().to_numpy()
        critical = np.array([sup_t_critical(matrix[j::p, j::p], alpha, df) for j in range(p)])
        margins = np.sqrt(np.diag(matrix)).reshape(-1, p) * critical
        return self._stacked(
            [
                pd.DataFrame({0: fit._params - margin, 1: fit._params + margin}, names)
                for fit, margin in zip(self._fits, margins, strict=True)
            ]
        )

    def bootstrap(
        self,
        reps: int = 999,
        method: str | None = None,
        groups: Any = None,
        block_length: int | None = None,
        seed: Seed = None,
        n_jobs: int = 1,
        progress: bool | None = None,
        *,
        time: Any = None,
    ) -> Bootstrap:
        """Bootstrap all levels on the same samples; the arguments are those for one level."""
        arguments = (reps, method, groups, block_length, seed, n_jobs, progress, time)
        return bootstrap_fits(self._fits, True, *arguments)

    def contrast(self, upper: float, lower: float) -> Contrasts:
        """Return each coefficient at the level ``upper`` less its value at ``lower``."""
        if self._position(upper) == self._position(lower):
            raise ValueError("A contrast needs two different levels.")
        self._check_joint_size()
        signs = np.eye(len(self))[self._position(upper)] - np.eye(len(self))[self._position(lower)]
        errors = self._joint.errors(np.kron(signs, self._design.terms), self._whitener)
        effect, names = self[upper]._params - self[lower]._params, pd.Index(self._design.names)
        title = f"Coefficients at q={upper:g} less those at q={lower:g}"
        return Contrasts(effect, errors, self._fits[0]._df, names, title=title)

    def _wald(self, name: str, null: str, across: FloatArray, within: FloatArray) -> HypothesisTest:
        rows = np.kron(across, within)
        df = self._joint.df or self.nobs * len(self) - len(rows)
        gaps = rows @ self._coefs.ravel()
        return HypothesisTest.wald(name, null, rows, gaps, self._joint, self._whitener, df)

    def test_equal_slopes(self, terms: str | list[str] | None = None) -> HypothesisTest:
        """Test that the slopes are the same at all levels, as under homoscedastic errors.

        Parameters
        ----------
        terms : str or list of str, optional
            The coefficients to compare; by default all but the constant.
        """
        if len(self) < 2:
            raise ValueError("The test needs at least two levels.")
        self._check_joint_size()
        steps = np.diff(np.eye(len(self)), axis=0)
        null = "the slopes are equal at all levels"
        return self._wald("Test of equal slopes", null, steps, self._fits[0]._slope_rows(terms))

    def test_symmetry(self) -> HypothesisTest:
        """Test that ``b(q) + b(1 - q) = 2 b(0.5)`` for every pair of levels fitted."""
        lower = [q for q in self._levels if q < 0.5 and 1 - q in self]
        if not lower:
            raise ValueError("The test needs a pair of levels q and 1 - q, such as 0.25 and 0.75.")
        if 0.5 not in self:
            median = self.model._fit_levels([0.5], self._fits[0]._choice)
            return type(self)([*self._fits, *median]).test_symmetry()
        self._check_joint_size()
        pick = np.eye(len(self))
        across = [
            pick[self._position(q)] + pick[self._position(1 - q)] - 2 * pick[self._position(0.5)]
            for q in lower
        ]
        within = np.linalg.inv(self._fits[0]._whitener)
        return self._wald("Test of symmetry", "the errors are symmetric", np.array(across), within)

    # Presentation

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the table of one level for all of them, labelled by level and term."""
        return self._stacked([fit.summary_frame(alpha) for fit in self._fits])

    def _summary_columns(self) -> dict[str, Results[Any]]:
        return {f"q={q:g}": fit for q, fit in zip(self._levels, self._fits, strict=True)}

    def summary(self, title: str | None = None) -> Summary:
        """Return the levels side by side, standard errors in parentheses."""
        first, columns = self._fits[0], list(self._summary_columns().items())
        per_table = math.ceil(len(columns) / math.ceil(len(columns) / 6))
        tables = [
            _side_by_side(dict(columns[start : start + per_table]), list(first._fit_facts()))
            for start in range(0, len(columns), per_table)
        ]
        levels_by_note: dict[str, list[float]] = {}
        for q, fit in zip(self._levels, self._fits, strict=True):
            for note in fit._all_notes():
                levels_by_note.setdefault(note, []).append(q)
        notes = ["Standard errors are in parentheses."] + [
            note if len(at) == len(self) else f"At q={', '.join(f'{q:g}' for q in at)}: {note}"
            for note, at in levels_by_note.items()
        ]
        crossed = crossed_pairs(self._at(self._design.X)[:, np.argsort(self._levels)]).any(axis=1)
        if crossed.any():
            notes.append(
                f"The fits cross at {crossed.sum():,} of the rows; see crossings() and "
                "predict(rearrange=True)."
            )
        options = {k: v for k, v in first._model_facts().items() if k != first._level_name}
        left = {**first._heading(None), **options, "Covariance Type": self.cov_type}
        heading = FactTable.from_facts(left, first._data_facts())
        return Summary(title or first._title, [heading, *tables], notes)

    def plot(
        self,
        terms: str | list[str] | None = None,
        alpha: float = 0.05,
        simultaneous: bool = False,
    ) -> Figure:
        """Draw each coefficient against the level, with its band and the OLS value.

        Parameters
        ----------
        terms : str or list of str, optional
            The coefficients to draw; by default all.
        alpha, simultaneous
            As for ``conf_int``.
        """
        design = self._design
        chosen = design.names if terms is None else [terms] if isinstance(terms, str) else terms
        ols = design.conditioner.to_params(least_squares(design.Z, design.y, design.weights))
        limits, params = self.conf_int(alpha, simultaneous=simultaneous), self.params
        panels = {
            check_choice("terms", term, design.names): (
                params.loc[term].to_numpy(),
                limits.xs(term, level="term").to_numpy(),
                ols[design.names.index(term)],
            )
            for term in chosen
        }
        band = f"{100 * (1 - alpha):g}% {'simultaneous' if simultaneous else 'pointwise'} band"
        return plots.coefficients(np.array(self._levels), panels, band)

    def plot_fan(self, rearrange: bool = False, ax: Axes | None = None) -> Figure:
        """Draw the fitted curves over the scatter, for a model with one predictor."""
        sole = sole_predictor(self._design)
        if sole is None:
            raise ValueError("plot_fan needs a model with one numeric predictor; use plot().")
        name, x, rows_at = sole
        grid = np.linspace(x.min(), x.max(), 200)
        figure, ax = plots.scatter(x, self._design.y, name, self._design.response, None, ax)
        curves = self._at(rows_at(grid))
        plots.fan(ax, grid, rearranged(curves, self._levels) if rearrange else curves, self._levels)
        return figure

    @classmethod
    def _from_state(cls, model: Model, state: dict[str, Any]) -> Self:
        return cls([model._restore("fit", part) for part in state["fits"]])
