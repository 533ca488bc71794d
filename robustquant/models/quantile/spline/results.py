"""A quantile spline at one level, and at several."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from robustquant.arguments import BootstrapOptions, Data, VariableLabels
from robustquant.arrays import FloatArray
from robustquant.data.rows import Frame, Vector, label
from robustquant.data.terms import Names, shown_names
from robustquant.exceptions import ConvergenceWarning, warn
from robustquant.models.quantile.check_loss import UNCERTIFIED
from robustquant.models.quantile.spline.coefficients import DrawnCoefficients
from robustquant.models.quantile.spline.influence import spline_subject
from robustquant.models.quantile.spline.joint_fit import USUAL_REPS, JointFit
from robustquant.models.quantile.spline.shared_results import SplineFitted
from robustquant.options import check_count, check_level
from robustquant.output.plots import regression as plots
from robustquant.output.plots.penalties import centile_curves
from robustquant.output.tables import FactTable, Summary, Table
from robustquant.results.distributions.quantiles import CurveQuantiles
from robustquant.results.hypotheses import Prediction, coefficient_table
from robustquant.results.influence.deletion import Subject
from robustquant.results.labelling import labelled
from robustquant.results.one_fit import OneFit
from robustquant.results.summaries import heading

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_TITLE = "Quantile Spline Results"
# Beyond this many rows a plot has a band only if it is asked for.
_BAND_ROWS = 20_000


def _heading(joint: JointFit) -> tuple[dict[str, Any], dict[str, Any], list[str]]:
    """Return the facts and the notes that hold at any level."""
    model = joint.model
    design = joint.design
    facts, counts = heading(model, design)
    facts |= {"Smooth in": model.smooth, "Shape": ", ".join(model.shapes) or "any"}
    notes = design.notes
    if not all(fit.converged for fit in joint.fits):
        notes.append(UNCERTIFIED)
    if joint.chosen:
        notes.append("lam was chosen by Schwarz's criterion.")
    if joint.ordered:
        notes.append(f"The {len(joint.fits)} levels were fitted together, in order.")
    return facts, counts, notes


class SplineResults(SplineFitted, OneFit):
    """A quantile spline at one level."""

    def __init__(self, joint: JointFit, level: int) -> None:
        self.model = joint.model
        self._design = joint.design
        self._joint = joint
        self._which = [level]
        self._fit = joint.fits[level]
        if not self._fit.converged:
            warn(UNCERTIFIED, ConvergenceWarning)

    @property
    def q(self) -> float:
        """The level."""
        return self._fit.q

    @property
    def lam(self) -> float:
        """The penalty, as given or as chosen."""
        return self._fit.lam

    @property
    def edf(self) -> int:
        """The effective number of parameters: the rows that the fit is drawn through."""
        return self._fit.edf

    @property
    def loss(self) -> float:
        """The sum of weighted check losses."""
        return self._fit.loss

    @property
    def roughness(self) -> float:
        """The total change of the curve's slope."""
        return self._fit.roughness

    @property
    def objective(self) -> float:
        """``loss + lam / 2 * roughness``."""
        return self.loss + self.lam / 2 * self.roughness

    @property
    def converged(self) -> bool:
        """Whether the optimum was certified."""
        return self._fit.converged

    @property
    def knots(self) -> pd.Series:
        """The curve at its ends and bends, where the linear terms are zero."""
        index = pd.Index(self._fit.knots, name=self.model.smooth)
        return pd.Series(self._fit.values, index, name=self._design.response, copy=True)

    @property
    def _level(self) -> float:
        return self.q

    @property
    def df_model(self) -> int:
        """The effective number of parameters, less one for the constant."""
        return self.edf - 1

    @property
    def df_resid(self) -> int:
        """The number of rows less the effective number of parameters."""
        return self._drawn.df

    @cached_property
    def _drawn(self) -> DrawnCoefficients:
        return DrawnCoefficients(self._joint, self._which, None)

    def _label_terms(self, values: FloatArray, columns: list[str] | None = None) -> Vector | Frame:
        """The constant is part of the curve, and the others have names even for arrays."""
        return label(values.copy(), pd.Index(self._joint.names), columns)

    def _subject(self) -> Subject:
        return spline_subject(self._joint, self._which[0])

    def get_prediction(
        self,
        new: Data | None = None,
        reps: int = USUAL_REPS,
        *,
        exog: Data | None = None,
        **options: Unpack[BootstrapOptions],
    ) -> Prediction:
        """Return the fit with standard errors from ``bootstrap``, which takes the ``options``."""
        X, index = self._design.encode(exog if new is None else new)
        found = self._draw(X, index, reps, {"seed": 0, **options})
        return Prediction(np.asarray(found.params), np.asarray(found.bse), self.df_resid, index)

    def summary(
        self,
        alpha: float = 0.05,
        *,
        terms: Names = None,
        drop: Names = None,
        labels: VariableLabels = None,
    ) -> Summary:
        """Return the settings, the chosen linear terms, and the curve at a few points."""
        facts, counts, notes = _heading(self._joint)
        shown, hidden = shown_names(self._design, terms, drop, self._joint.names)
        figures = {"lam": self.lam, "Effective Df": self.edf, "Check loss": self.loss}
        tables: list[Table] = [
            FactTable.from_facts(
                facts | {"Quantile": f"{self.q:g}"},
                counts | figures | {"Roughness": self.roughness},
            )
        ]
        if shown:
            tables.append(coefficient_table(self.summary_frame(alpha).loc[shown], alpha))
            notes.append("Standard errors come from 199 draws of independent rows, with lam held.")
        found = Summary(_TITLE, [*tables, self._joint.table(self._which)], notes + hidden)
        return labelled(found, self._design, labels, terms)

    def plot(
        self,
        alpha: float = 0.05,
        ax: Axes | None = None,
        reps: int | None = None,
        **options: Unpack[BootstrapOptions],
    ) -> Figure:
        """Draw the curve over the data, with a pointwise band from ``bootstrap(reps, **options)``.

        Linear terms are held at their means. ``reps=0`` leaves out the band, as is the default
        beyond 20,000 rows.
        """
        joint = self._joint
        band = None
        alpha = check_level(alpha, "alpha")
        X, index = joint.grid(100, self._which)
        if reps is None:
            reps = USUAL_REPS if len(self._design.y) <= _BAND_ROWS else 0
        if check_count("reps", reps, minimum=0):
            found = self._draw(X, index, reps, {"seed": 0, **options})
            band = np.asarray(found.conf_int(alpha))
        figure, ax = joint.scatter(self._which[0], ax)
        plots.curve(
            ax,
            index.to_numpy(),
            joint.at(X, self._which)[:, 0],
            f"quantile {self.q:g}",
            band,
            1 - alpha,
        )
        return figure

    def __repr__(self) -> str:
        return f"<QuantileSpline q={self.q:g}: lam={self.lam:.4g}, edf={self.edf}; see .summary()>"

    def _state(self) -> tuple[str, dict[str, Any]]:
        return "fit", self._joint.state() | {"level": self._which[0]}


