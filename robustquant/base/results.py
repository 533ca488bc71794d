"""The results that every linear model shares: the last layer, which shows and stores them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from robustquant.base.fitted import E
from robustquant.base.hypotheses import (
    coefficient_table,
)
from robustquant.base.inferred import Inferred
from robustquant.base.model import Model
from robustquant.base.resampled import Resampled
from robustquant.base.storage import Storable
from robustquant.data.structure import sole_predictor
from robustquant.graphics import regression as plots
from robustquant.inference.covariance import CovarianceChoice
from robustquant.report import FactTable, Summary, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


_MAKETABLES_STATISTICS = {
    "N": "nobs",
    "r2": "rsquared",
    "adj_r2": "rsquared_adj",
    "pseudo_r2": "prsquared",
    "rmse": "root_mse",
    "ll": "llf",
    "se_type": "cov_type",
}


class Results(Inferred[E], Storable):
    """A fitted linear model.

    Values are labelled by term and by the data's own index; plain arrays in give plain
    arrays out. The covariance is computed when something first needs it.
    """

    # A family sets these and overrides the methods under "What a family supplies".
    _title: ClassVar[str]
    _record: ClassVar[Any]
    #: What the summary calls q, for families that have one.
    _level_name: ClassVar[str] = ""

    # What a family supplies

    def _model_facts(self) -> dict[str, Any]:
        """Return the options that the summary shows on the left."""
        return {}

    def _fit_facts(self) -> dict[str, Any]:
        """Return the statistics that the summary shows on the right."""
        return {}

    def _notes(self) -> list[str]:
        return []

    def get_influence(self) -> Any:
        """Return the influence of each row on the fit."""
        raise NotImplementedError

    # Presentation

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return ``coef, std_err, t, p_value, ci_lower, ci_upper`` for each term."""
        return self._coefficients.summary_frame(alpha)

    def _data_facts(self) -> dict[str, Any]:
        design = self._design
        counts = {
            "Dropped (missing)": design.dropped,
            "Zero weight": 0 if design.idle is None else len(design.idle.y),
        }
        return {
            "No. Observations": self.nobs,
            **{name: count for name, count in counts.items() if count},
            "Df Residuals": self.df_resid,
            "Df Model": self.df_model,
        }

    def _heading(self, yname: str | None) -> dict[str, Any]:
        name = type(self.model).__name__ + " (weighted)" * (self._design.weights is not None)
        return {"Dep. Variable": yname or self._design.response, "Model": name}

    def _all_notes(self) -> list[str]:
        notes = [*self._design.doubts, *self._choice.options.get("doubts", ())]
        notes += [] if self.converged else [self._convergence_note()]
        if (condition := self._design.conditioner.condition) > 1e5:
            notes.append(
                f"The columns are nearly collinear (condition number {condition:.1e}), so single "
                "coefficients may mean little."
            )
        return [*notes, *self._covariance.problems, *self._covariance.notes, *self._notes()]

    def _tables(self, facts: Table, coefficients: Table) -> list[Table]:
        return [facts, coefficients]

    def summary(
        self,
        yname: str | None = None,
        xname: list[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> Summary:
        """Return the table to print; it has ``as_text``, ``as_html`` and ``as_latex``.

        Parameters
        ----------
        yname, xname, title : optional
            Replace the name of the response, the names of the terms, and the title.
        alpha : float
            One minus the coverage of the intervals.
        """
        if not isinstance(yname, str | None):
            raise TypeError(f"yname must be a string; did you mean alpha={yname!r}?")
        frame = self.summary_frame(alpha)
        if xname is not None:
            frame = frame.set_axis(list(xname))
        left = {**self._heading(yname), **self._model_facts(), "Covariance Type": self.cov_type}
        facts = FactTable.from_facts({**left, **self._data_facts()}, self._fit_facts())
        tables = self._tables(facts, coefficient_table(frame, alpha))
        return Summary(title or self._title, tables, self._all_notes())

    def plot(self, alpha: float = 0.05, ax: Axes | None = None) -> Figure:
        """Draw the fit and its confidence band over the data.

        With more than one predictor, draw residuals against fitted values.
        """
        design, residuals = self._design, self._estimate.residuals
        sole = sole_predictor(design)
        if sole is None:
            return plots.residuals(design.y - residuals, residuals, self._highlighted(), ax)
        name, x, rows_at = sole
        grid = np.linspace(x.min(), x.max(), 200)
        curve = self._prediction(rows_at(grid), None)
        figure, ax = plots.scatter(x, design.y, name, design.response, self._highlighted(), ax)
        band = curve.conf_int(alpha=alpha)
        plots.curve(ax, grid, curve.predicted_mean, self._label(), band, 1 - alpha)
        return figure

    def _highlighted(self) -> Any:
        """Return a mask of the rows that plots mark as outliers, or None."""
        return None

    def _label(self) -> str:
        q = getattr(self, "q", None)
        return type(self.model).__name__ + ("" if q is None else f" q={q:g}")

    def __repr__(self) -> str:
        pairs = zip(self._design.names[:6], self._params, strict=False)
        listed = ", ".join(f"{name}={value:.6g}" for name, value in pairs)
        return f"<{self._label()}: {listed}{', ...' * (len(self._params) > 6)}; see .summary()>"

    # The protocol by which maketables reads a result

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        return self.summary_frame().set_axis(["b", "se", "t", "p", "ci95l", "ci95u"], axis=1)

    @property
    def __maketables_depvar__(self) -> str:
        return self._design.response

    @property
    def __maketables_vcov_info__(self) -> dict[str, Any]:
        return {"vcov_type": self.cov_type, "clustervar": None}

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return ["N", *(key for key in ("r2", "pseudo_r2") if self.__maketables_stat__(key))]

    def __maketables_stat__(self, key: str) -> Any:
        return getattr(self, _MAKETABLES_STATISTICS.get(key, key), None)

    # Storage

    def _state(self) -> dict[str, Any]:
        # Draws are kept because numpy may change its random streams.
        drawn = self._resampled.draws if self.cov_type == "bootstrap" else None
        return {
            "estimate": vars(self._estimate),
            "covariance": vars(self._choice),
            "draws": drawn and vars(drawn),
        }

    @classmethod
    def _from_state(cls, model: Model, state: dict[str, Any]) -> Self:
        choice = CovarianceChoice(**state["covariance"])
        results = cls(model, cls._record(**state["estimate"]), choice)
        if state["draws"] is not None:
            results._resampled = Resampled.restore(state["draws"], choice.options)
        return results
