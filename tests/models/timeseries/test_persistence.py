"""QAR's warning near a unit root, and projection bands from few episodes."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import robustquant as rq
from tests.helpers import ar


def series(root, seed=0, n=400):
    return pd.DataFrame({"y": ar(n, root, seed=seed), "x": ar(n, root, seed=seed + 1000)})


def test_a_unit_root_is_named_in_the_summary():
    res = rq.QAR(series(1).y).fit()
    with pytest.warns(rq.InferenceWarning, match=r"y\.L1 are unreliable.*unit root"):
        assert "unit root" in " ".join(res.summary().notes)
    assert res.cov_type == "nid"  # no bootstrap would mend it


@pytest.mark.filterwarnings("ignore:.*of Intercept are unreliable")
@pytest.mark.parametrize("q", [0.5, [0.4, 0.6]])
def test_the_sum_of_the_lags_is_doubted_and_each_lag_is_not(q):
    res = rq.QAR("y ~ 1", series(1), lags=2).fit(q)
    assert not res.t_test("y.L2 = 0").notes
    for test in (res.t_test, res.wald_test):
        with pytest.warns(rq.InferenceWarning, match="test: .*unit root"):
            assert "unit root" in test("y.L1 + y.L2 = 1").notes[0]


@pytest.mark.parametrize(("lags", "null"), [(1, "y.L1 = 1"), (2, "2 * y.L1 = 2 - 2 * y.L2")])
def test_a_null_of_a_unit_root_warns_whatever_the_estimate(lags, null):
    res = rq.QAR("y ~ 1", series(0.5), lags=lags).fit()
    assert not res.t_test("y.L1 = 0.5").notes
    for test in (res.t_test, res.wald_test):
        with pytest.warns(rq.InferenceWarning, match="null is a unit root"):
            test(null)


def test_qadf_doubts_a_dozen_values():
    with pytest.warns(rq.InferenceWarning, match="so short"):
        rq.qadf(series(1, n=12).y, lags=0, method="table")


def test_granger_between_random_walks_warns_and_an_extra_lag_mends_it():
    with pytest.warns(rq.InferenceWarning, match="Granger test: .*unit root"):
        rq.QAR("y ~ lag(x)", series(1)).fit().test_granger("x")
    res = rq.QAR("y ~ lag(x) + lag(x, 2)", series(1), lags=2).fit()
    assert not res.test_granger("lag(x)").notes


@pytest.mark.parametrize("seed", range(5))
def test_ordinary_series_do_not_warn(seed):
    res = rq.QAR("y ~ lag(x)", series(0.8, seed), lags=2, trend="ct").fit([0.25, 0.5])
    assert "unit root" not in str(res.summary())
    assert not res.test_granger("x").notes


@pytest.mark.filterwarnings("ignore::robustquant.InferenceWarning")
def test_a_true_unit_root_is_seldom_rejected_in_silence():
    fits = [rq.QAR(series(1, seed, 200).y, trend="ct").fit(cov_type="nid") for seed in range(100)]
    rejected = np.array([res.t_test("y.L1 = 1").pvalue < 0.05 for res in fits])
    silent = np.array(["unit root" not in " ".join(res.summary().notes) for res in fits])
    assert rejected.mean() > 0.2
    assert (rejected & silent).mean() <= 0.05


def crises(seed):
    """Growth whose lower tail falls with an index that is high in a few episodes."""
    x = np.exp(0.35 * ar(170, 0.9, seed=seed))
    y = np.roll(x, 1) * np.random.default_rng([1, seed]).normal(size=170)
    return pd.DataFrame({"y": y, "x": x})


@pytest.mark.filterwarnings("ignore:.*fewer than 3 of the rows")
def test_a_tail_of_few_episodes_has_one_bounded_band_everywhere():
    res = rq.QuantileProjection("y ~ x", crises(0), horizons=[1, 4]).fit(0.05)
    bands = res.impulse_response("x")
    assert [fit.cov_type for fit in res] == ["bootstrap"] * 2
    assert np.isfinite(bands.to_numpy()).all()
    assert_allclose(bands[["lower", "upper"]], [fit.conf_int().loc["x"] for fit in res])
    assert_allclose(pickle.loads(pickle.dumps(res)).impulse_response("x"), bands)
    limits = res[4].conf_int().loc["x"].to_numpy()
    assert_allclose([res[4].t_test(f"x = {limit}").pvalue for limit in limits], 0.05, rtol=1e-4)
    plain = res[4].conf_int(method="percentile").loc["x"].to_numpy()
    blocks = res[4]._inference.effective_size.units[1]
    factor = np.sqrt(blocks / (blocks - 1)) * stats.t.ppf(0.975, blocks - 1) / stats.norm.ppf(0.975)
    assert_allclose(np.ptp(limits) / np.ptp(plain), factor)


@pytest.mark.filterwarnings("ignore::robustquant.InferenceWarning")
def test_those_bands_cover_and_have_power():
    models = (rq.QuantileProjection("y ~ x", crises(seed)) for seed in range(40))
    bands = pd.concat(model.fit(0.05).impulse_response("x") for model in models)
    assert ((bands.lower < -1.645) & (bands.upper > -1.645)).mean() >= 0.85
    assert (bands.upper < 0).mean() > 0.7


@pytest.mark.parametrize("options", [{"cov_type": "hac"}, {"cov_kwds": {"maxlags": 8}}])
@pytest.mark.filterwarnings("ignore::robustquant.InferenceWarning")
def test_named_errors_are_obeyed_and_their_bands_are_bounded(options):
    res = rq.QuantileProjection("y ~ x", crises(0), horizons=4).fit(0.05, **options)
    assert {fit.cov_type for fit in res} == {"hac"}
    assert np.isfinite(res.impulse_response("x").to_numpy()).all()


def test_named_errors_warn_once_for_all_bands():
    res = rq.QuantileProjection("y ~ x", crises(0), horizons=4).fit([0.05, 0.1], cov_type="hac")
    with pytest.warns(rq.InferenceWarning) as caught:
        res.impulse_response("x")
    assert len(caught) == 1


def test_a_memory_beyond_the_blocks_warns_once_for_all_horizons():
    res = rq.QuantileProjection("y ~ x", series(0.97, n=200), lags=0, horizons=3).fit()
    with pytest.warns(rq.InferenceWarning, match="far beyond the blocks") as caught:
        res.impulse_response("x")
    assert len(caught) == 1
