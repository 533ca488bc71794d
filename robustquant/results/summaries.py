"""The summaries of linear fits, from what a family reports."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from robustquant.arrays import FloatArray
from robustquant.data import Design
from robustquant.data.reading.weights import WEIGHT_TYPES
from robustquant.data.terms import formula_of
from robustquant.output.tables import FactTable, Summary, Table, column
from robustquant.results.analysis import Analysis
from robustquant.results.coefficients import by_level
from robustquant.results.hypotheses import side_by_side
from robustquant.results.stars import Stars


@dataclass(frozen=True, eq=False)
class Report:
    """What a summary says of one fit."""

    title: str
    #: The response, the model and its options; ``level`` is the key of q among them.
    heading: dict[str, Any]
    level: str
    counts: dict[str, Any]
    statistics: dict[str, Any]
    notes: list[str]
    params: FloatArray
    errors: FloatArray
    #: Those of the notes that cast doubt on the figures.
    warnings: list[str]


def _left_out(design: Design) -> dict[str, int]:
    """Count the rows that a fit did not use, by reason."""
    singles = 0 if design.effects is None else int(np.count_nonzero(design.effects.rounds))
    counts = {
        "Dropped (missing)": design.dropped,
        "Zero weight": design.unused_count - singles,
        "Singletons": singles,
    }
    return {reason: count for reason, count in counts.items() if count}


def _weighting(design: Design) -> str:
    """Return what follows the name of a weighted model."""
    if design.weight_type in WEIGHT_TYPES:
        return f" ({design.weight_type} weights)"
    return "" if design.weights is None else " (weighted)"


def heading(model: object, design: Design) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return what any summary starts with: the response and the model, and the counts of rows."""
    names = {"Dep. Variable": design.response, "Model": type(model).__name__ + _weighting(design)}
    return names, {"No. Observations": design.nobs, **_left_out(design)}


def absorbed(design: Design) -> dict[str, str]:
    """Count the categories of each absorbed factor."""
    if design.effects is None:
        return {}
    pairs = zip(design.effects.factors.names, design.effects.counts, strict=True)
    return {f"Effects of {name}": f"{count:,}" for name, count in pairs}


def dynamic_panel_note(design: Design) -> list[str]:
    """Name Nickell's bias, if a short panel with unit effects has a lag of the response."""
    formula = formula_of(design)
    if formula is None or formula.lagged is None or design.effects is None:
        return []
    lagged = formula.lagged
    response = set(formula.unrolled.response.names)
    own_lags = [
        call
        for call in lagged.calls
        if call in formula.predictors and response & set(lagged.sources(call))
    ]
    absorbed = design.effects.factors.names
    if not own_lags or lagged.layout.unit_name not in absorbed:
        return []
    units = design.effects.counts[absorbed.index(lagged.layout.unit_name)]
    length = design.nobs / units
    note = (
        f"With {own_lags[0]} beside unit effects and only T = {length:.3g} rows a unit, the slopes "
        "have a bias of order 1/T (Nickell's), which the intervals leave out."
    )
    return [note] if length < 30 else []


def column_notes(design: Design) -> list[str]:
    """Say so if some effects are redundant, or the columns are nearly collinear."""
    notes = []
    effects = design.effects
    redundant = (
        0 if effects is None else sum(effects.counts) - len(effects.counts) + 1 - effects.rank
    )
    if redundant:
        notes.append(
            f"{redundant:,} more of the effects are redundant: the levels fall into groups that "
            "share no row, or one factor lies within another. Effects compare within such a group "
            "only."
        )
    if design.conditioner.condition > 1e5:
        notes.append(
            f"The columns are nearly collinear (condition number {design.conditioner.condition:.1e}"
            "), so single coefficients may mean little."
        )
    return notes


def shown_as(names: list[str], chosen: list[int], xname: list[str] | None) -> list[str]:
    """Name the chosen coefficients; ``xname`` has an entry for each of them, or for each of all."""
    if xname is not None and len(xname) == len(chosen) != len(names):
        return list(xname)
    if xname is not None and len(xname) != len(names):
        raise ValueError(f"xname has {len(xname)} names for {len(names)} coefficients.")
    listed = list(names if xname is None else xname)
    return [listed[j] for j in chosen]


@dataclass(frozen=True, eq=False)
class Lines:
    """The coefficients that a table of several levels lists."""

    names: list[str]
    chosen: list[int]
    stars: Stars
    #: Those of all coefficients, a column a fit; None if there are no stars.
    pvalues: FloatArray | None


def _level_tables(columns: dict[str, Report], lines: Lines) -> list[Table]:
    """Print all fits alike, in tables of at most six."""
    reports = list(columns.values())
    chosen = lines.chosen
    stars = lines.stars
    params = np.column_stack([report.params[chosen] for report in reports])
    errors = np.column_stack([report.errors[chosen] for report in reports])
    pvalues = np.ones(params.shape) if lines.pvalues is None else lines.pvalues[chosen]
    header = ["", *map(stars.padded, columns)]
    rows = []
    cells = side_by_side(lines.names, params, errors)
    for (name, *values), (_, *below), own in zip(cells[::2], cells[1::2], pvalues, strict=True):
        rows.append([name, *map(stars.marked, values, own)])
        rows.append(["", *(stars.padded(cell, 1) for cell in below)])
    for name in reports[0].statistics:
        figures = column([report.statistics.get(name, "") for report in reports])
        rows.append([name, *(stars.padded(cell, cell.endswith(")")) for cell in figures)])
    count = math.ceil(len(columns) / math.ceil(len(columns) / 6))
    return [
        Table(
            ["", *header[k : k + count]],
            [[row[0], *row[k : k + count]] for row in rows],
            breaks=(2 * len(chosen),),
        )
        for k in range(1, len(header), count)
    ]


def summarise_levels(
    analysis: Analysis,
    columns: dict[str, Report],
    lines: Lines,
    crossed: int,
    title: str | None,
    hidden: list[str],
) -> Summary:
    """Set the levels side by side, and after them any other fits; they cross at so many rows."""
    levels = analysis.levels or []
    reports = list(columns.values())[: len(levels)]
    first = reports[0]
    tables = _level_tables(columns, lines)
    notes = [f"Standard errors are in parentheses. {lines.stars.legend}".strip(), *hidden]
    notes += by_level([report.notes for report in reports], levels)
    if crossed:
        notes.append(
            f"The fits cross at {crossed:,} of the rows; see crossings() and "
            "predict(rearrange=True)."
        )
    left = {name: value for name, value in first.heading.items() if name != first.level}
    left["Covariance Type"] = analysis.inference.cov_type
    return Summary(title or first.title, [FactTable.from_facts(left, first.counts), *tables], notes)
