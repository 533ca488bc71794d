"""The influence of each row or cluster on a fit, as users get it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Literal, get_args

import numpy as np
import pandas as pd

from robustquant.arguments import Columns, VariableLabels
from robustquant.arrays import BoolArray, FloatArray
from robustquant.data.terms import Names, Terms, shown_names
from robustquant.options import check_choice, check_positive
from robustquant.output.plots import diagnostics as plots
from robustquant.output.tables import Summary
from robustquant.results.influence.cases import Cases
from robustquant.results.influence.cutoffs import kind_of, size_of
from robustquant.results.influence.listing import Listing, Verdicts, case_table, starred
from robustquant.results.labelling import labelled

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PlotKind = Literal["index", "residuals", "qq", "bubbles"]
PLOT_KINDS: tuple[PlotKind, ...] = get_args(PlotKind)

_LISTED = (
    "nobs", "predicted", "residual", "student", "rstudent", "rms_student",
    "hat", "covratio", "dffits", "cooks_d",
)  # fmt: skip
_DFBETAS = "dfbetas_"


class Influence(Listing):
    """Influence measures with a value for each row or cluster; :doc:`/diagnostics` defines them.

    The attributes under statsmodels' names are plain arrays, as they are there.
    """

    def __init__(
        self,
        cases: Cases,
        columns: Mapping[str, FloatArray],
        cutoffs: Mapping[str, float],
        rank: float,
        title: str,
        notes: Sequence[str] = (),
        rejected: BoolArray | None = None,
    ) -> None:
        """``rank`` counts the coefficients, and ``rejected`` marks a robust fit's own outliers."""
        self._cases = cases
        self._columns = columns
        self._cutoffs = cutoffs
        self._rank = rank
        self._title = title
        self._notes = notes
        self._rejected = rejected

    def _measure(self, name: str) -> FloatArray:
        if name not in self._columns:
            defined = "least squares fits" if self._cases.codes is None else "single rows"
            raise AttributeError(f"{name} is defined for {defined} only.")
        return self._cases.spread(self._columns[name])

    @property
    def hat_matrix_diag(self) -> FloatArray:
        """The leverages."""
        return self._measure("hat")

    @property
    def resid_studentized_internal(self) -> FloatArray:
        """Residuals over their standard errors."""
        return self._measure("student")

    @property
    def resid_studentized(self) -> FloatArray:
        """Another name for ``resid_studentized_internal``."""
        return self.resid_studentized_internal

    @property
    def resid_studentized_external(self) -> FloatArray:
        """Residuals over their standard errors in the fit without the row."""
        return self._measure("rstudent")

    @property
    def resid_std(self) -> FloatArray:
        """The standard errors of the residuals."""
        return self._measure("se_residual")

    @property
    def cov_ratio(self) -> FloatArray:
        """The ratio of covariance determinants without and with the row."""
        return self._measure("covratio")

    @property
    def resid(self) -> FloatArray:
        """The residuals."""
        return self._measure("residual")

    @cached_property
    def _terms(self) -> list[str]:
        return [name.removeprefix(_DFBETAS) for name in self._columns if name.startswith(_DFBETAS)]

    @property
    def resid_press(self) -> FloatArray:
        """The least squares residual of each row from the fit without it."""
        if self._cases.codes is not None:
            raise AttributeError("resid_press is defined for single rows only.")
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(
                self.hat_matrix_diag < 1, self.resid / (1 - self.hat_matrix_diag), np.nan
            )

    @property
    def dfbetas(self) -> FloatArray:
        """The change in each coefficient that a row or a cluster causes, in standard errors."""
        count = len(self._columns["hat"])
        values = np.array([self._columns[_DFBETAS + name] for name in self._terms])
        return self._cases.spread(values.reshape(-1, count).T)

    @property
    def dffits(self) -> tuple[FloatArray, float]:
        """The change that a row causes in its own fitted value, and its cut-off."""
        return self._measure("dffits"), self._cutoffs["dffits"]

    @property
    def cooks_distance(self) -> tuple[FloatArray, FloatArray]:
        """Cook's distances, and their upper tail areas under F(p, n - p)."""
        from scipy.special import fdtrc

        distances = self._measure("cooks_d")
        return distances, fdtrc(self._rank, self._cases.design.nobs - self._rank, distances)

    def summary_frame(self) -> pd.DataFrame:
        """Return all measures, with a row for each row of the data or each cluster."""
        values = np.array(list(self._columns.values())).T
        if len(values) != len(self._cases.labels):
            values = self._cases.spread(values)
        return pd.DataFrame(values, self._cases.labels, list(self._columns), copy=False)

    def cutoffs(self, **cutoffs: float) -> dict[str, float]:
        """Return the cut-offs, with any replaced by keyword; see ``flags``."""
        chosen = {
            check_choice("A cut-off", name, self._cutoffs): check_positive(name, value)
            for name, value in cutoffs.items()
        }
        return {**self._cutoffs, **chosen}

    def excess(self, **cutoffs: float) -> pd.DataFrame:
        """Return each measure's size as a multiple of its cut-off."""
        limits = self.cutoffs(**cutoffs)
        multiples = {
            name: self._cases.spread(size_of(name, values) / limits[kind_of(name)])
            for name, values in self._columns.items()
            if kind_of(name) in limits
        }
        return pd.DataFrame(multiples, self._cases.labels)

    def flags(self, **cutoffs: float) -> pd.DataFrame:
        """Mark the measures that lie beyond their cut-offs.

        A robust fit's own ``outliers`` come last, unless ``student`` or ``rstudent`` is given.

        Parameters
        ----------
        **cutoffs : float
            Replace any of ``student``, ``rstudent``, ``hat``, ``covratio`` (the distance from 1),
            ``dffits``, ``cooks_d`` and ``dfbetas``.

        Examples
        --------
        >>> res = rq.OLS("y ~ x1 + x2 + x3", rq.datasets.load_hbk()).fit()
        >>> res.get_influence().flags().query("rstudent").index.tolist()
        [11, 12, 13, 14]
        """
        flags = self.excess(**cutoffs) > 1
        if self._rejected is None or cutoffs.keys() & {"student", "rstudent"}:
            return flags
        return flags.assign(outlier=self._cases.spread(self._rejected, False))

    def summary(
        self,
        max_rows: int | None = 100,
        *,
        terms: Names = None,
        drop: Names = None,
        id: Columns | None = None,
        labels: VariableLabels = None,
        **cutoffs: float,
    ) -> Summary:
        """Return the listing: outliers first, then the rest by Cook's D, with why each is flagged.

        Parameters
        ----------
        max_rows : int or None
            With more rows than this, only flagged ones are listed, and only so many.
        terms, drop, labels : optional
            The columns of DFBETAS, as in a fit's ``summary``.
        id : str, list of str, Series or DataFrame, optional
            Columns of the data that identify a row, as in SAS's ID statement.
        **cutoffs : float
            As for ``flags``.
        """
        frame = self.summary_frame()
        flags = self.flags(**cutoffs)
        verdicts = Verdicts.of(self._cases, frame, flags)
        listed = verdicts.leading(max_rows)
        frame = frame.iloc[listed]
        flags = flags.iloc[listed]
        spread = float(np.nanmax(np.abs(frame["residual"].to_numpy()), initial=0))

        def formatted(names: Sequence[str], prefix: str = "") -> dict[str, list[str]]:
            return {
                f"{name} " if prefix + name in flags else name: starred(
                    frame[prefix + name], flags.get(prefix + name), spread
                )
                for name in names
            }

        measures = formatted([name for name in _LISTED if name in frame])
        tables = [case_table(self._cases, listed, measures, "", self._cases.identify(id), verdicts)]
        limits = ", ".join(f"{name} {value:.3g}" for name, value in self.cutoffs(**cutoffs).items())
        notes = [f"* is beyond the cut-off: {limits}.", *verdicts.notes(self._cases.noun, listed)]
        if self._terms:
            chosen, hidden = shown_names(self._cases.design, terms, drop, self._terms)
            tables.append(case_table(self._cases, listed, formatted(chosen, _DFBETAS), "DFBETAS"))
            notes += hidden
        found = Summary(self._title, [*tables], [*notes, *self._notes])
        return labelled(found, self._cases.design, labels, terms)

    def _brief(self) -> Summary:
        known = Terms.of(self._cases.design)
        among = [j for j, name in enumerate(known.names) if name in self._terms]
        return self.summary(20, terms=[known.names[j] for j in known.few(12, among)] or None)

    def plot(
        self,
        kind: Literal["all", PlotKind] = "all",
        measure: str = "cooks_d",
        ax: Axes | None = None,
        *,
        id: Columns | None = None,
    ) -> Figure:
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
        id : str or Series, optional
            What to call the extreme rows, in place of their labels.
        """
        check_choice("kind", kind, ("all", *PLOT_KINDS))
        check_choice("measure", measure, self._columns)
        if kind == "all" and ax is not None:
            raise ValueError("kind='all' draws its own figure; choose one kind to use ax.")
        frame = self.summary_frame()
        if id is not None:
            frame.index = pd.MultiIndex.from_frame(self._cases.identify(id))
        chosen = PLOT_KINDS if kind == "all" else (kind,)
        return plots.influence(frame, self.cutoffs(), chosen, measure, ax, self._cases.noun)
