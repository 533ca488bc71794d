"""Fits at several levels, and inference across them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import robustquant as rq
from tests.helpers import sample

MODELS = [rq.QuantReg, rq.ExpectileReg, rq.PercentileReg]
LEVELS = [0.75, 0.25, 0.5]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("cov", [{}, {"cov_type": "cluster", "cov_kwds": {"groups": "firm"}}])
def test_levels_equal_single_fits(model, cov):
    built = model("y ~ x + z", sample(201))
    res = built.fit(LEVELS, **cov)
    assert list(res.params.columns) == res.q == LEVELS
    for q in LEVELS:
        single = built.fit(q, **cov)
        assert_allclose([res.params[q], res.bse[q]], [single.params, single.bse], rtol=1e-8)
        assert_allclose(res.cov_params().loc[q, q], single.cov_params(), rtol=1e-7)
        assert_allclose(res.predict()[q], res[q].fittedvalues)
        assert_allclose(res.resid[q], res[q].resid)
        pd.testing.assert_frame_equal(
            res.summary_frame().loc[q], single.summary_frame(), check_names=False
        )
    assert "q=0.25" in str(res.summary())


@pytest.mark.parametrize("model", MODELS)
def test_analytic_joint_covariance_agrees_with_shared_draws(model):
    built = model("y ~ x", sample(1500))
    analytic = built.fit([0.3, 0.6])
    drawn = built.fit([0.3, 0.6], cov_type="bootstrap", cov_kwds={"reps": 300, "seed": 1})
    assert_allclose(drawn.contrast(0.6, 0.3).sd, analytic.contrast(0.6, 0.3).sd, rtol=0.25)
    assert_allclose(drawn.cov_params(), analytic.bootstrap(300, seed=1).cov_params())
    assert_allclose(drawn.contrast(0.6, 0.3).effect, drawn.params[0.6] - drawn.params[0.3])


@pytest.mark.parametrize("model", [rq.QuantReg, rq.ExpectileReg])
def test_size_and_power_of_the_tests(model):
    rng, found = np.random.default_rng(0), []
    for _ in range(150):
        x, e = rng.uniform(0, 2, 400), rng.normal(size=400)
        X = np.column_stack([np.ones(400), x])
        null, wide, skewed = (
            model(x + u, X).fit([0.2, 0.8]) for u in (e, e * (0.3 + x), np.exp(e))
        )
        tests = [
            null.test_equal_slopes(),
            null.test_symmetry(),
            wide.test_equal_slopes(),
            skewed.test_symmetry(),
        ]
        found.append([test.pvalue < 0.05 for test in tests])
    rates = np.mean(found, axis=0)
    assert rates[:2].max() < 0.1 and rates[2:].min() > 0.9


def test_equal_slopes_does_not_depend_on_how_the_constant_is_coded():
    fits = [
        rq.QuantReg(f, sample(301), weights="x").fit(LEVELS) for f in ("y ~ g + z", "y ~ 0 + g + z")
    ]
    assert fits[0].test_equal_slopes().statistic == pytest.approx(
        fits[1].test_equal_slopes().statistic
    )


def test_simultaneous_bands_lie_between_pointwise_and_bonferroni():
    res = rq.QuantReg("y ~ x", sample(400)).fit(np.arange(0.1, 0.95, 0.1))
    assert res[0.3].q == 0.3
    narrow, middle, wide = (
        limits[1] - limits[0]
        for limits in (res.conf_int(), res.conf_int(simultaneous=True), res.conf_int(0.05 / 9))
    )
    assert ((1.2 * narrow < middle) & (middle < wide)).all()


def test_crossings_and_rearrangement():
    res = rq.QuantReg("foodexp ~ income", rq.datasets.load_engel()).fit(LEVELS)
    new = pd.DataFrame({"income": [0, 1000, np.nan]}, list("abc"))
    found, plain = res.crossings(new), res.predict(new)
    assert found.index.tolist() == ["a", "a"] and res.crossings().empty
    assert found.gap.iloc[0] == pytest.approx(plain.loc["a", 0.25] - plain.loc["a", 0.5])
    assert_allclose(res.predict(new, rearrange=True)[[0.25, 0.5, 0.75]], np.sort(plain))


@pytest.mark.parametrize(
    ("q", "message"),
    [
        (50, "q=0.5"),
        (0, "between 0 and 1"),
        (np.nan, "between"),
        ([], "empty"),
        ([0.5, 0.5], "twice"),
    ],
)
@pytest.mark.parametrize("model", MODELS)
def test_bad_levels(model, q, message):
    with pytest.raises(ValueError, match=message):
        model("y ~ x", sample()).fit(q)
