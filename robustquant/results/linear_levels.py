"""The results that every linear model shares, at several levels."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, TypeVar, cast

import numpy as np
import pandas as pd

from robustquant.arguments import Data, Interval, VariableLabels
from robustquant.arrays import FloatArray
from robustquant.data.rows import label
from robustquant.data.terms import Names, shown_terms
from robustquant.inference import Inference
from robustquant.lazy import is_lazy, together
from robustquant.options import OWN_INTERVALS, Default
from robustquant.output.plots import regression as plots
from robustquant.output.tables import Summary
from robustquant.results.analysis import Analysis
from robustquant.results.crossing import count_crossed
from robustquant.results.hypotheses import HypothesisTest, Prediction
from robustquant.results.inferred import Inferred, Linearised
from robustquant.results.labelling import Naming, labelled
from robustquant.results.levels import Levels
from robustquant.results.linear import Results, ResultsAtLevel
from robustquant.results.plots.fan import Fan
from robustquant.results.plots.fits import least_squares_params, panel_terms
from robustquant.results.restrictions import slope_restrictions
from robustquant.results.stars import Stars
from robustquant.results.summaries import Lines, shown_as, summarise_levels
from robustquant.results.without_rows import covariance_state

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

R = TypeVar("R", bound=ResultsAtLevel[Any])


class LevelResults(Inferred, Levels[R]):
    """Linear fits at several levels, with inference across them.

    ``res[0.5]`` is the ordinary result at one level, and iterating gives the results in
    the order of ``q``. Tables have a column a level.
    """

    #: Whether least squares on the same columns is a fair reference in a plot.
    _beside_ols: ClassVar[bool] = True

    def __init__(self, fits: Sequence[R], inference: Inference) -> None:
        super().__init__(fits)
        self._inference = inference

    @cached_property
    def _analysis(self) -> Analysis:
        return Analysis(self._inference, self.q)

    @property
    def resid(self) -> pd.DataFrame:
        if not is_lazy(self._design.y):
            return super().resid
        residuals = [one.fit.residuals for one in self._inference.estimators]
        return label(np.column_stack(residuals), None, self._keys)

    def _pick(self, q: float) -> FloatArray:
        self._inference.check_size()
        return super()._pick(q)

    def test_equal_slopes(self, terms: Names = None) -> HypothesisTest:
        """Test that the slopes are the same at all levels, as under homoskedastic errors.

        ``terms`` are the coefficients to compare; by default all but the constant.
        """
        if len(self) < 2:
            raise ValueError("The test needs at least two levels.")
        steps = np.diff([self._pick(self.q[k]) for k in self._inference.spanning], axis=0)
        rows = np.kron(steps, slope_restrictions(self._design, terms))
        return _across(
            self._analysis, "Test of equal slopes", "the slopes are equal at all levels", rows
        )

    def test_symmetry(self) -> HypothesisTest:
        """Test that ``b(q) + b(1 - q) = 2 b(0.5)`` for every pair of levels fitted."""
        lower = [q for q in self.q if q < 0.5 and 1 - q in self]
        if not lower:
            raise ValueError("The test needs a pair of levels q and 1 - q, such as 0.25 and 0.75.")
        if 0.5 not in self:
            return cast(_LevelModel, self.model)._with_level(self._inference, 0.5).test_symmetry()
        across = [self._pick(q) + self._pick(1 - q) - 2 * self._pick(0.5) for q in lower]
        rows = np.kron(across, self._free_directions())
        return _across(self._analysis, "Test of symmetry", "the errors are symmetric", rows)

    def _free_directions(self) -> FloatArray:
        """Return the combinations of coefficients in which asymmetry can show independently."""
        return np.linalg.inv(self._design.whitener)

    def _beside(self) -> dict[str, Results[Any]]:
        """Return other fits that the summary shows after the levels."""
        return {}

    def summary(
        self,
        title: str | None = None,
        *,
        terms: Names = None,
        drop: Names = None,
        labels: VariableLabels = None,
        stars: bool | float | Sequence[float] = False,
        xname: list[str] | None = None,
    ) -> Summary:
        """Return the levels side by side.

        ``stars`` is as for :func:`robustquant.compare`, and the other arguments as for one level.
        """
        chosen, hidden = shown_terms(self._design, terms, drop)
        self._prefetch()
        self._analysis.prepare()
        fits = {f"q={q:g}": fit for q, fit in self._fits.items()} | self._beside()
        reports = {name: fit._report(chosen) for name, fit in fits.items()}
        marks = Stars.read(stars)
        pvalues = np.column_stack([fit.pvalues for fit in fits.values()]) if marks else None
        lines = Lines(shown_as(self._design.names, chosen, xname), chosen, marks, pvalues)
        found = summarise_levels(self._analysis, reports, lines, self._crossed, title, hidden)
        return labelled(found, self._design, labels, terms, self._inference.parts)

    def _prefetch(self) -> None:
        """Let all that a summary asks of lazy rows share its passes."""
        together(*(need for fit in self for need in fit._needs()), lambda: self._crossed)

    @cached_property
    def _crossed(self) -> int:
        return count_crossed(self._at(None)[0][:, np.argsort(self.q)])

    def plot(
        self,
        terms: Names = None,
        alpha: float = 0.05,
        simultaneous: bool = False,
        *,
        drop: Names = None,
        method: Interval = OWN_INTERVALS,
        labels: VariableLabels = None,
    ) -> Figure:
        """Draw each coefficient against the level, with its band and the OLS value.

        Parameters
        ----------
        terms, drop, labels : optional
            As for ``summary``. Without ``terms``, at most 12 are drawn: those of the terms with
            the fewest columns.
        alpha, simultaneous, method
            As for ``conf_int``.
        """
        names = self._design.names
        chosen, remark = panel_terms(self._design, terms, drop)
        ols = (
            least_squares_params(self._design) if self._beside_ols else np.full(len(names), np.nan)
        )
        limits = self.conf_int(alpha, method, simultaneous).to_numpy().reshape(len(self), -1, 2)
        label = Naming.of_design(self._design, labels, terms).in_plot
        params = self._analysis.params
        panels = [(label(names[j]), params[:, j], limits[:, j], ols[j]) for j in chosen]
        band = f"{100 * (1 - alpha):g}% {'simultaneous' if simultaneous else 'pointwise'} band"
        kinds = {part.intervals for part in self._inference.parts}
        if not (simultaneous or isinstance(method, Default)):
            kinds = {method}
        if kinds != {"t"}:
            band += f" ({' or '.join(sorted(kinds))})"
        return plots.coefficients(np.array(self.q), panels, band, self._first._kind, remark)

    def _fan(self) -> Fan:
        return Fan.of(self._analysis)

    def plot_fan(
        self,
        rearrange: bool = False,
        ax: Axes | None = None,
        *,
        x: str | None = None,
        at: Mapping[str, Any] | None = None,
        by: str | None = None,
        labels: VariableLabels = None,
    ) -> Figure:
        """Draw the fitted curves against one variable, over the data as they are.

        Parameters
        ----------
        rearrange : bool
            Put the curves in order where they cross.
        ax : Axes, optional
            Where to draw.
        x : str, optional
            The variable on the axis; by default the first measurement.
        at : dict, optional
            Values of the other variables. The rest are held at their medians, or their commonest
            categories, as the title says.
        by : str, optional
            A factor, absorbed or not, each of whose categories gets a panel with its own rows.
        labels : dict or bool, optional
            As for ``summary``.
        """
        fan = replace(self._fan(), label=Naming.of_design(self._design, labels).in_plot)
        return fan.draw(self.q, self._first._kind, rearrange, ax, x, at, by)

    def _state(self) -> tuple[str, dict[str, Any]]:
        if not is_lazy(self._design.y):
            return super()._state()
        self._prefetch()
        covariance = covariance_state(self._inference.estimate)
        joint = {"covariance": covariance, "figures": {"_crossed": self._crossed}}
        kind, state = super()._state()
        return kind, state | {"joint": joint}


class LinearisedLevels(Linearised, LevelResults[R]):
    """Fits that are not linear in their coefficients; each level has derivatives of its own."""

    _beside_ols = False

    @property
    def df_model(self) -> int:
        return self._first.df_model

    def get_prediction(self, new: Data | None = None, *, exog: Data | None = None) -> Prediction:
        return Levels.get_prediction(self, new, exog=exog)

    def test_symmetry(self) -> HypothesisTest:
        """Not offered, since the fit is not a plane in fixed columns."""
        raise self._not_offered("test_symmetry")


class _LevelModel(Protocol):
    def _with_level(self, inference: Inference, q: float) -> LevelResults[Any]: ...


def _across(analysis: Analysis, name: str, null: str, rows: FloatArray) -> HypothesisTest:
    """Test with the degrees of freedom of R's ``anova.rq``, unless the covariance has its own."""
    stacked = analysis.design.nobs * len(analysis.params) - len(rows)
    return analysis.wald(name, null, rows, analysis.inference.estimate.df or stacked)
