"""The members of any fits at several levels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from robustquant.arguments import Columns, Data, Interval
from robustquant.arrays import FloatArray
from robustquant.data.rows import label
from robustquant.options import OWN_INTERVALS, check_choice, check_level
from robustquant.results.coefficients import under_levels
from robustquant.results.crossing import crossed_pairs, rearranged
from robustquant.results.fitted import Fitted
from robustquant.results.hypotheses import Contrasts, HypothesisTest, Prediction
from robustquant.results.influence.several_levels import LevelInfluence
from robustquant.results.keyed import Keyed
from robustquant.results.one_fit import OneFit

R = TypeVar("R", bound=OneFit)


class Levels(Keyed[float, R], Fitted):
    """Fits at several levels.

    ``res[0.5]`` is the ordinary result at one level, and iterating gives the results in
    the order of ``q``. Tables have a column a level.
    """

    _key_name = "q"
    _key_noun = "level"

    def __init__(self, fits: Sequence[R]) -> None:
        self._fits = {cast(float, fit._level): fit for fit in fits}
        self.model = fits[0].model
        self._design = fits[0]._design

    def _find(self, key: float) -> float | None:
        nearest = min(self._fits, key=lambda level: abs(level - key))
        return nearest if abs(nearest - key) < 1e-12 else None

    def _missing(self, key: float) -> str:
        return f"The level {key!r} was not fitted; the levels are {self.q}."

    def __repr__(self) -> str:
        listed = ", ".join(f"{q:g}" for q in self.q)
        return f"<{type(self.model).__name__} at q={listed}; see .summary()>"

    @property
    def q(self) -> list[float]:
        """The levels."""
        return list(self._fits)

    @property
    def converged(self) -> bool:
        """Whether every level reached its optimum."""
        return all(fit.converged for fit in self)

    @property
    def df_model(self) -> float:
        raise self._not_offered("df_model", self._for_one("df_model"))

    @property
    def df_resid(self) -> float:
        raise self._not_offered("df_resid", self._for_one("df_resid"))

    @property
    def cov_type(self) -> str:
        return self._first.cov_type

    # Coefficients

    @property
    def _term_names(self) -> list[str]:
        return self._design.names

    def _side_by_side(self, name: str, index: pd.Index | list[str] | None) -> pd.DataFrame:
        """Return a vector that each fit has, a column a level."""
        return label(np.column_stack([getattr(fit, name) for fit in self]), index, self._keys)

    def _errors_by_term(self, name: str) -> pd.DataFrame:
        self._coefficients(name).prepare()
        return self._side_by_side(name, self._term_names)

    @property
    def params(self) -> pd.DataFrame:
        """The coefficients, terms by levels."""
        return self._side_by_side("params", self._term_names)

    @property
    def bse(self) -> pd.DataFrame:
        """The standard errors, terms by levels."""
        return self._errors_by_term("bse")

    @property
    def tvalues(self) -> pd.DataFrame:
        """The t statistics, terms by levels."""
        return self._errors_by_term("tvalues")

    @property
    def pvalues(self) -> pd.DataFrame:
        """The p-values, terms by levels."""
        return self._errors_by_term("pvalues")

    def cov_params(self) -> pd.DataFrame:
        """Return the joint covariance of all coefficients, labelled by level and term."""
        coefficients = self._coefficients("cov_params")
        return pd.DataFrame(coefficients.cov_params(), coefficients.labels, coefficients.labels)

    def conf_int(
        self, alpha: float = 0.05, method: Interval = OWN_INTERVALS, simultaneous: bool = False
    ) -> pd.DataFrame:
        """Return lower and upper limits for each level and term.

        Parameters
        ----------
        alpha, method
            As for one level.
        simultaneous : bool
            Widen each term's intervals so that they hold at all levels at once (sup-t).
        """
        coefficients = self._coefficients("conf_int")
        coefficients.prepare(warn=method == "t")
        if simultaneous:
            check_choice("With simultaneous=True, method", method, ["t"])
            limits = coefficients.simultaneous_limits(check_level(alpha, "alpha"))
        else:
            limits = np.vstack([fit.conf_int(alpha, method) for fit in self])
        return pd.DataFrame(limits, coefficients.labels)

    def _pick(self, q: float) -> FloatArray:
        """Return 1 for that level, and 0 for the others."""
        chosen = self[q]
        return np.array([fit is chosen for fit in self], dtype=float)

    def contrast(self, upper: float, lower: float) -> Contrasts:
        """Return each coefficient at the level ``upper`` less its value at ``lower``."""
        coefficients = self._coefficients("contrast")
        signs = self._pick(upper) - self._pick(lower)
        if not signs.any():
            raise ValueError("A contrast needs two different levels.")
        rows = np.kron(signs, np.eye(len(coefficients.names)))
        title = f"Coefficients at q={upper:g} less those at q={lower:g}"
        found = coefficients.across_levels(rows, coefficients.names)
        return replace(found, title=title, _labels=self._design.labels)

    def _tests(self, tests: list[HypothesisTest]) -> pd.DataFrame:
        """Tabulate one test for each level."""
        rows = [(test.statistic, test.pvalue) for test in tests]
        return pd.DataFrame(rows, self._keys, ["statistic", "p_value"])

    # Rows

    def predict(
        self, new: Data | None = None, rearrange: bool = False, *, exog: Data | None = None
    ) -> pd.DataFrame:
        """Return fitted values with a column a level, at new rows or the training rows.

        ``rearrange`` sorts each row's values, so that a higher level is never lower.
        """
        values, index = self._at(exog if new is None else new)
        return label(rearranged(values, self.q) if rearrange else values, index, self._keys)

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """The fitted values, rows by levels."""
        return self.predict()

    @property
    def resid(self) -> pd.DataFrame:
        """The residuals, rows by levels."""
        first = self._first.resid
        return self._side_by_side("resid", first.index if isinstance(first, pd.Series) else None)

    def get_prediction(self, new: Data | None = None, *, exog: Data | None = None) -> Prediction:
        each = [fit.get_prediction(new, exog=exog) for fit in self]
        rows = pd.RangeIndex(len(each[0].se)) if each[0].index is None else each[0].index
        dfs = np.array([one.df for one in each])
        return Prediction(
            np.column_stack([one.predicted for one in each]),
            np.column_stack([one.se for one in each]),
            dfs if np.ptp(dfs) else each[0].df,
            under_levels(self.q, rows),
        )

    def crossings(self, new: Data | None = None) -> pd.DataFrame:
        """List where the fit at a level lies above the fit at the next level.

        Returns a line for each such row and pair of levels, under the row's label, with
        the columns ``q_lower``, ``q_upper`` and ``gap``. It is empty if nothing crosses.
        """
        values, index = self._at(new)
        values = values[:, np.argsort(self.q)]
        levels = np.sort(self.q)
        rows, pairs = np.nonzero(crossed_pairs(values))
        gaps = values[rows, pairs] - values[rows, pairs + 1]
        table = {"q_lower": levels[pairs], "q_upper": levels[pairs + 1], "gap": gaps}
        return pd.DataFrame(table, rows if index is None else index[rows])

    def get_influence(
        self,
        progress: bool | None = None,
        *,
        groups: Columns | None = None,
        exact: bool | None = None,
    ) -> LevelInfluence:
        """Return the influence measures at each level; the arguments are those for one."""
        return LevelInfluence(
            {
                q: fit.get_influence(progress, groups=groups, exact=exact)
                for q, fit in self._fits.items()
            }
        )

    def _state(self) -> tuple[str, dict[str, Any]]:
        return "levels", {"fits": [fit._state()[1] for fit in self]}
