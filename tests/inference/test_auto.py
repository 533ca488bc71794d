"""cov_type="auto", and intervals that the whole of a fit follows."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import robustquant as rq
from robustquant.inference.covariances.matrix import with_blocks
from tests.helpers import dataset, doubted, sample

FORMULA = "y ~ x + z"
SMALL = sample(100)  # too few rows for nid in the tails, and enough at the median
LARGE = sample(1500)
DRAWN = {"cov_type": "bootstrap"}


def unequal_variances(n=400):
    data = sample(n)
    return data.assign(y=data.x + data.x**3 * np.random.default_rng(1).normal(size=n))


def warnings_of(job):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        job()
    return [str(one.message) for one in caught]


@pytest.mark.parametrize(
    ("model", "usual"), [(rq.QuantReg, "nid"), (rq.RLM, "huber"), (rq.TRADE, "conditional")]
)
def test_errors_that_pass_their_check_are_kept(model, usual):
    res, named = model(FORMULA, LARGE).fit(), model(FORMULA, LARGE).fit(cov_type=usual)
    assert res.cov_type == usual
    assert str(res.summary()) == str(named.summary())
    assert_array_equal(res.cov_params(), named.cov_params())


def test_errors_that_fail_give_way_to_a_bootstrap():
    model = rq.QuantReg(FORMULA, SMALL)
    with pytest.warns(rq.InferenceWarning, match="too few to estimate the density"):
        assert model.fit(0.1, cov_type="nid").bse.notna().all()
    res = model.fit(0.1, cov_kwds={"bandwidth": "hsheather"})
    assert res.cov_type == "bootstrap"
    assert "chose 'bootstrap', since the 'nid' errors" in " ".join(res.summary().notes)
    assert_allclose(res.bse, res.bootstrap(4000, seed=1).bse, rtol=0.12)
    assert res.sparsity == model.fit(0.1, cov_type="nid").sparsity
    assert res.get_margeff().conf_int(method="percentile").shape == (2, 2)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.floats(0.1, 1000))
def test_the_draws_depend_on_neither_the_order_of_the_rows_nor_their_units(seed, unit):
    changed = SMALL.sample(frac=1, random_state=seed).eval(f"y = {unit} * (y + 3 * z)")
    ours, theirs = (rq.QuantReg(FORMULA, data).fit(0.1) for data in (SMALL, changed))
    assert ours.cov_type == "bootstrap"
    assert_allclose(theirs.bse, unit * ours.bse, rtol=1e-7)


@doubted
def test_draws_with_several_optima_do_not_depend_on_the_order_either():
    data = dataset("birthwt")
    ours, theirs = (
        rq.QuantReg("bwt ~ age + smoke + C(race)", rows).fit(0.1) for rows in (data, data[::-1])
    )
    assert ours.cov_type == "bootstrap"
    assert_allclose(ours.bse, theirs.bse, rtol=1e-9)


def test_a_level_has_the_same_errors_among_others():
    model = rq.QuantReg(FORMULA, SMALL)
    levels = model.fit([0.1, 0.5, 0.9])
    assert levels.cov_type == "nid, bootstrap"
    assert "nid, bootstrap" in str(levels.summary())
    for q in levels.q:
        assert_allclose(levels.cov_params().loc[q, q], model.fit(q).cov_params(), rtol=1e-8)
    drawn = model.fit(levels.q, **DRAWN)
    assert_allclose(levels.contrast(0.5, 0.1).sd, drawn.contrast(0.5, 0.1).sd, rtol=0.2)


@doubted
def test_levels_are_joined_where_one_has_no_density():
    data = sample(400).assign(y=lambda data: data.y.clip(lower=data.y.quantile(0.45)))
    model = rq.QuantReg("y ~ z", data)
    with pytest.warns(rq.InferenceWarning, match="undefined"):
        assert model.fit(0.2, cov_type="nid").bse.isna().all()
    levels = model.fit([0.2, 0.8])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert [fit.cov_type for fit in levels] == ["bootstrap", "nid"]
        assert_allclose(levels.cov_params().loc[0.8, 0.8], levels[0.8].cov_params())


def test_joining_levels_keeps_a_variance_that_the_sandwich_lacks():
    singular = np.kron([[1, 0.5], [0.5, 1]], np.diag([1.0, 0.0]))
    joined = with_blocks(singular, [np.eye(2), 4 * np.eye(2)], np.eye(2))
    assert_allclose(np.diag(joined), [1, 1, 4, 4])
    assert_allclose(joined[:2, 2:], np.diag([1, 0]), atol=1e-12)


def test_a_large_problem_warns_in_place_of_drawing():
    rng = np.random.default_rng(0)
    X = np.column_stack([np.ones(600), rng.normal(size=(600, 45))])
    res = rq.QuantReg(rng.normal(size=600), X).fit()
    assert res.cov_type == "nid"
    with pytest.warns(rq.InferenceWarning, match="cov_type='bootstrap'"):
        res.conf_int()


@pytest.mark.parametrize("model", [rq.RLM, rq.TRADE])
@doubted
def test_unequal_variances_get_the_sandwich(model):
    data = unequal_variances()
    res = model("y ~ x", data).fit()
    named = model("y ~ x", data).fit(cov_type="sandwich")
    assert res.cov_type == "sandwich"
    assert_allclose(res.conf_int(), named.conf_int(method="adjusted"), rtol=1e-12)


def test_a_saved_result_keeps_its_choice(monkeypatch):
    levels = rq.QuantReg(FORMULA, SMALL).fit([0.1, 0.5])
    saved = pickle.dumps(levels)
    monkeypatch.setattr("robustquant.inference.automatic._choose", None)
    again = pickle.loads(saved)
    assert str(again.summary()) == str(levels.summary())
    assert_allclose(again.cov_params(), levels.cov_params(), rtol=1e-12)


def test_a_named_bootstrap_repeats():
    model = rq.QuantReg(FORMULA, SMALL)
    first, second = (model.fit(**DRAWN, cov_kwds={"reps": 50}).bse for _ in range(2))
    assert first.equals(second)


def fit_with(intervals, q=0.4):
    options = {"intervals": intervals}
    if intervals == "percentile":
        return rq.QuantReg(FORMULA, SMALL).fit(q, **DRAWN, cov_kwds=options)
    if intervals == "adjusted":
        options["groups"] = SMALL.firm % 8
    cov_type = "cluster" if intervals == "adjusted" else "nid"
    return rq.QuantReg(FORMULA, SMALL).fit(q, cov_type=cov_type, cov_kwds=options)


OWN = pytest.mark.parametrize("intervals", ["adjusted", "percentile", "rank"])


@OWN
@doubted
def test_every_table_has_the_fits_own_intervals(intervals):
    res = fit_with(intervals)
    limits = res.conf_int(method=intervals).to_numpy()
    assert not np.allclose(limits, res.conf_int(method="t"), rtol=1e-3)
    assert_allclose(res.conf_int(), limits)
    assert_allclose(res.summary_frame()[["ci_lower", "ci_upper"]], limits)
    assert f"{limits[2, 0]:.4f}" in str(res.summary())
    assert_allclose(res.t_test("-2 * z").conf_int()[0], -2 * limits[2, ::-1])
    assert_allclose(res.get_margeff().conf_int(), limits[1:], rtol=1e-6)
    assert_allclose(fit_with(intervals, [0.4, 0.6]).conf_int().loc[0.4], limits)
    assert_allclose(pickle.loads(pickle.dumps(res)).conf_int(), limits)
    assert any("Intervals and p-values" in note for note in rq.compare([res]).notes)


@OWN
@pytest.mark.parametrize("alpha", [0.02, 0.1, 0.5])
@doubted
def test_the_p_value_passes_alpha_at_each_limit(intervals, alpha):
    res = fit_with(intervals)
    for limit, outwards in zip(res.conf_int(alpha).loc["x"], (-1e-4, 1e-4), strict=True):
        inside, outside = (res.t_test(f"x = {limit + step:.12f}") for step in (-outwards, outwards))
        assert outside.pvalue < alpha < inside.pvalue


@doubted
@pytest.mark.filterwarnings("ignore:.*unbounded")
def test_rank_p_values_agree_with_the_intervals_where_rows_tie():
    data = dataset("birthwt").eval("bwt = bwt // 100")
    options = {"cov_type": "kernel", "cov_kwds": {"intervals": "rank"}}
    levels = rq.QuantReg("bwt ~ lwt + smoke + C(race)", data).fit([0.2, 0.5, 0.7, 0.9], **options)
    frame = levels.summary_frame()
    assert frame.p_value.notna().all()
    assert ((frame.p_value < 0.05) == (frame.ci_lower * frame.ci_upper > 1e-9)).all()


def test_advice_does_not_go_in_a_circle():
    model = rq.QuantReg("dist ~ speed + I(speed**2)", dataset("cars").head(32))
    (said,) = warnings_of(model.fit(0.9).conf_int)
    assert "method='rank'" in said
    followed = warnings_of(model.fit(0.9, cov_kwds={"intervals": "rank"}).conf_int)
    assert "adjusted" not in "".join(followed)


def test_an_error_that_is_only_rounding_gets_no_stars():
    res = rq.QuantReg("y ~ x + g", LARGE.assign(y=LARGE.y.clip(upper=8))).fit(0.95)
    with pytest.warns(rq.InferenceWarning, match="errors of all terms are zero"):
        assert (res.bse == 0).all()
    assert res.pvalues.isna().all()
    assert "*" not in "".join(rq.compare([res]).as_frame().iloc[:8, 0])


@OWN
@doubted
def test_simultaneous_bands_hold_the_pointwise_ones(intervals):
    levels = fit_with(intervals, [0.4, 0.6])
    assert ((levels.conf_int(simultaneous=True) - levels.conf_int()) * [-1, 1] > 0).all(axis=None)


def test_stars_follow_the_intervals():
    data = SMALL.assign(y=SMALL.y - 2 * SMALL.x)
    clusters = {"groups": data.firm % 4}

    def fit(shift, **options):
        model = rq.OLS("y ~ x + z", data.assign(y=data.y + shift * data.x))
        return model.fit(cov_type="cluster", cov_kwds=clusters | options)

    own = fit(0, intervals="adjusted")
    shift = -1.001 * own.conf_int().loc["x", 0] - 0.02 * own.bse["x"]
    res = fit(shift, intervals="adjusted")  # its 95% interval just holds zero
    assert 0.05 < res.pvalues["x"] < 0.06
    assert rq.compare([res]).as_frame().loc["x"].item().count("*") == 1


def test_what_the_intervals_do_not_reach_still_warns():
    data = SMALL.assign(rare=np.arange(len(SMALL)) < 4)
    res = rq.OLS("y ~ x + rare", data).fit(cov_type="HC1", cov_kwds={"intervals": "adjusted"})
    assert warnings_of(lambda: (res.summary(), res.t_test("x + rare[T.True]"))) == []
    assert "may be too small" in warnings_of(res.get_prediction)[0]


@doubted
def test_a_combination_of_rank_intervals_says_that_it_has_none():
    assert "have t intervals" in fit_with("rank").t_test("x + z").notes[-1]


@pytest.mark.parametrize("member", ["summary", "conf_int", "cov_params", "bse", "pvalues"])
def test_a_fit_warns_once_for_all_levels(member):
    levels = rq.QuantReg(FORMULA, SMALL).fit([0.1, 0.5, 0.9], cov_type="nid")

    def use():
        found = getattr(levels, member)
        return found() if callable(found) else found

    (said,) = warnings_of(use)
    assert "q=0.1" in said
    assert "q=0.9" in said
    assert warnings_of(levels[0.1].summary) == []


def test_percentile_intervals_make_the_default_a_bootstrap():
    res = rq.QuantReg("y ~ x", sample(300)).fit(cov_kwds={"intervals": "percentile"})
    assert res.cov_type == "bootstrap"
    assert_allclose(res.conf_int(), res.conf_int(method="percentile"))


def test_the_sandwich_is_doubted_where_rlm_rejects_the_rows_that_matter():
    rng = np.random.default_rng(2)
    x = rng.lognormal(0, 0.6, 300).clip(max=3)
    res = rq.RLM("y ~ x", {"y": x**1.7 * rng.lognormal(0, 0.3, 300), "x": x}).fit()
    (said,) = warnings_of(res.summary)
    assert res.cov_type == "sandwich"
    assert "rejects many of the rows" in said


def test_projections_warn_once_for_all_horizons():
    series = pd.Series(dataset("sunspots")["sunspots"].to_numpy()[:150], name="spots")
    res = rq.QuantileProjection(series, horizons=[1, 4]).fit([0.1, 0.9], cov_type="hac")
    (said,) = warnings_of(res.summary)
    assert "horizon 1" in said
    assert "horizon 4" in said


@pytest.mark.parametrize(
    ("model", "intervals", "error", "message"),
    [
        (rq.OLS, "percentile", ValueError, "need cov_type='bootstrap'"),
        (rq.QuantReg, "ranks", ValueError, "intervals"),
        (rq.OLS, "rank", rq.NotOfferedError, "plain quantile fits"),
    ],
)
def test_intervals_that_a_fit_cannot_have(model, intervals, error, message):
    with pytest.raises(error, match=message):
        model(FORMULA, SMALL).fit(cov_kwds={"intervals": intervals})
