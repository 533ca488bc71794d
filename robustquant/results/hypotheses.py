"""Contrasts, tests and predictions, as users get them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from robustquant.arguments import VariableLabels
from robustquant.arrays import FloatArray
from robustquant.data.variables import describe_values
from robustquant.exceptions import InferenceWarning, NotOfferedError, warn
from robustquant.inference import Covariance
from robustquant.inference.distributions import chi2_pvalue, f_pvalue, t_critical, t_pvalue
from robustquant.inference.references import Reference, percentile_limits
from robustquant.inference.tests.wald import TOLERATED_MISS, Allowance, chi2_size, wald_statistic
from robustquant.options import OWN_INTERVALS, Default, check_level
from robustquant.output.tables import (
    Printable,
    Summary,
    Table,
    common_format,
    fixed,
    p_value,
    small_p_value,
    without_noise,
)
from robustquant.results.labelling import Naming


def remedy(contrasts: Contrasts) -> str:
    """Name the one other interval that contrasts have; advice on coefficients may name more."""
    first = "to fit with cov_type='bootstrap', and then " if contrasts.draws is None else ""
    return (
        f"For a combination of coefficients, the remedy is {first}to call its "
        "conf_int(method='percentile')."
    )


def flat_rows(frame: pd.DataFrame) -> pd.DataFrame:
    """Join the level, and any values that are held, to the label of each row."""
    names = frame.index.names
    if len(names) == 1 or names[0] not in ("q", "variable"):
        return frame
    settings = names.index("variable") + 1 if "variable" in names else len(names)

    def label(parts: tuple[Any, ...]) -> str:
        first = f"q={parts[0]:g}" if names[0] == "q" else parts[0]
        held = describe_values(dict(zip(names[settings:], parts[settings:], strict=True)))
        name = " ".join(map(str, [first, *parts[1:settings]]))
        return f"{name} at {held}" if held else name

    return frame.set_axis(list(map(label, frame.index)))


def side_by_side(
    names: list[str], params: FloatArray, errors: FloatArray, decimals: int = 4
) -> list[list[str]]:
    """Print terms by fits, each error in parentheses under its coefficient."""
    params = np.column_stack([without_noise(*own) for own in zip(params.T, errors.T, strict=True)])
    show = common_format(params, errors, decimals)
    rows = []
    for name, values, own in zip(names, params, errors, strict=True):
        rows += [[name, *map(show, values)], ["", *(f"({show(error)})" for error in own)]]
    return rows


def coefficient_table(frame: pd.DataFrame, alpha: float, title: str = "") -> Table:
    """Print a ``summary_frame`` under the headings that statsmodels uses."""
    limits = {"ci_lower": f"[{alpha / 2:g}", "ci_upper": f"{1 - alpha / 2:g}]"}
    headings = {"std_err": "std err", "p_value": "P>|t|", **limits}
    frame, errors = flat_rows(frame), frame["std_err"].to_numpy()
    frame = frame.assign(**{name: without_noise(frame[name], errors) for name in ("coef", *limits)})
    frame = frame.rename(columns=headings)
    formats = dict.fromkeys(frame.columns, common_format(frame["coef"], errors))
    return Table.from_frame(frame, title, formats | {"t": fixed, "P>|t|": p_value})


def other_intervals(method: str, has_own: bool) -> list[str]:
    """Return the note of a table whose intervals are not those of its p-values."""
    if isinstance(method, Default) or (method == "t" and not has_own):
        return []
    if has_own:
        return [f"The intervals here are of method={method!r}; the p-values are the fit's own."]
    return [f"The intervals are of method={method!r}; t and its p-value use the standard errors."]


@dataclass(frozen=True, eq=False, repr=False)
class Contrasts(Printable):
    """Linear combinations of coefficients, each with its own t test."""

    effect: FloatArray
    sd: FloatArray
    df_denom: float
    names: pd.Index
    null: FloatArray | float = 0.0
    title: str = "Test for Constraints"
    notes: tuple[str, ...] = ()
    #: Their bootstrap draws, a row a draw, if the errors come from those.
    draws: FloatArray | None = None
    #: The source of each one's interval and p-value, if the fit's are not plain t.
    references: tuple[Reference, ...] | None = None
    #: The response, if the title names it, and the labels that the data carry.
    _response: tuple[str, ...] = ()
    _labels: Mapping[str, str] = field(default_factory=dict)

    @property
    def tvalue(self) -> FloatArray:
        """The t statistics; NaN where the standard error is zero."""
        return (self.effect - self.null) / np.where(self.sd == 0, np.nan, self.sd)

    statistic = tvalue

    @property
    def pvalue(self) -> FloatArray:
        """The two-sided p-values; a scalar array for one contrast, as in statsmodels."""
        if self.references is None:
            return np.squeeze(t_pvalue(self.tvalue, self.df_denom))
        pairs = zip(self.references, np.broadcast_to(self.null, len(self.effect)), strict=True)
        return np.squeeze(np.array([reference.pvalue(null) for reference, null in pairs]))

    def conf_int(
        self, alpha: float = 0.05, method: Literal["t", "percentile"] = OWN_INTERVALS
    ) -> FloatArray:
        """Return the lower and upper limits, a row a contrast.

        ``method`` is ``"t"``, or after a fit with ``cov_type="bootstrap"`` also ``"percentile"``.
        By default it is the fit's own, which the p-values follow.
        """
        if self.references is not None and isinstance(method, Default):
            alpha = check_level(alpha, "alpha")
            return np.array([reference.limits(alpha) for reference in self.references])
        if method == "percentile" and self.draws is not None:
            limits = percentile_limits(self.draws, check_level(alpha, "alpha"))
            return np.where(np.isnan(self.sd)[:, None], np.nan, limits)
        if method != "t":
            raise ValueError(f"method={method!r} is not offered here. {remedy(self)}")
        margin = t_critical(alpha, self.df_denom) * self.sd
        return np.column_stack([self.effect - margin, self.effect + margin])

    def summary_frame(
        self, alpha: float = 0.05, method: Literal["t", "percentile"] = OWN_INTERVALS
    ) -> pd.DataFrame:
        """Return ``coef, std_err, t, p_value, ci_lower, ci_upper``."""
        limits = self.conf_int(alpha, method)
        values = [self.effect, self.sd, self.tvalue, self.pvalue.reshape(-1), limits]
        columns = ["coef", "std_err", "t", "p_value", "ci_lower", "ci_upper"]
        return pd.DataFrame(np.column_stack(values), self.names, columns)

    def summary(
        self,
        alpha: float = 0.05,
        method: Literal["t", "percentile"] = OWN_INTERVALS,
        *,
        labels: VariableLabels = None,
    ) -> Summary:
        """Return the printable table; ``labels`` are as for a fit."""
        table = coefficient_table(self.summary_frame(alpha, method), alpha)
        notes = other_intervals(method, self.references is not None)
        found = Summary(self.title, [table], [*notes, *self.notes])
        names = self.names.unique("variable" if "variable" in self.names.names else -1)
        # A restriction, such as "x = 2 * z", is not the name of a term.
        terms = [name for name in map(str, names) if " = " not in name]
        return Naming.of([*terms, *self._response], self._labels, labels).applied(found)


@dataclass(frozen=True, repr=False)
class HypothesisTest(Printable):
    """The outcome of a test. It has an F distribution if ``df_denom`` is set."""

    name: str
    null: str
    statistic: float
    pvalue: float
    df_num: int | None = None
    df_denom: float | None = None
    #: Reasons to distrust it, which were also warnings.
    notes: tuple[str, ...] = ()

    @classmethod
    def chi2(cls, name: str, null: str, statistic: float, df: int) -> HypothesisTest:
        """Refer a statistic to chi-squared."""
        return cls(name, null, float(statistic), chi2_pvalue(statistic, df), df)

    @classmethod
    def wald(
        cls,
        name: str,
        null: str,
        rows: FloatArray,
        gaps: FloatArray,
        covariance: Covariance,
        whitener: FloatArray,
        df_denom: float | None,
        allowance: Allowance | None = None,
    ) -> HypothesisTest:
        """Test that ``rows @ coef`` is on target; F, or chi-squared without ``df_denom``."""
        statistic, df = wald_statistic(rows, gaps, covariance, whitener)
        allowance = allowance or Allowance()
        wishart_df = allowance.wishart_df if df > 1 else np.inf
        doubt = allowance.doubt
        if df > wishart_df:
            statistic = np.nan
            doubt = (
                f"{df} restrictions cannot be tested with a covariance that rests on about "
                f"{wishart_df + 1:.0f} independent pieces (rows, clusters, stretches of time or "
                "draws). Test fewer terms or levels."
            )
        elif np.isnan(statistic):
            doubt = (
                "the covariance of what is tested is singular or undefined, so there is no "
                "statistic. A term may have too few rows or a constraint that binds, or levels "
                "may be too close together."
            )
        elif df_denom is None and chi2_size(df, wishart_df) > TOLERATED_MISS:
            doubt = "with so noisy a covariance chi-squared rejects too often. Pass use_f=True."
        notes: tuple[str, ...] = ()
        if doubt:
            notes = (f"{name}: {doubt}",)
            warn(notes[0], InferenceWarning)
        if df_denom is None:
            return replace(cls.chi2(name, null, statistic, df), notes=notes)
        if df <= wishart_df < np.inf:  # Hotelling's T²
            statistic *= allowance.share * (wishart_df - df + 1) / wishart_df
            df_denom = min(df_denom, round(wishart_df - df + 1))
        return cls(
            name, null, statistic / df, f_pvalue(statistic / df, df, df_denom), df, df_denom, notes
        )

    @property
    def fvalue(self) -> float:
        """The statistic in F form."""
        return self.statistic if self.df_denom else self.statistic / (self.df_num or 1)

    def summary(self) -> Summary:
        """Return the printable table."""
        name = "statistic" if self.df_num is None else f"chi2({self.df_num})"
        name = f"F({self.df_num}, {self.df_denom:.0f})" if self.df_denom else name
        row = [self.null, fixed(self.statistic, 4), small_p_value(self.pvalue)]
        return Summary(
            self.name, [Table(["Null hypothesis", name, "p-value"], [row])], list(self.notes)
        )


@dataclass(frozen=True, eq=False, repr=False)
class Prediction(Printable):
    """Fitted values at given rows, with their standard errors; a column a level if several."""

    predicted_mean: FloatArray
    se_mean: FloatArray
    #: The degrees of freedom; one for each level, if they differ.
    df: float | FloatArray
    index: pd.Index | None
    #: The standard error of a new observation, for models of the mean.
    se_obs: FloatArray | None = None

    @property
    def predicted(self) -> FloatArray:
        """The fitted values."""
        return self.predicted_mean

    @property
    def se(self) -> FloatArray:
        """Their standard errors."""
        return self.se_mean

    def conf_int(self, obs: bool = False, alpha: float = 0.05) -> FloatArray:
        """Return pointwise limits for the fitted value or, with ``obs``, a new observation."""
        if not isinstance(obs, bool):
            raise TypeError(f"obs must be True or False; did you mean alpha={obs!r}?")
        errors = self.se_obs if obs else self.se_mean
        if errors is None:
            raise NotOfferedError(
                "This model has no interval for a new observation. Use "
                "QuantReg(...).fit_process().prediction_interval(new)."
            )
        margin = np.array([t_critical(alpha, df) for df in np.atleast_1d(self.df)]) * errors
        return np.stack([self.predicted_mean - margin, self.predicted_mean + margin], axis=-1)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the values and limits under the column names that statsmodels uses."""
        values = [self.predicted_mean, self.se_mean, self.conf_int(alpha=alpha)]
        columns = ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]
        if self.se_obs is not None:
            values.append(self.conf_int(True, alpha))
            columns += ["obs_ci_lower", "obs_ci_upper"]
        table = np.concatenate(
            [v if v.ndim > self.se_mean.ndim else v[..., None] for v in values], axis=-1
        )
        return pd.DataFrame(
            table if table.ndim == 2 else table.swapaxes(0, 1).reshape(-1, len(columns)),
            self.index,
            columns,
        )

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the first 20 rows as a printable table."""
        frame = self.summary_frame(alpha)
        notes = [f"summary_frame() has all {len(frame):,} rows."] if len(frame) > 20 else []
        frame = flat_rows(frame.head(20))
        formats = dict.fromkeys(frame.columns, common_format(frame["mean"], frame["mean_se"]))
        return Summary("Predictions", [Table.from_frame(frame, formats=formats)], notes)
