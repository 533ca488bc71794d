"""Standard errors that cannot be trusted are NaN or say so, and the remedy named covers."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import robustquant as rq
from robustquant.inference.checks import effective_size as support
from tests.helpers import LINEAR, ar, dataset, doubted, linear_data, sample

DRAWS = {"reps": 50, "seed": 0}


def said(job):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        job()
    return " ".join(str(w.message) for w in caught)


def with_dummy(rng, rows, n=300):
    X = np.column_stack([np.ones(n), np.arange(n) < rows, rng.normal(size=n)])
    return rng.normal(size=n), X


@pytest.mark.parametrize(
    ("model", "kind", "options"),
    [
        (rq.MMEstimator, "sandwich", None),
        (rq.ExpectileReg, "sandwich", None),
        (rq.PercentileReg, "sandwich", None),
        (rq.LocationScaleReg, "sandwich", None),
        (rq.OLS, "HC1", None),
        (rq.OLS, "cluster", {"groups": "age"}),
        (rq.QuantReg, "hac", None),
        (rq.QuantReg, "bootstrap", DRAWS | {"method": "exponential"}),
        (rq.RLM, "bootstrap", DRAWS),
    ],
)
def test_a_level_with_one_row_has_no_error(model, kind, options):
    res = model("bwt ~ lwt + C(ptl)", dataset("birthwt")).fit(cov_type=kind, cov_kwds=options)
    assert "C(ptl)[T.3] are undefined" in said(lambda: res.bse)
    assert res.pvalues.isna().tolist() == [False, False, False, True, False]
    with warnings.catch_warnings(action="ignore"):
        boot = res.bootstrap(50, seed=0)
        assert boot.bse.isna().equals(res.bse.isna())
        assert boot.conf_int(method="bca")[0].isna().equals(res.bse.isna())


def test_the_support_of_a_dummy_is_its_rows_and_of_a_normal_predictor_a_third(monkeypatch):
    y, X = with_dummy(np.random.default_rng(0), 7, 60_000)
    whole = rq.OLS(y, X).fit()._inference.effective_size
    assert_allclose(whole.rows[1:], [7, 20_000], rtol=0.03)
    monkeypatch.setattr(support, "_BLOCK_CELLS", 1000)
    monkeypatch.setattr(support, "_ROWS_KEPT", 6000)
    assert_allclose(rq.OLS(y, X).fit()._inference.effective_size.rows, whole.rows, rtol=0.1)


def test_adjusted_intervals_are_students_for_a_small_group_against_a_large_one():
    y, X = with_dummy(np.random.default_rng(0), 4, 20_000)
    res = rq.OLS(y, X[:, :2]).fit("HC0")
    limits = res.conf_int(method="adjusted")[1]  # which has nothing to warn of
    with pytest.warns(rq.InferenceWarning, match="x1 may be too small.*4 rows.*'adjusted'"):
        res.conf_int()
    with pytest.warns(rq.InferenceWarning, match="'adjusted'"):
        drawn = res.bootstrap(400, "wild", seed=0).conf_int(method="adjusted")[1]
    assert np.ptp(drawn) == pytest.approx(np.ptp(limits), rel=0.25)
    exact = stats.t.ppf(0.975, 3) * y[:4].std(ddof=1) / 2
    assert np.ptp(limits) / 2 == pytest.approx(exact, rel=0.03)


@pytest.mark.parametrize(
    ("model", "q", "remedy"),
    [(rq.QuantReg, 0.5, "rank"), (rq.QuantReg, 0.95, "rank"), (rq.ExpectileReg, 0.9, "adjusted")],
)
def test_three_rows_warn_and_the_remedy_covers(model, q, remedy):
    rng = np.random.default_rng(1)
    covered = []
    for _ in range(100):
        res = model(*with_dummy(rng, 3)).fit(q)
        text = said(res.conf_int)
        assert "x1" in text
        assert f"method={remedy!r}" in text or "undefined" in text
        with warnings.catch_warnings(action="ignore"):
            lower, upper = res.conf_int(method=remedy)[1]
        covered.append(lower <= 0 <= upper)
    assert np.mean(covered) >= 0.9


@pytest.mark.parametrize("model", [m for m in LINEAR if m is not rq.RepeatedMedian])
def test_ordinary_fits_say_nothing(model):
    y, X = linear_data(1000, 3, 0)
    assert said(model(y, X).fit().summary) == ""
    groups = {"groups": np.arange(1000) // 10}
    assert said(model(y, X).fit(cov_type="cluster", cov_kwds=groups).summary) == ""


def test_engel_says_nothing():
    res = rq.QuantReg("foodexp ~ income", rq.datasets.load_engel()).fit([0.1, 0.25, 0.5, 0.75, 0.9])
    assert said(lambda: (res.summary(), res.test_equal_slopes(), res.bootstrap(**DRAWS))) == ""


def test_each_cause_is_named():
    rng = np.random.default_rng(0)
    data = sample(600)
    wide = rq.QuantReg(*linear_data(500, 10, 0))
    counts = data.assign(y=rng.poisson(3, 600))
    weighted = {"data": data, "weights": rng.lognormal(0, 0.8, 600)}
    series = pd.DataFrame({"y": ar(200, 0.9), "x": ar(200, 0.9, seed=1)})
    fanned = data.assign(y=data.z * (data.x - 3) ** 2)
    for res, cause in (
        (wide.fit(0.95, cov_type="nid"), "At q=0.95: .*all terms.*too few to estimate the density"),
        (rq.QuantReg("y ~ g", counts).fit(0.4, cov_type="nid"), "heaped"),
        (rq.OLS("y ~ I(firm < 2)", data).fit("cluster", {"groups": "firm"}), "few as . clusters"),
        (rq.OLS("y ~ x", series).fit("hac"), "autocorrelation reaches far beyond"),
        (rq.OLS("y ~ x", data).fit("bootstrap", {"reps": 5}), "too few draws"),
        (rq.QuantReg("y ~ x", fanned).fit(cov_type="iid"), "a right model or equal variances"),
        (rq.RLM("y ~ x", fanned).fit(cov_type="huber"), "assume equal variances"),
        (rq.OLS("y ~ x", fanned).fit(), "assume equal variances.*HC3"),
        (rq.QuantReg("y ~ x", series).fit(0.05, cov_type="hac"), "method='rank'"),
        (rq.OLS("y ~ x", **weighted).fit(), "weight_type='sampling'"),
        (rq.TRADE("y ~ x", **weighted).fit(), "weight_type='sampling'"),
        (rq.QuantReg("y ~ x", **weighted).fit(cov_type="iid"), "weight_type='sampling'"),
        (rq.QuantReg("y ~ x", **weighted).fit(vcov="robust"), "weight_type='sampling'"),
    ):
        with pytest.warns(rq.InferenceWarning, match=cause):
            res.summary()
    classical = rq.OLS("foodexp ~ income", rq.datasets.load_engel()).fit()  # one row decides
    for table in (classical.summary(), rq.compare([classical])):
        assert "Use cov_type='HC3'" in " ".join(table.notes)


@pytest.mark.parametrize("model", [rq.SEstimator, rq.LTS, rq.LMS])
def test_a_line_through_a_curve_is_unsteady(model):
    rng = np.random.default_rng(0)
    x = rng.lognormal(0, 0.6, 400)
    data = pd.DataFrame({"x": x, "y": x**1.7 * rng.lognormal(0, 0.25, 400)})
    assert "Use MMEstimator" in said(model("y ~ x", data).fit().summary)
    assert said(model("np.log(y) ~ np.log(x)", data).fit().summary) == ""


@pytest.mark.parametrize(("rows", "share"), [(10, 1), (60, 1 / 6)])
@doubted
def test_tails_from_small_clusters_are_widened_unless_a_density_is_named(rows, share):
    model = rq.QuantReg("y ~ x", sample(50 * rows).assign(g=np.arange(50 * rows) % 50))
    default, named = (
        model.fit([0.1, 0.5], cov_type="cluster", cov_kwds={"groups": "g"} | density)
        for density in ({}, {"density": "nid"})
    )
    widening = np.sqrt(1 + 0.75 * share * 0.8**2 / 0.09 / 49)
    np.testing.assert_allclose(default.bse / named.bse, [[widening, 1]] * 2)
    np.testing.assert_allclose(np.diag(default.cov_params()), default.bse.T.to_numpy().ravel() ** 2)


@doubted
def test_summaries_files_and_comparisons_repeat_a_doubt():
    y, X = with_dummy(np.random.default_rng(0), 4)
    sound = rq.OLS(y, X[:, [0, 2]]).fit()
    unsound = rq.ExpectileReg(y, X).fit([0.5, 0.7])
    for shown in (unsound, pickle.loads(pickle.dumps(unsound)), unsound.bootstrap(**DRAWS)):
        assert "x1 may be too small" in " ".join(shown.summary().notes)
    notes = rq.compare({"mean": sound, "expectile": unsound}).notes
    assert len(notes) > 1
    assert all(note.startswith("expectile q=") for note in notes[1:])


@pytest.mark.parametrize("model", [rq.LTS, rq.LMS])
def test_the_trimmed_sandwich_has_the_size_of_the_sampling_error(model):
    rng = np.random.default_rng(0)
    found = []
    for _ in range(200):
        X = np.column_stack([np.ones(200), rng.normal(size=200)])
        with warnings.catch_warnings(action="ignore"):
            res = model(rng.normal(size=200), X).fit(subsets=500 if model is rq.LMS else 100)
            found.append([res.params, res.bse])
    assert np.sqrt(np.square(found)[:, 1].mean() / np.square(found)[:, 0].mean()) == pytest.approx(
        1, abs=0.09
    )
