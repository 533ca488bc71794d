"""The influence of each row on a fit, as users get it."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from robustquant.arrays import FloatArray
from robustquant.data import Design
from robustquant.data.rows import name_rows
from robustquant.data.terms import Names, Terms, shown_terms
from robustquant.diagnostics.measures import MEASURES, least_squares_measures
from robustquant.exceptions import InferenceWarning, warn
from robustquant.graphics import diagnostics as plots
from robustquant.inference import Covariance
from robustquant.options import check_choice, check_positive
from robustquant.report import Printable, Summary, Table, common_format, fixed
from robustquant.solvers.least_squares import inverse_gram, leverages

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CUTOFFS: dict[str, Callable[[int, float], float]] = {
    "student": lambda n, p: 2.5,
    "rstudent": lambda n, p: 2.5,
    "hat": lambda n, p: 2 * p / n,
    "covratio": lambda n, p: 3 * p / n,
    "dffits": lambda n, p: 2 * np.sqrt(p / n),
    "cooks_d": lambda n, p: 1.0,
    "dfbetas": lambda n, p: 2 / np.sqrt(n),
}


def _measure(name: str, doc: str) -> Any:
    def read(self: Influence) -> FloatArray:
        if name not in self._columns:
            raise AttributeError(f"{name} is defined for least squares fits only.")
        return self._spread(self._table[self._columns.index(name)])

    return property(read, doc=doc)


class Influence(Printable):
    """Influence measures with a value for each row; :doc:`/diagnostics` defines them.

    The attributes under statsmodels' names are plain arrays, as they are there.
    """

    def __init__(
        self,
        design: Design,
        table: FloatArray,
        measures: list[str],
        title: str,
        edf: float | None = None,
    ) -> None:
        """``table`` has a row a measure, then DFBETAS unless a smoother gives its ``edf``."""
        self._design, self._table, self._title, self._measures = design, table, title, measures
        terms = design.names if edf is None else []
        self._columns = [*measures, *(f"dfbetas_{name}" for name in terms)]
        self._shape = design.nobs, edf or len(terms)

    hat_matrix_diag = _measure("hat", "The leverages.")
    resid_studentized_internal = _measure("student", "Residuals over their standard errors.")
    resid_studentized = resid_studentized_internal
    resid_studentized_external = _measure("rstudent", "The same, scaled without the row.")
    resid_std = _measure("se_residual", "The standard errors of the residuals.")
    cov_ratio = _measure("covratio", "The ratio of covariance determinants without and with.")
    resid = _measure("residual", "The residuals.")
    _dffits = _measure("dffits", "")
    _cooks_d = _measure("cooks_d", "")

    def _spread(self, values: FloatArray) -> FloatArray:
        return np.asarray(self._design.spread(values))

    @property
    def resid_press(self) -> FloatArray:
        """The least squares residual of each row from the fit without it."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(
                self.hat_matrix_diag < 1, self.resid / (1 - self.hat_matrix_diag), np.nan
            )

    @property
    def dfbetas(self) -> FloatArray:
        """The change in each coefficient that a row causes, in standard errors."""
        return self._spread(self._table[len(self._measures) :].T)

    @property
    def dffits(self) -> tuple[FloatArray, float]:
        """The change that a row causes in its own fitted value, and the usual cut-off."""
        return self._dffits, _CUTOFFS["dffits"](*self._shape)

    @property
    def cooks_distance(self) -> tuple[FloatArray, FloatArray]:
        """Cook's distances, and their upper tail areas under F(p, n - p)."""
        from scipy.special import fdtrc

        n, p = self._shape
        return self._cooks_d, fdtrc(p, n - p, self._cooks_d)

    def summary_frame(self) -> pd.DataFrame:
        """Return all measures, a row for each row of the data."""
        design = self._design
        values = self._table.copy().T if design.idle is None else self._spread(self._table.T)
        return pd.DataFrame(values, design.reported.labels, self._columns, copy=False)

    def cutoffs(self, **cutoffs: float) -> dict[str, float]:
        """Return the usual cut-offs, with any replaced by keyword; see ``flags``."""
        known = [name for name in _CUTOFFS if any(c.startswith(name) for c in self._columns)]
        chosen = {
            check_choice("A cut-off", k, known): check_positive(k, v) for k, v in cutoffs.items()
        }
        return {name: float(_CUTOFFS[name](*self._shape)) for name in known} | chosen

    def excess(self, **cutoffs: float) -> pd.DataFrame:
        """Return each measure's size as a multiple of its cut-off."""
        limits, frame = self.cutoffs(**cutoffs), self.summary_frame()
        return pd.DataFrame(
            {
                name: np.abs(frame[name].to_numpy() - (name == "covratio")) / limits[kind]
                for name in self._columns
                if (kind := "dfbetas" if name.startswith("dfbetas_") else name) in limits
            },
            frame.index,
        )

    def flags(self, **cutoffs: float) -> pd.DataFrame:
        """Mark the measures that lie beyond their cut-offs.

        Parameters
        ----------
        **cutoffs : float
            Replace any of ``student=2.5``, ``rstudent=2.5``, ``hat=2p/n``,
            ``covratio=3p/n`` (the distance from 1), ``dffits=2 sqrt(p/n)``, ``cooks_d=1``
            and ``dfbetas=2/sqrt(n)``.

        Examples
        --------
        >>> res = rq.OLS("y ~ x1 + x2 + x3", rq.datasets.load_hbk()).fit()
        >>> res.get_influence().flags().query("rstudent").index.tolist()
        [11, 12, 13, 14]
        """
        return self.excess(**cutoffs) > 1

    def summary(
        self,
        max_rows: int | None = 100,
        *,
        terms: Names = None,
        drop: Names = None,
        **cutoffs: float,
    ) -> Summary:
        """Return the listing, with a star on each value beyond its cut-off.

        With more than ``max_rows`` rows, only the most extreme flagged ones are listed. ``terms``
        and ``drop`` choose the columns of DFBETAS, as in a fit's ``summary``.
        """
        chosen, hidden = shown_terms(self._design, terms, drop)
        frame, excess = self.summary_frame(), self.excess(**cutoffs)
        worst = np.nan_to_num(excess.to_numpy()).max(axis=1)
        limits = ", ".join(f"{name} {value:.3g}" for name, value in self.cutoffs(**cutoffs).items())
        notes = [f"* is beyond the cut-off: {limits}.", f"{(worst > 1).sum():,} rows are flagged."]
        shown = np.arange(len(frame))
        if max_rows is not None and len(frame) > max_rows:
            shown = np.sort(np.argsort(-worst)[: min(max_rows, (worst > 1).sum())])
            notes[1] += f" The {len(shown)} most extreme are listed."
        frame, beyond = frame.iloc[shown], excess.iloc[shown] > 1

        spread = float(np.nanmax(np.abs(frame["residual"]), initial=0))

        def cells(name: str) -> list[str]:
            if name not in beyond:
                return list(map(common_format(frame[name], spread), frame[name]))
            pairs = zip(frame[name], beyond[name], strict=True)
            return [fixed(value) + ("*" if flag else " ") for value, flag in pairs]

        def table(names: list[str], title: str, prefix: str = "") -> Table:
            rows = zip(map(str, frame.index), *map(cells, names), strict=True)
            header = [
                "row",
                *(name.removeprefix(prefix) + " " * (name in beyond) for name in names),
            ]
            return Table(header, [list(row) for row in rows], title)

        tables = [table([name for name in self._measures if not name.startswith("se_")], "")]
        if dfbetas := self._columns[len(self._measures) :]:
            tables.append(table([dfbetas[j] for j in chosen], "DFBETAS", "dfbetas_"))
            notes += hidden
        return Summary(self._title, tables, notes)

    def _brief(self) -> Summary:
        known = Terms.of(self._design)
        return self.summary(20, terms=[known.names[j] for j in known.few(12)])

    def plot(self, kind: str = "all", measure: str = "cooks_d", ax: Axes | None = None) -> Figure:
        """Draw the diagnostics.

        Parameters
        ----------
        kind : {"all", "index", "residuals", "qq", "bubbles"}
            A measure row by row; residuals against fitted values; a normal Q-Q plot;
            residuals against leverage with Cook's D as the area; or all four.
        measure : str
            The column of ``summary_frame()`` that the index plot shows.
        ax : Axes, optional
            Where to draw a single plot.
        """
        kinds = ("index", "residuals", "qq", "bubbles")
        check_choice("kind", kind, ("all", *kinds))
        check_choice("measure", measure, self._columns)
        if kind == "all" and ax is not None:
            raise ValueError("kind='all' draws its own figure; choose one kind to use ax.")
        chosen = kinds if kind == "all" else (kind,)
        return plots.influence(self.summary_frame(), self.cutoffs(), chosen, measure, ax)


