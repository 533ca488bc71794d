"""The results that every linear model shares, at one level."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Literal, TypeVar, cast

import numpy as np
import pandas as pd

from robustquant.arguments import Data, Interval, VariableLabels
from robustquant.arrays import BoolArray, FloatArray
from robustquant.data.reading.array_input import MatrixEncoder
from robustquant.data.rows import label
from robustquant.data.terms import Names, shown_terms
from robustquant.exceptions import ConvergenceWarning, warn
from robustquant.inference import Doubt, Estimator, Inference, LevelEstimator
from robustquant.inference.contract import LevelRecord, Record
from robustquant.inference.doubts import worded
from robustquant.inference.setup import setup_state
from robustquant.lazy import is_lazy, together
from robustquant.options import OWN_INTERVALS, Default, check_choice, check_level
from robustquant.output.tables import FactTable, Summary, Table, without_noise
from robustquant.results import summaries
from robustquant.results.analysis import Analysis
from robustquant.results.bootstrap import INTERVALS
from robustquant.results.hypotheses import coefficient_table, other_intervals
from robustquant.results.inferred import Inferred
from robustquant.results.influence.deletion import Subject
from robustquant.results.influence.subjects import linear_subject
from robustquant.results.labelling import Naming, labelled
from robustquant.results.maketables import MakeTables, come_before_statsmodels
from robustquant.results.one_fit import ComparedFit, OneFit
from robustquant.results.own_intervals import intervals_note, warn_of_all_doubts
from robustquant.results.plots.fits import plot_fit
from robustquant.results.result import ModelLike
from robustquant.results.summaries import Report
from robustquant.results.without_rows import findings
from robustquant.results.wording import HIDDEN_DOUBTS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

E = TypeVar("E", bound=Estimator[Record], covariant=True)
L = TypeVar("L", bound=LevelEstimator[LevelRecord], covariant=True)


class Results(Inferred, OneFit, MakeTables, Generic[E]):
    """A fitted linear model.

    Values are labelled by term and by the data's own index; plain arrays in give plain
    arrays out. The covariance is computed when something first needs it.
    """

    def __init__(self, model: ModelLike, inference: Inference) -> None:
        self.model = model
        self._inference = inference
        self._estimator = cast(E, inference.first)
        self._design = inference.design
        for doubt in self._fit_warnings():
            warn(doubt, ConvergenceWarning)
        come_before_statsmodels()

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values: from Student's t, unless the fit has other ``intervals``."""
        come_before_statsmodels()  # maketables asks for this, and may be newer than the fit
        return super().pvalues

    # A family adds its own statistics, and says what to show of them. It overrides nothing else.

    _title: ClassVar[str]
    #: The key of q among the options, for families that have one.
    _level_name: ClassVar[str] = ""
    #: What a plot calls the rows of ``_outliers``.
    _marked_rows: ClassVar[str] = "outliers"

    #: The most rows for which a refit without each takes no more than a few seconds.
    _exact_rows: ClassVar[int] = 2000

    #: The cached properties that need the rows. On partitions they share their passes, and a
    #: saved result holds their values.
    _figures: ClassVar[tuple[str, ...]] = ()

    def _options(self) -> dict[str, Any]:
        return {}

    def _mild_doubts(self) -> list[Doubt]:
        """Return those that are told in tables alone, among the cautions, and are no warning."""
        return []

    def _statistics(self) -> dict[str, Any]:
        return {}

    def _notes(self) -> list[str]:
        return []

    def _cautions(self) -> list[str]:
        """Return the notes that ``compare`` repeats too."""
        return []

    def _more_tables(self, shown: list[int]) -> list[Table]:
        """Return the tables after the coefficients, of which these are shown."""
        return []

    def _outliers(self) -> BoolArray | None:
        return None

    def _convergence_note(self) -> str:
        return "The solver did not converge; the coefficients may not be the optimum."

    def _fit_warnings(self) -> list[str]:
        return [] if self.converged else [self._convergence_note()]

    # The fit

    @cached_property
    def _analysis(self) -> Analysis:
        return Analysis(self._inference)

    @cached_property
    def _params(self) -> FloatArray:
        return self._estimator.params

    @property
    def params(self) -> pd.Series:
        return self._label_terms(self._params)

    @property
    def _level(self) -> float | None:
        return self._estimator.level

    @property
    def converged(self) -> bool:
        return bool(self._estimator.fit.converged)

    @property
    def resid(self) -> pd.Series:
        unused = self._design.unused
        others = unused and unused.y - self._analysis.at(unused.X)[:, 0]
        return self._design.label_rows(self._estimator.fit.residuals, others)

    def predict(
        self, new: Data | None = None, *, exog: Data | None = None, transform: bool = True
    ) -> pd.Series:
        """Return the fitted value at new rows, or at the training rows.

        Parameters
        ----------
        new : DataFrame, dict or array_like, optional
            The columns that the formula uses, or rows like those of ``X``. An
            incomplete row gives NaN.
        exog : optional
            The same, under its statsmodels name.
        transform : bool
            False takes ``new`` as rows of the design, as in statsmodels.
        """
        new = exog if new is None else new
        if transform or new is None:
            return super().predict(new)
        if self._design.effects is not None:
            raise ValueError("transform=False leaves no way to name the absorbed levels.")
        if self._design is not self._estimator.model_design:
            raise self._not_offered("predict(transform=False)")
        X, index = MatrixEncoder(len(self._params), None).encode(new)
        return label(self._analysis.at(X)[:, 0], index)

    # Inference

    def _limits(self, alpha: float, method: str) -> FloatArray:
        inference = self._inference
        known = ["t", "adjusted"]
        if inference.resamples:
            known += INTERVALS
        if self._estimator.has_rank_scores:
            known.append("rank")
        if check_choice("method", method, known) == "t":
            if not isinstance(method, Default):
                warn_of_all_doubts(inference)
            return self._analysis.table.conf_int(alpha, cast(Literal["t"], method))
        if method == "adjusted":
            margins = inference.adjusted_intervals().margins(alpha)
            return self._params[:, None] + np.outer(margins, [-1, 1])
        if method == "rank":
            return self._params[:, None] + inference.rank_margins(alpha)
        return self._draws_of(inference.parts)._limits(check_level(alpha, "alpha"), method)

    def _subject(self) -> Subject:
        return linear_subject(self._inference, self._exact_rows)

    # Presentation

    def _needs(self) -> list[Callable[[], object]]:
        """Return what a summary will ask of lazy rows."""
        if not is_lazy(self._design.y):
            return []
        figures = [partial(getattr, self, name) for name in self._figures]
        return [lambda: self._inference.estimate, *figures]

    def _report(self, chosen: Iterable[int] | None = None) -> Report:
        """Gather what a table says, if it lists the ``chosen`` coefficients; by default all."""
        together(*self._needs())
        design = self._design
        errors = self._inference.standard_errors[0]
        covariance = self._inference.covariance
        heading, counts = summaries.heading(self.model, design)
        heading |= self._options() | summaries.absorbed(design) | {"Covariance Type": self.cov_type}
        counts |= {"Df Residuals": self.df_resid, "Df Model": self.df_model}
        cautions = [
            *self._inference.setup.sampling.doubts,
            *self._fit_warnings(),
            *self._cautions(),
            *summaries.dynamic_panel_note(design),
        ]
        doubts = self._inference.open_doubts
        shown = range(len(errors)) if chosen is None else list(chosen)
        problems = worded(doubt for doubt in doubts if doubt.concerns(shown))
        intervals = intervals_note(self._inference)
        warnings = [*design.doubts, *design.omitted.notes, *cautions, *problems, *intervals]
        notes = [*design.notes, *cautions, *summaries.column_notes(design)]
        notes += [*problems, *covariance.notes, *intervals, *self._notes()]
        if len(problems) < len(worded(doubts)):
            warnings.append(HIDDEN_DOUBTS)
            notes.append(HIDDEN_DOUBTS)
        params = without_noise(self._params, errors)
        statistics = self._statistics()
        return Report(
            self._title,
            heading,
            self._level_name,
            counts,
            statistics,
            notes,
            params,
            errors,
            warnings,
        )

    def _comparison(self) -> ComparedFit:
        heading = summaries.heading(self.model, self._design)[0] | self._options()
        mild = [] if is_lazy(self._design.y) else self._mild_doubts()
        return (
            super()
            ._comparison()
            ._replace(
                model=heading["Model"],
                warnings=lambda shown: self._report(shown).warnings,
                inference=self._inference,
                doubts=[*self._inference.open_doubts, *mild],
            )
        )

    def summary(
        self,
        yname: str | None = None,
        xname: list[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        *,
        terms: Names = None,
        drop: Names = None,
        method: Interval = OWN_INTERVALS,
        labels: VariableLabels = None,
    ) -> Summary:
        """Return the table to print; it has ``as_text``, ``as_latex`` and ``save``.

        Parameters
        ----------
        yname, xname, title : optional
            Replace the name of the response, the names of the terms, and the title.
        alpha : float
            One minus the coverage of the intervals.
        terms, drop : str or list of str, optional
            What to list, in this order, and what to leave out. A name is that of a coefficient,
            of a term such as ``"C(id)"``, or else of a variable, for all terms that read it.
        method : str
            The kind of interval, as for ``conf_int``.
        labels : dict or bool, optional
            What to call the variables, terms or coefficients; see :doc:`/tables`.
        """
        if not isinstance(yname, str | None):
            raise TypeError(f"yname must be a string; did you mean alpha={yname!r}?")
        check_level(alpha, "alpha")
        chosen, hidden = shown_terms(self._design, terms, drop)
        report = self._report(chosen)
        frame = self.summary_frame(alpha)
        # Rounding shows beside all coefficients, and might not beside the chosen ones.
        frame["coef"] = report.params
        more = self._more_tables(chosen)
        if not isinstance(method, Default):
            frame[["ci_lower", "ci_upper"]] = self._limits(alpha, method)
            if method != self._inference.intervals:
                hidden = [*other_intervals(method, self._inference.intervals != "t"), *hidden]
        frame = frame.iloc[chosen].set_axis(summaries.shown_as(list(frame.index), chosen, xname))
        left = report.heading | report.counts
        if yname:
            left["Dep. Variable"] = yname
        # The coefficients stay second, where statsmodels scripts look for them.
        coefficients = coefficient_table(frame, alpha, "Parameter Estimates" if more else "")
        tables = [FactTable.from_facts(left, report.statistics), coefficients, *more]
        found = Summary(title or report.title, tables, [*hidden, *report.notes])
        return labelled(found, self._design, labels, terms, [self._inference])

    def plot(
        self, alpha: float = 0.05, ax: Axes | None = None, *, labels: VariableLabels = None
    ) -> Figure:
        """Draw the fit and its confidence band over the data.

        With more than one predictor, draw residuals against fitted values.
        """
        name = self._name if self._level is None else f"{self._kind} {self._level:g}"
        naming = Naming.of_design(self._design, labels)
        outliers = self._outliers()
        return plot_fit(self._analysis, name, outliers, alpha, ax, self._marked_rows, naming)

    @property
    def _kind(self) -> str:
        """What a plot calls the levels."""
        return self._level_name.lower()

    @property
    def _name(self) -> str:
        name = type(self.model).__name__
        return name if self._level is None else f"{name} q={self._level:g}"

    def __repr__(self) -> str:
        pairs = zip(self._design.names[:6], self._params, strict=False)
        listed = [f"{name}={value:.6g}" for name, value in pairs]
        if len(self._params) > 6:
            listed.append("...")
        return f"<{self._name}: {', '.join(listed)}; see .summary()>"

    def _state(self) -> tuple[str, dict[str, Any]]:
        setup = self._inference.setup
        used = self._inference.used
        state = {
            "estimate": vars(self._estimator.fit),
            "covariance": setup_state(setup),
            # Draws are kept because numpy may change its random streams.
            "draws": vars(self._inference.draws) if used.cov.resamples else None,
        }
        if setup.options.get("auto"):
            state["chosen"] = setup_state(used)
        if is_lazy(self._design.y):
            state |= findings(self, self._inference, self._figures)
        return "fit", state


class ResultsAtLevel(Results[L]):
    """The results of a family that has levels, at one of them."""

    _level_name = "Quantile"

    @property
    def q(self) -> float:
        """The level."""
        return self._estimator.level

    def _options(self) -> dict[str, Any]:
        return {self._level_name: f"{self.q:g}"}
