"""The rows under the coefficients of a comparison."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import pandas as pd

from robustquant.data.terms import Terms, squeezed
from robustquant.exceptions import listing
from robustquant.options import suggestion
from robustquant.output.tables.labels import is_dummy, variables_in
from robustquant.results.comparison.columns import Column
from robustquant.results.comparison.fits import Fit, shared_response

#: A heading, and a value for each column; None where a fit has none.
Row = tuple[str, list[Any]]

# The heading of each statistic, and its other names.
_STATISTICS = {
    "response": ("Dep. Variable", "depvar"),
    "model": ("Model", "method"),
    "absorbed": ("Absorbed",),
    "cov_type": ("Covariance", "se_type"),
    "nobs": ("Observations", "N", "obs"),
    "clusters": ("Clusters", "n_clusters"),
    "draws": ("Bootstrap draws", "reps"),
    "rsquared": ("R-squared", "r2"),
    "rsquared_adj": ("Adjusted R-squared", "adj_r2", "r2_a", "r2_adj"),
    "rsquared_within": ("Within R-squared", "r2_within", "within_r2"),
    "prsquared": ("Pseudo R-squared", "pseudo_r2", "r2_p"),
    "root_mse": ("Root MSE", "rmse"),
    "llf": ("Log-likelihood", "ll"),
    "aic": ("AIC",),
    "bic": ("BIC",),
    "objective": ("Check loss",),
    "q": ("Level", "quantile"),
}
_BY_NAME = {name.lower(): key for key, names in _STATISTICS.items() for name in (key, *names)}
_OF_THE_MODEL = ("response", "model", "cov_type")


def _statistic(fit: Fit, key: str) -> object:
    if key in _OF_THE_MODEL:
        return getattr(fit, key)
    if key == "absorbed":
        return ", ".join(fit.absorbed)
    if key == "clusters":
        return fit.errors and " and ".join(f"{count:,}" for _, count in fit.errors.clusters)
    if key == "draws":
        return fit.errors and fit.errors.draws
    value = None if key == "rsquared_within" and not fit.absorbed else fit.figure(key)
    if not isinstance(value, Real) or pd.isna(value):
        return None
    return int(value) if key == "nobs" else value  # type: ignore[call-overload]


def _statistics(
    stats: Iterable[str] | Mapping[str, str], fits: list[Fit], label: Callable[[str], str]
) -> list[Row]:
    """Return the rows of those that some fit has; a dict gives their headings."""
    rows = []
    for name in [stats] if isinstance(stats, str) else stats:
        key = _BY_NAME.get(str(name).lower(), name)
        values = [_statistic(fit, key) for fit in fits]
        if key == "response":
            values = [value and label(str(value)) for value in values]
        heading = stats[name] if isinstance(stats, Mapping) else _STATISTICS.get(key, [name])[0]
        if any(value not in (None, "") for value in values):
            rows.append((heading, values))
        elif key not in _STATISTICS:
            raise ValueError(
                f"stats has {name!r}, which no fit has. The usual ones are "
                f"{listing(list(_STATISTICS), 20)}.{suggestion(name, _BY_NAME)}"
            )
    return rows


def read_rows(given: Mapping[str, Sequence[Any]] | None, columns: list[Column]) -> list[Row]:
    """Check the user's rows, which have a value for each column or for each result."""
    if given is None:
        return []
    if not isinstance(given, Mapping):
        raise TypeError("extra_rows must be a dict, such as {'Sample': ['All', 'Men']}.")
    results = columns[-1].position + 1
    rows = []
    for heading, values in given.items():
        alike = isinstance(values, str) or not isinstance(values, Iterable)
        own = [values] * results if alike else list(values)
        if len(own) == results:
            own = [own[column.position] for column in columns]
        if len(own) != len(columns):
            raise ValueError(
                f"extra_rows[{heading!r}] has {len(own)} values, for {results} results in "
                f"{len(columns)} columns."
            )
        rows.append((heading if isinstance(heading, str) else str(heading), own))
    return rows