class SplineLevels(SplineFitted, CurveQuantiles[SplineResults]):
    """Quantile splines at several levels. ``res[0.5]`` is one of them.

    They also give the conditional distribution of the response; see :doc:`/distribution`.
    """

    def __init__(self, joint: JointFit) -> None:
        self._joint = joint
        self._which = list(range(len(joint.fits)))
        super().__init__([SplineResults(joint, k) for k in self._which])

    @cached_property
    def _drawn(self) -> DrawnCoefficients:
        return DrawnCoefficients(self._joint, self._which, self.q)

    @property
    def _term_names(self) -> list[str]:
        return self._joint.names

    @property
    def lam(self) -> pd.Series:
        """The penalty at each level."""
        return self._gather("lam")

    @property
    def edf(self) -> pd.Series:
        """The effective number of parameters at each level."""
        return self._gather("edf")

    @property
    def objective(self) -> pd.Series:
        """The penalised loss at each level; a non-crossing fit minimises their sum."""
        return self._gather("objective")

    @property
    def _coefficient_count(self) -> float:
        return float(self.edf.mean())

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return each level's table, which has its own degrees of freedom."""
        return self._stack(lambda fit: fit.summary_frame(alpha)).rename_axis(["q", "term"])

    def summary(
        self, *, terms: Names = None, drop: Names = None, labels: VariableLabels = None
    ) -> Summary:
        """Return the levels side by side: their settings, linear terms, and curves."""
        facts, counts, notes = _heading(self._joint)
        names = [f"q={q:g}" for q in self.q]
        figures = {"lam": "lam", "Effective Df": "edf", "Check loss": "loss"}
        rows = {k: [getattr(fit, v) for fit in self] for k, v in figures.items()}
        frame = pd.DataFrame(rows, names).astype(object).T
        shown, hidden = shown_names(self._design, terms, drop, self._joint.names)
        if shown:
            frame = pd.concat(
                [self.params.loc[shown].set_axis(names, axis=1).astype(object), frame]
            )
        crossed = self.crossings().index.nunique()
        if crossed:
            notes.append(f"The curves cross at {crossed:,} of the rows; see noncrossing=True.")
        tables = [
            FactTable.from_facts(facts, counts),
            Table.from_frame(frame),
            self._joint.table(self._which),
        ]
        found = Summary(_TITLE, tables, notes + hidden)
        return labelled(found, self._design, labels, terms)

    def plot(self, ax: Axes | None = None) -> Figure:
        """Draw a centile chart: the curves over the data, with linear terms at their means."""
        joint = self._joint
        X, index = joint.grid(2, self._which)
        figure, ax = joint.scatter(int(np.abs(np.array(self.q) - 0.5).argmin()), ax)
        centile_curves(ax, index.to_numpy(), joint.at(X, self._which), self.q)
        return figure

    def _state(self) -> tuple[str, dict[str, Any]]:
        return "levels", self._joint.state()