def _explain_gaps(design: Design, undefined: Any, perfect: bool) -> None:
    if perfect:
        warn("The fit is perfect, so scaled influence measures are undefined.", InferenceWarning)
    elif undefined.any():
        warn(
            f"Deletion measures are undefined for {name_rows(design.rows.labels[undefined])}: "
            "without such a row (leverage 1), a coefficient or the scale cannot be estimated.",
            InferenceWarning,
        )


def least_squares_influence(
    design: Design, residuals: FloatArray, weights: FloatArray | None, title: str
) -> Influence:
    """Measure influence on a weighted least squares fit, its weights held fixed."""
    table = least_squares_measures(
        design.Z, design.y, residuals, weights, design.terms, design.copies
    )
    perfect = not (residuals if weights is None else residuals * weights).any()
    _explain_gaps(design, np.isnan(table[MEASURES.index("rstudent")]), perfect)
    return Influence(design, table, list(MEASURES), title)


def deletion_influence(
    design: Design,
    residuals: FloatArray,
    changes: FloatArray,
    covariance: Covariance,
    white: FloatArray,
) -> Influence:
    """Scale exact leave-one-out ``changes`` by the covariance of the full fit."""
    Z, terms, p = design.Z, design.terms, len(design.names)
    errors = covariance.errors(Z, lambda: white)
    try:
        precision = inverse_gram(covariance.matrix)
    except np.linalg.LinAlgError:
        precision = np.full((p, p), np.nan)
        if np.isfinite(covariance.matrix).all():  # leave out the directions without a variance
            inverse = np.linalg.inv(white)
            reduced = np.linalg.pinv(inverse @ covariance.matrix @ inverse.T, 1e-10, True)
            precision = inverse.T @ reduced @ inverse
    with np.errstate(divide="ignore", invalid="ignore"):
        measures = {
            "predicted": design.y - residuals,
            "se_predicted": errors,
            "residual": residuals,
            "hat": leverages(Z, design.weights, design.copies),
            "dffits": np.einsum("ij,ij->i", Z, changes) / errors,
            "cooks_d": np.einsum("ij,ij->i", changes @ precision, changes) / p,
        }
        dfbetas = terms @ changes.T / covariance.errors(terms, lambda: white)[:, None]
    _explain_gaps(design, np.isnan(changes[:, 0]), not residuals.any())
    table = np.vstack([*measures.values(), dfbetas])
    return Influence(design, table, list(measures), "Influence (exact case deletion)")
