"""The cells of a comparison: its estimates, its tests across levels, and its footer."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from robustquant.exceptions import InferenceWarning, silenced, warn
from robustquant.output.tables import Table, column, common_format, fixed, p_value
from robustquant.output.tables.numbers import Format
from robustquant.results.comparison.columns import Column
from robustquant.results.comparison.footer import Row
from robustquant.results.stars import Stars

#: What can stand under an estimate.
SHOWN = {
    "se": "Standard errors are in parentheses.",
    "t": "t statistics are in parentheses.",
    "p": "p-values are in parentheses.",
    "ci": "95% confidence intervals are in brackets.",
}
_TEST_HEADING = "Equal (p)"


def _formats(params: np.ndarray, errors: np.ndarray, decimals: int) -> list[Format]:
    """Return the format of each row; one whose errors need more decimals leaves the others be."""
    common = common_format(params, errors, decimals)
    if len(common(1.0).partition(".")[2]) < decimals:  # the figures are large, and need fewer
        return [common] * len(params)
    return [common_format(*row, decimals) for row in zip(params, errors, strict=True)]


def estimate_cells(
    columns: list[Column], names: list[str], stars: Stars, decimals: int, show: str
) -> list[list[str]]:
    """Return each column's cells: an estimate, and then what stands under it."""
    frames = [one.fit.estimates.reindex(names).to_numpy(float) for one in columns]
    params, errors, pvalues = np.stack(frames, axis=1).transpose(2, 0, 1)
    formats = _formats(params, errors, decimals)
    found = []
    for k, fit in enumerate(one.fit for one in columns):
        places = fit.estimates.index.get_indexer(names)
        limits = fit.limits() if show == "ci" and fit.errors else None
        cells = []
        for j, written in enumerate(formats):
            error = errors[j, k]
            if limits is not None:
                below = f"[{', '.join(map(written, limits[places[j]]))}]"
            elif show == "t":
                below = f"({fixed(params[j, k] / error if error else np.nan, 2)})"
            else:
                below = f"({p_value(pvalues[j, k]) if show == 'p' else written(error)})"
            present = places[j] >= 0
            cells.append(stars.marked(written(params[j, k]), pvalues[j, k]) if present else "")
            cells.append(stars.padded(below, 1) if present and fit.errors else "")
        found.append(cells)
    return found


@dataclass(frozen=True)
class LevelTests:
    """The cells of each test of equality, by the column that it follows; and their notes."""

    cells: dict[int, list[str]]
    notes: list[str]

    @classmethod
    def of(cls, columns: list[Column], names: list[str]) -> LevelTests:
        """Test each of these coefficients, in each fit that has several levels."""
        last = {id(one.levels): k for k, one in enumerate(columns) if _can_be_tested(one.levels)}
        if not last:
            raise ValueError("test_levels needs a linear fit at several levels, as fit(q=[...]).")
        found: dict[int, list[str]] = {}
        doubted = []
        for k in last.values():
            levels: Any = columns[k].levels
            own = dict(zip(columns[k].fit.estimates.index, levels.params.index, strict=True))
            found[k] = []
            for name in names:
                if name not in own or name in ("Intercept", "const"):
                    found[k] += ["", ""]
                    continue
                with silenced(InferenceWarning):
                    test = levels.test_equal_slopes([own[name]])
                found[k] += [p_value(test.pvalue), ""]
                doubted += [name] if test.notes else []
        notes = [
            f"{_TEST_HEADING} is the p-value of a Wald test of equal coefficients at all levels."
        ]
        if doubted:
            terms = ", ".join(dict.fromkeys(doubted))
            notes.append(f"The tests of equality are in doubt for the coefficients of {terms}.")
            warn(f"{notes[-1]} test_equal_slopes(term) says why.", InferenceWarning)
        return cls(found, notes)


def _can_be_tested(levels: object) -> bool:
    return hasattr(levels, "test_equal_slopes") and len(levels) > 1  # type: ignore[arg-type]


def _footer_cells(values: list[Any], stars: Stars, decimals: int) -> list[str]:
    present = ["" if value is None or pd.isna(value) else value for value in values]
    texts = column(present, max(decimals, 2))
    # A text is taken as it came, since it may be marked as LaTeX.
    cells = (v if isinstance(v, str) else text for v, text in zip(present, texts, strict=True))
    return [cell and stars.padded(cell) for cell in cells]


@dataclass(frozen=True)
class Body:
    """All of a comparison's table but its footer."""

    columns: list[Column]
    names: list[str]
    cells: list[list[str]]
    tests: LevelTests
    stars: Stars
    decimals: int

    def table(self, footer: list[Row]) -> Table:
        """Set the footer under the estimates, and each test after the levels that it compares."""
        padded = self.stars.padded
        below = [_footer_cells(values, self.stars, self.decimals) for _, values in footer]
        stub = [cell for name in self.names for cell in (name, "")]
        lines = [["", *stub, *(heading for heading, _ in footer)]]
        spans = [("", "")]
        for k, one in enumerate(self.columns):
            lines.append([padded(one.heading), *self.cells[k], *(row[k] for row in below)])
            spans.append((one.span, padded(one.subheading)))
            if k in self.tests.cells:
                lines.append([_TEST_HEADING, *self.tests.cells[k], *[""] * len(footer)])
                spans.append((one.span, _TEST_HEADING))
        header, *rows = map(list, zip(*lines, strict=True))
        spanned = tuple(spans) if any(label for label, _ in spans) else ()
        breaks = (len(stub),) if footer else ()
        return Table(header, rows, breaks=breaks, spans=spanned, if_wide="shrink")
