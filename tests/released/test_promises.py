"""Programs and files from every release keep working."""

import importlib
import inspect
import json
import pickle
import re
import warnings
from contextlib import nullcontext
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from numpy.lib import NumpyVersion
from numpy.testing import assert_allclose

import robustquant as rq
from tests.released import programs_0_1 as programs
from tests.released import record

HERE = Path(__file__).parent
# What each release's constructors and QuantReg took through ``**options`` and ``cov_kwds``.
DATA_OPTIONS = {"weights": "w", "subset": slice(5, None), "missing": "raise", "eval_env": {}}
SHARED_COVARIANCES = {
    "cluster": {"groups": "firm", "use_correction": False},
    "hac": {"maxlags": 2, "use_correction": True},
    "bootstrap": {
        "reps": 5, "method": "pairs", "groups": None, "block_length": None, "seed": 0,
        "n_jobs": 1, "progress": False,
    },
}  # fmt: skip
OWN_COVARIANCES = {
    "QuantReg": ["nid", "iid", "kernel", "statsmodels-robust", "statsmodels-iid"],
    "OLS": ["nonrobust", "HC0", "HC1", "HC2", "HC3"],
    "RLM": ["huber", "sandwich"],
    **dict.fromkeys(["TRADE", "LTS", "LMS"], ("conditional", "sandwich")),
    **dict.fromkeys(["ExpectileReg", "PercentileReg"], ("sandwich",)),
    **dict.fromkeys(["SEstimator", "MMEstimator", "TauEstimator"], ("sandwich",)),
}
# Default fits whose errors came with a warning. They now get its remedy, and the covariance that
# was their default gives the released figures.
REMEDIED = {"TRADE": "conditional"}
REMEDIED |= dict.fromkeys(["QuantReg", "levels", "QAR", "QAR_levels"], "nid")
# Fits that have several optima, of which 0.2 took whichever it met first.
SEVERAL_OPTIMA = ("sparse", "model_sparse", "fitted_model_sparse")
SEVERAL_EFFECTS = ("model_absorbed", "fitted_model_absorbed")
# Fits whose errors were too large, or depended on the order of the rows. A saved one keeps them.
CORRECTED_ERRORS = ("absorbed", "absorbed_levels", "jackknife_levels", "driscoll_kraay")


def frozen(name):
    return [
        pytest.param(path.parent, key, entry, id=f"{path.parent.name} {key}")
        for path in sorted(HERE.glob(f"*/{name}.json"))
        for key, entry in json.loads(path.read_text()).items()
    ]


@cache
def run(version, part):
    """Run a part of the program that was written against a release."""
    with warnings.catch_warnings(action="ignore", category=rq.RobustQuantWarning):
        return getattr(record.programs(version), part)()


def assert_figures(found, expected, tolerance=1e-7):
    for name, figure in expected.items():
        assert found[name].get("labels") == figure.get("labels"), name
        assert_allclose(found[name]["values"], figure["values"], tolerance, 1e-12, err_msg=name)


def assert_same_loss(res, released_params):
    residuals = res.model.endog - res.model.exog @ np.asarray(released_params)
    assert not res.unique
    assert_allclose(residuals @ (res.q - (residuals < 0)), res.objective, rtol=1e-12)


SHARED_KEYWORDS = [
    entry for entry in record.arguments(rq.typing.BaseModel) if "keyword_only" in entry
]


def lost_arguments(old, new):
    """List the ways in which a call that ``old`` allowed could fail or change under ``new``."""
    by_position = [entry for entry in old if "positional" in entry.split()[1]]
    lost = [entry for k, entry in enumerate(by_position) if new[k : k + 1] != [entry]]
    named = [entry.replace("positional_or_keyword", "keyword_only") for entry in new]
    lost += [entry for entry in old if " keyword_only" in entry and entry not in named]
    if any("var_keyword" in entry for entry in old) > any("var_keyword" in entry for entry in new):
        lost.append("**options")
    return lost + [entry for entry in new if not (entry in old or "=" in entry or "var_" in entry)]


def test_the_comparison_of_arguments_notices_each_kind_of_break():
    def lost(function):
        return lost_arguments(
            record.arguments(lambda a, b=1, *, c=2: 0), record.arguments(function)
        )

    assert not lost(lambda a, b=1, extra=0, c=2, *, more=1: 0)
    for broken in (
        lambda a, *, c=2: 0,
        lambda a, b=3, *, c=2: 0,
        lambda a, extra=0, b=1, *, c=2: 0,
        lambda a, b=1, *, d=2: 0,
        lambda a, b=1, *, c=2, needed: 0,
    ):
        assert lost(broken), inspect.signature(broken)


@pytest.mark.parametrize(("folder", "key", "members"), frozen("interface"))
def test_names_members_and_arguments_remain(folder, key, members):
    now = record.interface(run(folder.name, "objects")[key])
    if SHARED_KEYWORDS[0] in members.get("()", ()) and "data_options var_keyword" in now["()"]:
        now["()"] += SHARED_KEYWORDS  # it has gained an option of its own, and passes these on
    assert [name for name in members if name not in now] == []
    for name, arguments in members.items():
        if arguments is None:
            assert now[name] is None, f"{name} has become a method"
        elif name in ("__getitem__", "__contains__"):  # an operator names no argument
            assert len(now[name]) == len(arguments), name
        else:
            released = in_effect(folder, key, name, arguments)
            assert released is None or lost_arguments(released, now[name]) == [], name


