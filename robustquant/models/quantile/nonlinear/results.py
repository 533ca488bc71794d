"""A nonlinear quantile regression at one level, and at several."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from robustquant.arguments import Data, VariableLabels
from robustquant.arrays import FloatArray
from robustquant.exceptions import DataWarning, warn
from robustquant.inference.doubts import name_terms
from robustquant.models.base.linearised import in_fit
from robustquant.models.quantile.check_loss import CheckLossLevels, CheckLossResults
from robustquant.models.quantile.nonlinear.curves import Table
from robustquant.models.quantile.nonlinear.estimator import CurveProblem, Nonlinear
from robustquant.models.quantile.nonlinear.saved import SavedTangent, tangent_state
from robustquant.output.plots import regression as plots
from robustquant.results.distributions.quantiles import CurveQuantiles
from robustquant.results.hypotheses import Prediction
from robustquant.results.inferred import Linearised
from robustquant.results.influence.deletion import Subject
from robustquant.results.influence.subjects import fit_again, from_scratch, linear_subject
from robustquant.results.labelling import Naming
from robustquant.results.linear_levels import LinearisedLevels
from robustquant.results.plots.fan import Fan, across
from robustquant.solvers.nonlinear import central_derivatives

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from robustquant.models.quantile.nonlinear.model import NonlinearQuantReg


def _rows(problem: CurveProblem, new: Data | None) -> tuple[Table, int, pd.Index | None]:
    design = problem.design
    if new is None:
        return (
            problem.complete,
            len(design.reported),
            design.reported.labels if design.labelled else None,
        )
    return problem.curve.read(new)


def _values(one: Nonlinear, table: Table, count: int) -> FloatArray:
    """Return the curve: NaN for an incomplete row, and a warning if others are undefined."""
    if isinstance(one, SavedTangent) and table is one.problem.complete:
        return one.training_values()
    one.problem.checked(one.fit)
    values = one.problem.curve(table, count, one.fit.coef)
    gaps = np.any([np.zeros(count, bool), *map(pd.isna, table.values())], axis=0)
    undefined = np.count_nonzero(~np.isfinite(values) & ~gaps)
    if undefined:
        warn(f"The curve is not finite at {undefined:,} of the rows.", DataWarning)
    return np.where(gaps, np.nan, values)


def _variables(problem: CurveProblem) -> pd.DataFrame:
    """Return what the curve reads in the rows of the fit, under the names that the user gave."""
    names = [problem.curve.columns[key].name for key in problem.complete]
    values = (in_fit(problem.design, column) for column in problem.complete.values())
    pairs = zip(names, problem.complete, values, strict=True)
    return pd.DataFrame({str(key if name is None else name): v for name, key, v in pairs})


def _table(problem: CurveProblem, rows: pd.DataFrame) -> Table:
    return {key: v.to_numpy() for key, (_, v) in zip(problem.complete, rows.items(), strict=True)}


class NonlinearResults(Linearised, CheckLossResults[Nonlinear]):
    """A nonlinear quantile regression at one level; it has the shared results."""

    model: NonlinearQuantReg

    _title = "Nonlinear Quantile Regression Results"

    @property
    def iterations(self) -> int:
        """The number of linear fits."""
        return self._estimator.fit.iterations

    @property
    def df_model(self) -> int:
        """The number of parameters."""
        return len(self.model.exog_names)

    def _at(self, new: Data | None) -> tuple[FloatArray, pd.Index | None]:
        table, count, index = _rows(self._estimator.problem, new)
        return _values(self._estimator, table, count)[:, None], index

    def _subject(self) -> Subject:
        problem = self._estimator.problem
        refit = from_scratch(self._inference, fit_again(self.model, self.q, max_iter=problem.most))
        # A curve that took many steps to fit takes as many again for each deletion.
        rows = min(500, 2500 // max(self._estimator.fit.iterations, 1)) if self.converged else 0
        return linear_subject(self._inference, rows, refit, problem.values)

    def _prediction(self, table: Table, count: int, index: pd.Index | None) -> Prediction:
        one = self._estimator
        values = _values(one, table, count)
        if isinstance(one, SavedTangent) and table is one.problem.complete:
            slopes = one.training_slopes()
        else:
            curve = partial(one.problem.curve, table, count)
            slopes = central_derivatives(curve, one.fit.coef, values, one.steps)
        return replace(self._analysis.prediction(slopes, index), predicted_mean=values)

    def get_prediction(self, new: Data | None = None, *, exog: Data | None = None) -> Prediction:
        """Return the curve with standard errors by the delta method, for pointwise bands."""
        return self._prediction(*_rows(self._estimator.problem, exog if new is None else new))

    def plot(
        self, alpha: float = 0.05, ax: Axes | None = None, *, labels: VariableLabels = None
    ) -> Figure:
        """Draw the curve and its band over the data; with several variables, the residuals."""
        one = self._estimator
        frame = _variables(self._estimator.problem)
        if frame.shape[1] != 1 or frame.dtypes.iloc[0].kind not in "fiu":
            return plots.residuals(
                one.model_design.y - one.fit.residuals, one.fit.residuals, None, ax
            )
        ((name, x),) = frame.items()
        points = across(x.to_numpy(float))
        curve = self._prediction(_table(one.problem, pd.DataFrame(points)), len(points), None)
        limits = curve.conf_int(alpha=alpha)
        band = None if np.isnan(limits).all() else limits
        design = one.model_design
        label = Naming.of_design(design, labels).in_plot
        figure, ax = plots.scatter(x, design.y, label(str(name)), label(design.response), None, ax)
        plots.curve(ax, points, curve.predicted_mean, f"quantile {self.q:g}", band, 1 - alpha)
        return figure

    def _statistics(self) -> dict[str, Any]:
        return {
            **super()._statistics(),
            "Iterations": self.iterations,
        }

    def _convergence_note(self) -> str:
        return (
            f"At q={self.q:g} the fit did not converge in {self.iterations} steps. Try a start "
            "nearer to the data, bounds on a parameter that runs off, or a larger max_iter."
        )

    def _fit_warnings(self) -> list[str]:
        lacking = self._estimator.open_terms
        doubt = (
            f"At q={self.q:g} the data do not determine {name_terms(self._design.names, lacking)}: "
            "other values give the same curve, so there are no standard errors. Replace one by a "
            "number, or try another start, as the fit may have run off to where the curve is flat."
        )
        poor = (
            f"At q={self.q:g} the curve fits worse than a constant, so this may be a local "
            "optimum. Try a start nearer to the data, or bounds."
        )
        found = super()._fit_warnings()
        if lacking.any():
            found.append(doubt)
        elif not found and self.prsquared < -1e-9:
            found.append(poor)
        return found

    def _cautions(self) -> list[str]:
        bound = self._estimator.withheld().bound
        if not bound.any():
            return []
        terms = name_terms(self._design.names, bound)
        return [
            f"On a bound, and so without a standard error: {terms}. The curve then has no band, "
            "and the other errors are as without the bound, on the safe side."
        ]

    def _notes(self) -> list[str]:
        text = self._estimator.problem.curve.text
        return [f"The curve is {text}."] if text else []

    def _state(self) -> tuple[str, dict[str, Any]]:
        kind, state = super()._state()
        return kind, state | {"tangent": tangent_state(self._inference)}


class NonlinearLevels(
    CurveQuantiles[NonlinearResults],
    LinearisedLevels[NonlinearResults],
    CheckLossLevels[NonlinearResults],
):
    """Nonlinear quantile regressions at several levels.

    They also give the conditional distribution of the response; see :doc:`/distribution`.
    """

    model: NonlinearQuantReg

    @property
    def _coefficient_count(self) -> int:
        return self.df_model

    def _at(self, new: Data | None) -> tuple[FloatArray, pd.Index | None]:
        estimators = [fit._estimator for fit in self]
        table, count, index = _rows(estimators[0].problem, new)
        return np.column_stack([_values(one, table, count) for one in estimators]), index

    def _fan(self) -> Fan:
        estimators = [fit._estimator for fit in self]
        problem = estimators[0].problem
        design = self.model.design
        frame = _variables(problem)
        factors = [name for name, column in frame.items() if column.dtype.kind not in "fiu"]

        def curves(rows: pd.DataFrame) -> FloatArray:
            table = _table(problem, rows)
            return np.column_stack([_values(one, table, len(rows)) for one in estimators])

        return Fan(frame, factors, pd.Series(design.y, name=design.response), curves)
