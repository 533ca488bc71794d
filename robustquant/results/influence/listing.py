"""The printed listing of influence: which cases come first, and why each is flagged."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from robustquant.arrays import BoolArray, FloatArray, IntArray
from robustquant.data.rows import shown
from robustquant.options import check_count
from robustquant.output.tables import Printable, Table, common_format, fixed
from robustquant.results.influence.cases import Cases
from robustquant.results.influence.cutoffs import kind_of

_REASONS = {
    **dict.fromkeys(("outlier", "student", "rstudent"), "outlier"),
    "hat": "leverage",
    **dict.fromkeys(("cooks_d", "dffits", "dfbetas"), "influence"),
    "covratio": "precision",
}
_MEANINGS = {
    "outlier": "its residual is large",
    "leverage": "its predictors are unusual",
    "influence": "deleting it moves the fit",
    "precision": "deleting it changes the standard errors",
}
_LONGEST_ID = 30


def _less_group_medians(values: FloatArray, groups: IntArray) -> FloatArray:
    return values - pd.Series(values).groupby(groups).transform("median").to_numpy()


def _distances(frame: pd.DataFrame, cases: Cases) -> FloatArray:
    """Rank outliers so that a bad row comes before those that it makes look bad."""
    internal = frame["student"].to_numpy()
    external = frame["rstudent"].to_numpy()
    if "se_residual" in frame:  # they are over their own standard errors
        return np.nan_to_num(np.fmax(np.abs(internal), np.abs(external)))
    effects = cases.design.effects
    if effects is not None:
        # One bad row can move its category's effect, and so all other residuals in it.
        categories = cases.spread(effects.largest_factor, -1)
        internal = _less_group_medians(internal, categories)
        external = _less_group_medians(external, categories)
    # A row with a high leverage, such as one whose lag is the bad value, is hard to predict.
    free = np.sqrt(np.maximum(1 - frame["hat"].to_numpy(), 0))
    return np.nan_to_num(np.fmax(np.abs(internal), np.abs(external)) * free)


@dataclass(frozen=True, eq=False)
class Verdicts:
    """What the flags say of each case."""

    #: For each reason, the cases that it applies to.
    reasons: dict[str, BoolArray]
    #: The size of the standardised residual, and Cook's D.
    distances: FloatArray
    cooks_d: FloatArray

    @classmethod
    def of(cls, cases: Cases, frame: pd.DataFrame, flags: pd.DataFrame) -> Verdicts:
        """Read the measures and their flags."""
        reasons = {reason: np.zeros(len(frame), dtype=bool) for reason in _MEANINGS}
        for name, marked in flags.items():
            reasons[_REASONS[kind_of(name)]] |= marked.to_numpy()
        distances = _distances(frame, cases) if "student" in frame else np.zeros(len(frame))
        return cls(reasons, distances, np.fmax(frame["cooks_d"].to_numpy(), 0))

    @classmethod
    def at_any(cls, parts: list[Verdicts]) -> Verdicts:
        """Judge each case by the worst of several fits."""
        reasons = {k: np.any([part.reasons[k] for part in parts], axis=0) for k in _MEANINGS}
        distances = np.max([part.distances for part in parts], axis=0)
        return cls(reasons, distances, np.max([part.cooks_d for part in parts], axis=0))

    @cached_property
    def flagged(self) -> BoolArray:
        """Mark the cases for which there is any reason."""
        return np.asarray(np.any(list(self.reasons.values()), axis=0))

    def leading(self, most: int | None) -> IntArray:
        """Return the outliers, the furthest first, and then the others by Cook's D.

        If there are more than ``most`` cases, only flagged ones are returned.
        """
        if most is not None:
            check_count("max_rows", most, minimum=0)
        outliers = self.reasons["outlier"]
        order = np.lexsort((-self.cooks_d, -np.where(outliers, self.distances, 0), ~outliers))
        if most is None or len(order) <= most:
            return order
        return order[self.flagged[order]][:most]

    def why(self, case: int) -> str:
        """List the reasons for one case."""
        return ", ".join(reason for reason, marked in self.reasons.items() if marked[case])

    def notes(self, noun: str, listed: IntArray) -> list[str]:
        """Count the flagged cases, and explain the order and the reasons."""
        count = int(self.flagged.sum())
        outliers = int(self.reasons["outlier"].sum())
        counted = f"Flagged: {count:,} of the {len(self.flagged):,} {noun}s"
        order = "The listing is in the order of Cook's D"
        if outliers:
            counted += f", {outliers:,} of them as outliers"
            order = "Outliers come first, the furthest at the top, and then the rest by Cook's D"
        if len(listed) < count:
            order += f"; it stops after {len(listed):,} (max_rows)"
        used = [reason for reason, marked in self.reasons.items() if marked[listed].any()]
        notes = [f"{counted}. {order}."]
        if used:
            meanings = "; ".join(f"{reason}, {_MEANINGS[reason]}" for reason in used)
            notes.append(f"Why a {noun} is flagged: {meanings}.")
        return notes


class Listing(Printable):
    """What influence at one level and at several have in common: the cases and the method."""

    _cases: Cases
    _title: str
    #: On how the cases were deleted.
    _notes: Sequence[str]

    def _list_like(self, other: Listing) -> None:
        """Take the cases and the method from another listing."""
        self._cases = other._cases
        self._title = other._title
        self._notes = other._notes


def starred(values: pd.Series, beyond: pd.Series | None, spread: float = 0.0) -> list[str]:
    """Format a measure, with a star where it is ``beyond`` its cut-off, if it has one."""
    if values.name == "nobs":
        return [f"{value:,.0f}" for value in values]
    if beyond is None:
        return list(map(common_format(values, spread), values))
    small = values.name == "cooks_d" and 0 < values.max() < 0.05
    texts = (f"{value:.4f}" if small and value >= 0 else fixed(value) for value in values)
    return [text + ("*" if flag else " ") for text, flag in zip(texts, beyond, strict=True)]


def _brief(value: object) -> str:
    if pd.isna(value):
        return ""
    text = f"{value:.10g}" if isinstance(value, float) else shown(value)
    return text if len(text) <= _LONGEST_ID else text[: _LONGEST_ID - 3] + "..."


def case_table(
    cases: Cases,
    listed: IntArray,
    columns: Mapping[str, list[str]],
    title: str = "",
    identity: pd.DataFrame | None = None,
    verdicts: Verdicts | None = None,
) -> Table:
    """Set the labels and ``identity`` of some cases before these columns, and the reasons last."""
    named = cases.codes is not None and cases.labels.nlevels == 1 and cases.labels.name != "groups"
    header = [str(cases.labels.name) if named else cases.noun]
    cells = [list(map(shown, cases.labels[listed]))]
    if identity is not None:
        for name, column in identity.items():
            header.append(str(name))
            cells.append(list(map(_brief, column.iloc[listed])))
    stub = len(header)
    words = list(range(1, stub))
    header += columns
    cells += columns.values()
    if verdicts is not None:
        words.append(len(header))
        header.append("why")
        cells.append(list(map(verdicts.why, listed)))
    rows = [list(row) for row in zip(*cells, strict=True)]
    return Table(header, rows, title, words=tuple(words), stub=stub, if_wide="split")