def in_effect(folder, key, name, arguments):
    """Replace ``*args, **options`` by what 0.2 let them stand for; None if no call worked."""
    if arguments == ["args var_positional", "options var_keyword"]:
        # They went on to the result at one level, or else the member only raised an error.
        one = {"result spline_levels": "QuantileSpline", "result lasso_levels": "LassoQuantReg"}
        released = json.loads((folder / "interface.json").read_text())
        return released[f"result {one[key]}"][name] if name == "summary_frame" else None
    if (key, name) == ("result CensoredQuantReg", "predict"):
        return [*arguments[:-1], "exog keyword_only = None", "transform keyword_only = True"]
    if (key, name) in (("model RLM", "fit"), ("model TRADE", "fit")):
        # "auto" gives the old default's figures, unless those came with a warning.
        return [re.sub("= '(huber|conditional)'", "= 'auto'", entry) for entry in arguments]
    return arguments


@pytest.mark.parametrize(("folder", "module", "names"), frozen("paths"))
def test_modules_still_give_the_public_names_that_they_gave(folder, module, names):
    for name in names:
        public = getattr(rq, name) if name in rq.__all__ else getattr(rq.typing, name)
        assert getattr(importlib.import_module(module), name) is public


@pytest.mark.parametrize("name", [*programs.LINEAR, "QAR", "Loess", "Whittaker"])
def test_options_passed_by_keyword_remain(name):
    model = getattr(rq, name)("y ~ x", data=programs.frame(), **DATA_OPTIONS)
    assert len(model.weights) == programs.N - 5 - (name == "QAR")
    if name in OWN_COVARIANCES:
        kinds = SHARED_COVARIANCES | dict.fromkeys(OWN_COVARIANCES[name])
        for kind, options in kinds.items():
            assert model.fit(cov_type=kind, cov_kwds=options).cov_type == kind


@pytest.mark.parametrize(("folder", "key", "expected"), frozen("figures"))
@pytest.mark.filterwarnings("ignore::robustquant.InferenceWarning")
def test_saved_results_open_whole(folder, key, expected):
    misread = key in ("dated_packed_months", "dated_sunday_to_thursday", "whittaker_dates")
    misread = misread and folder.name == "0.1.0"
    with pytest.warns(rq.DataWarning, match="fit the model again") if misread else nullcontext():
        res = rq.load(folder / f"{key}.rq")
    for opened in (res, pickle.loads(pickle.dumps(res))):  # and once more in today's format
        assert_figures(record.figures(opened, rows="resid" in expected), expected)
        assert str(opened.summary())


@pytest.mark.parametrize(
    ("folder", "key", "expected"), [one for one in frozen("figures") if "0.1.0" not in one.id]
)
@pytest.mark.filterwarnings("ignore::robustquant.RobustQuantWarning")
def test_programs_give_the_figures_that_they_gave(folder, key, expected):
    res = run(folder.name, "results")[key]
    if key in REMEDIED:
        levels = [res.q] if hasattr(res, "q") else []
        res = res.model.fit(*levels, cov_type=REMEDIED[key])
        with pytest.warns(rq.InferenceWarning, match="unreliable|too small"):
            res.summary()
    if key in SEVERAL_OPTIMA:
        assert_same_loss(res, rq.load(folder / f"{key}.rq").params)
    elif key in CORRECTED_ERRORS:
        assert_figures(record.figures(res), {"params": expected["params"]}, 1e-6)
        assert_allclose(res.bse, expected["bse"]["values"], rtol=0.3)
    else:
        assert_figures(record.figures(res), expected, 1e-6)


@pytest.mark.parametrize(("folder", "key", "expected"), frozen("pickles"))
@pytest.mark.filterwarnings("ignore::robustquant.RobustQuantWarning")
def test_pickled_models_bootstraps_and_backtests_open(folder, key, expected):
    versions = json.loads((folder / "libraries.json").read_text())
    for library in record.LIBRARIES:
        if NumpyVersion(library.__version__) < versions[library.__name__]:
            pytest.skip(f"{library.__name__} cannot open the pickles of its later versions")
    value = pickle.loads((folder / f"{key}.pickle").read_bytes())
    for opened in (value, pickle.loads(pickle.dumps(value))):  # and once more in today's format
        if key == "fitted_model_QAR":  # one of its seasons has several optima
            res = opened.fit()
            found = record.plain(res.params)["values"]
            assert not res.unique
            assert (~np.isclose(found, expected["params"]["values"], 1e-6)).sum() <= 1
        elif key in SEVERAL_OPTIMA:
            assert_same_loss(opened.fit(), rq.load(folder / "sparse.rq").params)
        else:
            kept = {"params": expected["params"]} if key in SEVERAL_EFFECTS else expected
            assert_figures(record.figures_of_pickle(key, opened), kept, 1e-6)
        assert repr(opened)
