"""The exact quantile process."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any, overload

import numpy as np
import pandas as pd

from robustquant.arguments import Numbers, VariableLabels
from robustquant.arrays import FloatArray
from robustquant.data.terms import Names, shown_terms
from robustquant.exceptions import (
    ConvergenceWarning,
    DataError,
    warn,
)
from robustquant.inference.quantile_problem import UNDECLARED_WEIGHTS, dense_problem_of
from robustquant.inference.setup import plain_setup
from robustquant.models.quantile.linear.level_results import QuantileLevels
from robustquant.models.quantile.linear.results import QuantileResults
from robustquant.options import (
    check_levels,
    is_many,
)
from robustquant.output.plots import regression as plots
from robustquant.output.tables import Printable, Summary, Table
from robustquant.results.distributions.grids import Steps
from robustquant.results.distributions.quantiles import FittedQuantiles
from robustquant.results.labelling import Naming, labelled
from robustquant.results.plots.fits import least_squares_params, panel_terms
from robustquant.solvers.quantile.process import solve_process

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from robustquant.models.quantile.linear.model import QuantReg


MAX_PROCESS_ROWS = 50_000


class QuantileProcess(FittedQuantiles, Printable):  # type: ignore[misc]  # save() is a result's
    """The exact coefficients at every level: a step function of ``q``."""

    model: QuantReg

    _has_offsets = True

    def __init__(self, model: QuantReg, breakpoints: FloatArray, coefs: FloatArray) -> None:
        self.model = model
        self._design = model.design
        self._breakpoints = breakpoints
        self._coefs = coefs
        self._edges = np.concatenate([[0.0], breakpoints, [1.0]])

    @cached_property
    def _curves(self) -> Steps:
        return Steps(self._design, self._edges, self._coefs, UNDECLARED_WEIGHTS)

    def _why_absent(self, member: str) -> str | None:
        if hasattr(QuantileResults, member) or hasattr(QuantileLevels, member):
            return (
                "The process has the coefficients and the distribution; for the rest, fit(q=...)."
            )
        return None

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._design.nobs

    @classmethod
    def solve(cls, model: QuantReg) -> QuantileProcess:
        """Follow the solution from level 0 to level 1."""
        if len(model.design.y) > MAX_PROCESS_ROWS:
            raise DataError(
                f"The exact process takes time in proportion to n²; the limit is "
                f"{MAX_PROCESS_ROWS:,} rows. Fit a grid of levels instead: fit(q=[...])."
            )
        breakpoints, coefs, certified = solve_process(
            dense_problem_of(plain_setup(model.design, ""))
        )
        if not certified:
            warn("Some steps of the process could not be certified.", ConvergenceWarning)
        return cls(model, breakpoints, coefs)

    @property
    def breakpoints(self) -> FloatArray:
        """The levels inside (0, 1) at which the solution changes."""
        return self._breakpoints.copy()

    @property
    def params(self) -> pd.DataFrame:
        """The coefficients: a row a term, and a column for each interval of levels."""
        values = self._design.conditioner.to_params(self._coefs).T
        intervals = pd.IntervalIndex.from_breaks(self._edges, name="q")
        return pd.DataFrame(values, self._design.names, intervals, copy=True)

    @overload
    def params_at(self, q: float) -> pd.Series: ...
    @overload
    def params_at(self, q: Numbers) -> pd.DataFrame: ...
    def params_at(self, q: float | Numbers) -> pd.Series | pd.DataFrame:
        """Return the coefficients at one level, or terms by levels for several."""
        levels = check_levels(q)
        values = self.params.iloc[:, np.searchsorted(self._breakpoints, levels)]
        values.columns = pd.Index(levels, name="q")
        return values if is_many(q) else values.iloc[:, 0]

    def summary(
        self, *, terms: Names = None, drop: Names = None, labels: VariableLabels = None
    ) -> Summary:
        """Return the steps as a table, thinned to about 20 lines."""
        chosen, hidden = shown_terms(self._design, terms, drop)
        frame = self.params.iloc[chosen].T
        frame.index = pd.Index([f"{i.left:.4f} to {i.right:.4f}" for i in frame.index], name="q")
        stride = len(frame) // 20 + 1
        notes = [f"One in {stride} of the {len(frame):,} steps is shown."] if stride > 1 else []
        found = Summary(
            "Quantile Regression Process",
            [Table.from_frame(frame[::stride])],
            [*self._design.notes, *notes, *hidden],
        )
        return labelled(found, self._design, labels, terms)

    def plot(
        self, terms: Names = None, *, drop: Names = None, labels: VariableLabels = None
    ) -> Figure:
        """Draw coefficients against the level, as a fit at several levels does."""
        design = self._design
        chosen, remark = panel_terms(design, terms, drop)
        ols = least_squares_params(design)
        steps = np.repeat(self.params.to_numpy(), 2, axis=1)
        label = Naming.of_design(design, labels, terms).in_plot
        panels = [(label(design.names[j]), steps[j], None, ols[j]) for j in chosen]
        return plots.coefficients(np.repeat(self._edges, 2)[1:-1], panels, "", "quantile", remark)

    def _state(self) -> tuple[str, dict[str, Any]]:
        return "process", {"breakpoints": self._breakpoints, "coefs": self._coefs}
