"""How a fit was made, in the words of a paper's notes."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from robustquant.inference import Inference
from robustquant.output.tables.escapes import joined

HIDDEN_DOUBTS = "The standard errors of some coefficients that are not shown are in doubt."
#: The estimator of each model, ours and other packages'.
METHODS = {
    **dict.fromkeys(("OLS", "AbsorbingLS", "PanelOLS", "PooledOLS", "feols"), "least squares"),
    **dict.fromkeys(("QuantReg", "quantreg"), "quantile regression"),
    "WLS": "weighted least squares",
    "IV2SLS": "two-stage least squares",
    "IVLIML": "limited-information maximum likelihood",
    "IVGMM": "the generalised method of moments",
    "RandomEffects": "random effects",
    "FirstDifferenceOLS": "least squares on first differences",
    "fepois": "Poisson regression",
    "QAR": "quantile autoregression",
    "QuantileProjection": "direct quantile projection",
    "LassoQuantReg": "quantile regression with a lasso penalty",
    "CensoredQuantReg": "censored quantile regression",
    "NonlinearQuantReg": "nonlinear quantile regression",
    "QuantileSpline": "a quantile smoothing spline",
    "LocationScaleReg": "Machado and Santos Silva's quantiles by moments",
    "ExpectileReg": "expectile regression",
    "PercentileReg": "Efron's regression percentiles",
    "ShortfallReg": "expected shortfall regression",
    "RLM": "M-estimation",
    "MMEstimator": "MM-estimation",
    "SEstimator": "S-estimation",
    "TauEstimator": "tau-estimation",
    "LTS": "least trimmed squares",
    "LMS": "least median of squares",
    "RepeatedMedian": "Siegel's repeated median",
}
_ERRORS = {
    "nonrobust": "assume equal variances",
    "huber": "are from Huber's formula, which assumes equal variances",
    "statsmodels-H1": "are from Huber's formula, which assumes equal variances",
    "conditional": "are those of least squares on the rows kept",
    "sandwich": "are robust to heteroskedasticity",
    **{f"HC{k}": f"are robust to heteroskedasticity (HC{k})" for k in range(4)},
    "nid": "are robust to heteroskedasticity (Hendricks and Koenker's sandwich)",
    "kernel": "are robust to heteroskedasticity (Powell's kernel)",
    "statsmodels-robust": "are from a kernel estimate of one density",
    **dict.fromkeys(("iid", "fitted", "statsmodels-iid"), "assume identically distributed errors"),
    "hac": "are robust to heteroskedasticity and autocorrelation",
}
_DRAWS = {"exponential": "exponential-weight", "block": "moving-block"}


@dataclass(frozen=True)
class Errors:
    """The source of a fit's standard errors."""

    #: Our name for the covariance, or else another package's.
    kind: str
    #: The variable, if it is known, and the number of clusters in each way of clustering.
    clusters: Sequence[tuple[str, int]] = ()
    draws: int | None = None
    #: The kind of bootstrap, and the length of its blocks or the lags of ``hac``.
    method: str = ""
    periods: int | None = None

    @classmethod
    def of(cls, inference: Inference) -> Errors:
        """Describe those of one of our fits, at one level."""
        used = inference.used
        counts = used.sampling.clusters
        names = used.sampling.group_names or [""] * len(counts)
        clusters = list(zip(names, map(int, counts), strict=False))
        if used.cov.resamples:
            options = used.options
            return cls(
                used.kind, clusters, options["reps"], options["method"], options["block_length"]
            )
        window = inference.estimate.window
        return cls(used.kind, clusters, periods=window - 1 if window else None)

    def predicate(self, label: Callable[[str], str]) -> str:
        """Finish the sentence that starts with "Standard errors"; nothing if it is not known."""
        ways = [
            "by " + label(name) + f" ({count:,} clusters)" if name else f"in {count:,} groups"
            for name, count in self.clusters
        ]
        clustered = "clustered " + joined(" and ", ways) if ways else ""
        if self.draws:
            text = (
                f"come from {self.draws:,} {_DRAWS.get(self.method, self.method)} bootstrap draws"
            )
            if self.periods:
                text += f" (blocks of {self.periods} periods)"
            return text + (clustered and ", " + clustered)
        if clustered:
            return "are " + clustered
        text = _ERRORS.get(self.kind, self.kind and f"are of the type {self.kind}")
        return text if self.periods is None else f"{text} up to lag {self.periods}"


def cluster_notes(parts: Iterable[Inference], label: Callable[[str], str]) -> dict[str, list[str]]:
    """Reword a summary's note on the clusters, so that it names their variable."""
    found: dict[str, list[str]] = {}
    for part in parts:
        errors = Errors.of(part)
        if errors.clusters:
            counted = (note for note in part.estimate.notes if note.endswith(" groups."))
            found |= {
                note: ["Standard errors " + errors.predicate(label) + "."] for note in counted
            }
    return found