@dataclass(frozen=True)
class Indicator:
    """A row of Yes and No, for some coefficients that are hidden and some absorbed factors."""

    heading: str
    coefficients: frozenset[str]
    factors: frozenset[str]

    def row(self, fits: list[Fit]) -> Row:
        """Say whether each fit has any of them."""
        found = (
            self.coefficients.intersection(fit.estimates.index)
            or self.factors.intersection(fit.absorbed)
            for fit in fits
        )
        return self.heading, ["Yes" if own else "No" for own in found]


def _dummies(known: Terms, variable: str) -> frozenset[str]:
    return frozenset(name for name in known.names if is_dummy(name, variable))


def read_indicators(indicate: object, known: Terms, fits: list[Fit]) -> list[Indicator]:
    """Check ``indicate``. A factor's dummies in one fit and its effects in another share a row."""
    if indicate is None:
        return []
    if not isinstance(indicate, Mapping):
        raise TypeError("indicate must be a dict, such as {'Year effects': 'C(year)'}.")
    absorbed = {factor for fit in fits for factor in fit.absorbed}
    found = []
    for heading, names in indicate.items():
        coefficients: set[str] = set()
        factors = set()
        for name in [names] if isinstance(names, str) else names:
            variable = ":".join(variables_in(name)) if name.startswith("C(") else name
            own = {one for one in absorbed if squeezed(one) in map(squeezed, (name, variable))}
            dummies = _dummies(known, variable)
            places = known.find(name) if own or dummies else known.named("indicate", name)
            coefficients |= dummies | {known.names[j] for j in places}
            factors |= own
        found.append(Indicator(heading, frozenset(coefficients), frozenset(factors)))
    return found


@dataclass(frozen=True)
class Footer:
    """The user's choice of rows."""

    fits: list[Fit]
    known: Terms
    stats: Iterable[str] | Mapping[str, str] | None
    indicators: list[Indicator]
    extra: list[Row]

    @cached_property
    def hidden(self) -> set[int]:
        """The positions of the coefficients that the indicators stand for."""
        return {
            self.known.names.index(name) for one in self.indicators for name in one.coefficients
        }

    def plain(self) -> list[Row]:
        """Return the rows that are printed if the user has asked nothing of the layout."""
        stats = ("response", "model", "absorbed", "cov_type", "nobs", "rsquared", "prsquared")
        return _statistics(stats, self.fits, str)

    def printed(self, label: Callable[[str], str]) -> list[Row]:
        """Return those that are printed otherwise."""
        return self._rows(_OF_THE_MODEL, ("nobs", "clusters", "draws", "r2", "pseudo_r2"), label)

    def exported(self, label: Callable[[str], str]) -> list[Row]:
        """Return those of an exported table, whose notes say the rest."""
        response = () if shared_response(self.fits) else ("response",)
        return self._rows(response, ("nobs", "r2", "pseudo_r2"), label)

    def _rows(
        self, above: Sequence[str], below: Sequence[str], label: Callable[[str], str]
    ) -> list[Row]:
        """Set the indicators and the user's rows between these statistics, or above the user's."""
        return [
            *_statistics(above if self.stats is None else (), self.fits, label),
            *(one.row(self.fits) for one in (*self.indicators, *self._of_absorbed(label))),
            *self.extra,
            *_statistics(below if self.stats is None else self.stats, self.fits, label),
        ]

    def _of_absorbed(self, label: Callable[[str], str]) -> list[Indicator]:
        """Return an indicator for each absorbed factor that the user's do not cover."""
        found = []
        for factor in dict.fromkeys(factor for fit in self.fits for factor in fit.absorbed):
            if not any(factor in one.factors for one in self.indicators):
                dummies = _dummies(self.known, factor)
                found.append(Indicator(label(factor) + " effects", dummies, frozenset([factor])))
        return found
