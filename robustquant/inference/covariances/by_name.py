"""Every ``cov_type``, and the table in which a fit looks its own up by name."""

from robustquant.inference.covariances.clustered import Clustered
from robustquant.inference.covariances.hac import HAC
from robustquant.inference.covariances.resampled import Resampled
from robustquant.inference.covariances.sandwich import HC, CovType

#: It stands for a model's usual one, or for the remedy if that fails its check.
AUTO = CovType("auto")
SANDWICH = CovType("sandwich")
CLUSTER = Clustered("cluster", ("groups",), density="nid")
NEWEY_WEST = HAC("hac", ("maxlags", "time"), density="nid")
BOOTSTRAP = Resampled(
    "bootstrap",
    ("reps", "method", "groups", "block_length", "seed", "n_jobs", "progress", "time"),
    density="kernel",
)
#: Those that allow for dependent rows, which most models have.
SHARED = (CLUSTER, NEWEY_WEST, BOOTSTRAP)

# Least squares and the robust estimators.
NONROBUST = CovType("nonrobust", homoskedastic=True)
HUBER = CovType("huber", homoskedastic=True)
STATSMODELS_H1 = CovType("statsmodels-H1", homoskedastic=True, as_statsmodels=True)
CONDITIONAL = CovType("conditional", homoskedastic=True)
WHITE = (
    HC("HC0", as_statsmodels=True),
    HC("HC1", as_statsmodels=True, corrects_df=True),
    HC("HC2", as_statsmodels=True, leverage_power=0.5),
    HC("HC3", as_statsmodels=True, leverage_power=1.0),
)

# Quantile fits.
NID = CovType("nid", ("bandwidth",), density="nid")
IID = CovType("iid", ("bandwidth",), homoskedastic=True)
FITTED = CovType("fitted", ("bandwidth",), homoskedastic=True)
KERNEL = CovType("kernel", ("bandwidth",), density="kernel")
STATSMODELS_ROBUST = CovType("statsmodels-robust", ("bandwidth", "kernel"), as_statsmodels=True)
STATSMODELS_IID = CovType(
    "statsmodels-iid", ("bandwidth", "kernel"), homoskedastic=True, as_statsmodels=True
)
#: The shared ones, with the options of a quantile fit's density.
SHARED_BY_QUANTILES = (
    CLUSTER.taking("bandwidth", "density"),
    NEWEY_WEST.taking("bandwidth", "density"),
    BOOTSTRAP,
)

_CLASSICAL = (NONROBUST, HUBER, STATSMODELS_H1, CONDITIONAL)
_OF_QUANTILES = (NID, IID, FITTED, KERNEL, STATSMODELS_ROBUST, STATSMODELS_IID)
COV_TYPES = {cov.name: cov for cov in (SANDWICH, *SHARED, *_CLASSICAL, *WHITE, *_OF_QUANTILES)}
COV_TYPES[""] = SANDWICH  # for a setup that only solves
