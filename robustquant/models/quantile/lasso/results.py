"""A penalised fit at one level, and at several."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypedDict, Unpack

import numpy as np
import pandas as pd

from robustquant.arguments import Bandwidth, CovKwds, Data, Kernel, QuantileCov, VariableLabels
from robustquant.arrays import FloatArray
from robustquant.data import Design
from robustquant.data.assembly import with_columns
from robustquant.data.chosen_columns import ChosenEncoder
from robustquant.data.limits import any_width
from robustquant.data.sparse_columns import dense
from robustquant.data.terms import Names, shown_names
from robustquant.exceptions import ConvergenceWarning, warn
from robustquant.models.quantile.check_loss import UNCERTIFIED
from robustquant.models.quantile.lasso.penalties import LassoFit
from robustquant.models.quantile.linear import QuantReg
from robustquant.models.quantile.linear.model import Vcov
from robustquant.models.quantile.linear.results import QuantileResults
from robustquant.output.plots import penalties as plots
from robustquant.output.plots.canvas import grid
from robustquant.output.tables import FactTable, Summary, Table, column, number
from robustquant.results.coefficients import by_level
from robustquant.results.distributions.quantiles import CurveQuantiles
from robustquant.results.influence.deletion import Subject
from robustquant.results.influence.tangent import tangent_subject
from robustquant.results.labelling import labelled
from robustquant.results.one_fit import ComparedFit, OneFit
from robustquant.results.summaries import heading

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from robustquant.models.quantile.lasso.model import LassoQuantReg

_TITLE = "Penalised Quantile Regression Results"
_NO_ERRORS = (
    "The coefficients are shrunk and selected, so they have no standard errors. At one level, "
    "refit() gives the plain fit on the chosen terms."
)
_AFTER_SELECTION = (
    "The terms were selected on these same rows. The standard errors and p-values ignore that, and "
    "so overstate the evidence."
)


class RefitOptions(TypedDict, total=False):
    """The arguments of ``QuantReg.fit`` that choose its standard errors."""

    cov_type: QuantileCov | None
    cov_kwds: CovKwds | None
    vcov: Vcov | None
    kernel: Kernel | None
    bandwidth: Bandwidth | None


def _at(design: Design, new: Any, params: FloatArray) -> tuple[FloatArray, pd.Index | None]:
    with any_width():
        X, index = design.encode(new)
    return X @ params, index


class LassoResults(OneFit):
    """A penalised quantile regression at one level."""

    model: LassoQuantReg

    _reason = _NO_ERRORS

    def __init__(
        self, model: LassoQuantReg, fit: LassoFit, choice: dict[str, Any] | None = None
    ) -> None:
        self.model = model
        self._fit = fit
        self._choice = choice
        self._design = model.design
        if not fit.converged:
            warn(UNCERTIFIED, ConvergenceWarning)

    @property
    def q(self) -> float:
        """The level."""
        return self._fit.q

    @property
    def _level(self) -> float:
        return self.q

    @property
    def df_model(self) -> int:
        """The number of selected terms, less one for a constant."""
        return sum(j != self._design.constant for j in self._kept.tolist())

    @property
    def df_resid(self) -> int:
        """The number of rows less the number of selected terms."""
        return self.nobs - len(self._kept)

    @property
    def lam(self) -> float:
        """The penalty, as given or as chosen."""
        return self._fit.lam

    @property
    def params(self) -> pd.Series:
        """All coefficients; those that were not chosen are exactly zero."""
        return self._design.label_terms(self._fit.params)

    @property
    def selected(self) -> list[str]:
        """The terms that are not zero, and the unpenalised ones."""
        return [self._design.names[j] for j in self._kept]

    @property
    def _kept(self) -> np.ndarray:
        return np.flatnonzero(
            (self._fit.params != 0) | (self._fit.weights == 0) & self.model.unpenalised
        )

    @property
    def penalty_weights(self) -> pd.Series:
        """The fit minimises ``loss + lam * sum(penalty_weights * abs(params))``."""
        return self._design.label_terms(self._fit.weights)

    @property
    def loss(self) -> float:
        """The weighted mean of the check losses."""
        return self._fit.loss

    @property
    def objective(self) -> float:
        """The loss plus the penalty."""
        return self._fit.objective

    @property
    def converged(self) -> bool:
        """Whether the optimum was certified."""
        return self._fit.converged

    @property
    def selection(self) -> pd.DataFrame:
        """If ``lam`` was chosen: the number of ``terms`` and the criterion at each value tried."""
        if self._choice is None:
            raise self._not_offered(
                "selection", "lam was given, not chosen; pass lam='cv' or 'bic'."
            )
        return pd.DataFrame(self._choice["table"]).set_index("lam")

    def _at(self, new: Data | None) -> tuple[FloatArray, pd.Index | None]:
        values, index = _at(self._design, new, self._fit.params)
        return values[:, None], index

    def refit(self, **options: Unpack[RefitOptions]) -> QuantileResults:
        """Return the plain fit on the ``selected`` terms; ``options`` go to ``QuantReg.fit``."""
        design = self._design
        kept = self._kept
        encoder = ChosenEncoder(design.encoder, kept.tolist())
        with any_width():
            chosen = with_columns(design, lambda y, X: (y, X[:, kept]), self.selected)
        chosen = replace(chosen, encoder=encoder, doubts=(*design.doubts, _AFTER_SELECTION))
        return QuantReg._of_design(chosen).fit(self.q, **options)

    def _subject(self) -> Subject:
        """The selection is held, so influence is that on the chosen terms."""
        design = self._design
        if not len(self._kept):
            raise ValueError("No term was selected, so there is none to influence. Lower lam.")
        columns = dense(design.columns[:, self._kept])
        fitted = columns @ self._fit.params[self._kept]
        return tangent_subject(design, self.q, fitted, columns, self.selected)

    def _facts(self) -> tuple[dict[str, Any], dict[str, Any], list[str]]:
        """Return what holds at any level, this level's figures, and its notes."""
        design = self._design
        model = self.model
        choice = self._choice
        shared, counts = heading(model, design)
        shared["Penalty"] = f"{model.penalty}, standardized" if model.standardize else model.penalty
        counts["Terms offered"] = len(design.names)
        own = {"lam": self.lam, "Terms chosen": len(self._kept), "Mean check loss": self.loss}
        notes = design.notes
        if not self.converged:
            notes.append(UNCERTIFIED)
        notes.append(_NO_ERRORS)
        if choice is not None:
            notes.append(f"lam was chosen by {choice['by']}.")
            if self.lam == choice["table"]["lam"][-1] < choice["table"]["lam"][0]:
                notes.append("It is the least that was tried, so a smaller one may do better.")
        return shared | counts, own | {"Objective": self.objective}, notes

    def _comparison(self) -> ComparedFit:
        estimates = pd.DataFrame({0: self.summary_frame()["coef"], 1: np.nan, 2: 1.0})
        return ComparedFit(estimates, type(self.model).__name__, has_errors=False)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the ``coef`` of each selected term; there is no interval for ``alpha`` to set."""
        return pd.DataFrame({"coef": self._fit.params[self._kept]}, self.selected)

    def summary(
        self, *, terms: Names = None, drop: Names = None, labels: VariableLabels = None
    ) -> Summary:
        """Return the table of the selected terms; ``terms`` and ``drop`` are as for any fit."""
        shared, own, notes = self._facts()
        shown, hidden = shown_names(self._design, terms, drop, self.selected)
        penalised = np.where(self.model.unpenalised[self._kept], "no", "yes")
        frame = self.summary_frame().assign(penalised=penalised).loc[shown]
        facts = FactTable.from_facts(shared, {"Quantile": f"{self.q:g}", **own})
        found = Summary(_TITLE, [facts, Table.from_frame(frame)], notes + hidden)
        return labelled(found, self._design, labels, terms)

    def plot(self, ax: Axes | None = None) -> Figure:
        """Draw the criterion against ``lam`` if that was chosen, and otherwise the coefficients."""
        if self._choice is not None:
            return plots.criterion(self.selection, self.lam, ax)
        own = self.summary_frame()["coef"] * self.model.deviations[self._kept]
        return plots.effects(own[self.model.deviations[self._kept] > 0], ax)

    def __repr__(self) -> str:
        counts = f"{len(self._kept):,} of {len(self._design.names):,} terms"
        return f"<LassoQuantReg q={self.q:g}: lam={self.lam:.4g}, {counts}; see .summary()>"

    def _state(self) -> tuple[str, dict[str, Any]]:
        return "fit", {"estimate": vars(self._fit), "choice": self._choice}


class LassoLevels(CurveQuantiles[LassoResults]):
    """Penalised fits at several levels, each with its own terms. ``res[0.5]`` is one of them.

    They also give the conditional distribution of the response; see :doc:`/distribution`.
    """

    model: LassoQuantReg

    _reason = _NO_ERRORS

    @property
    def lam(self) -> pd.Series:
        """The penalty at each level."""
        return self._gather("lam")

    @property
    def objective(self) -> pd.Series:
        """The loss plus the penalty at each level."""
        return self._gather("objective")

    def _at(self, new: Data | None) -> tuple[FloatArray, pd.Index | None]:
        return _at(self._design, new, self.params.to_numpy())

    @property
    def _coefficient_count(self) -> float:
        return max(float(np.mean([len(fit.selected) for fit in self])), 1.0)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the ``coef`` of each level's selected terms."""
        return self._stack(LassoResults.summary_frame).rename_axis(["q", "term"])

    def plot(self) -> Figure:
        """Draw each level's ``plot`` in a panel of its own."""
        figure, axes = grid(len(self.q))
        for fit, ax in zip(self, axes, strict=True):
            fit.plot(ax)
            ax.set_title(f"q={fit.q:g}")
        return figure

    def summary(
        self, *, terms: Names = None, drop: Names = None, labels: VariableLabels = None
    ) -> Summary:
        """Return the terms that any level selected; the arguments are as for one level."""
        each = [fit._facts() for fit in self]
        params = self.params
        header = ["", *(f"q={q:g}" for q in self.q)]
        shown, hidden = shown_names(self._design, terms, drop, params.index[params.any(axis=1)])
        texts = [column([float(v) or "." for v in params.loc[shown, q]]) for q in self.q]
        rows = [list(row) for row in zip(shown, *texts, strict=True)]
        footer = [[name, *(number(own[name]) for _, own, _ in each)] for name in each[0][1]]
        shared = list(each[0][0].items())
        facts = FactTable.from_facts(dict(shared[:3]), dict(shared[3:]))
        notes = [
            "A dot is a term that was not chosen.",
            *hidden,
            *by_level([one[2] for one in each], self.q),
        ]
        found = Summary(_TITLE, [facts, Table(header, rows + footer, breaks=(len(rows),))], notes)
        return labelled(found, self._design, labels, terms)
