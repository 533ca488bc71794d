"""One model gives one set of numbers, whatever the order of its rows and the other levels."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import linprog
from statsmodels.datasets import grunfeld

import robustquant as rq

pytestmark = pytest.mark.filterwarnings("ignore::robustquant.InferenceWarning")
LEVELS = [0.1, 0.25, 0.5, 0.75]
seeds = st.integers(0, 10_000)


def discrete(seed, n=48):
    """Whole numbers in a balanced layout, which leave many optima and many ties."""
    rng = np.random.default_rng(seed)
    rows = np.arange(n)
    columns = {"x": rng.integers(-1, 2, n), "a": rows % 4, "b": rows // 4 % 3}
    return pd.DataFrame(columns | {"y": rng.integers(0, 7, n)})


def assert_same_table(model, data, q, seed=0, **options):
    alone = model(data).fit(q, **options)
    among = model(data.sample(frac=1, random_state=seed)).fit(LEVELS, **options)[q]
    assert_allclose(among.summary_frame(), alone.summary_frame(), rtol=1e-6, atol=1e-9)


@given(seed=seeds, q=st.sampled_from(LEVELS))
@settings(max_examples=100)
def test_coefficients_ignore_the_order_and_the_other_levels(seed, q):
    data = discrete(seed)
    alone = rq.QuantReg("y ~ x + C(a) + C(b)", data).fit(q)
    among = rq.QuantReg("y ~ x + C(a) + C(b)", data.sample(frac=1, random_state=seed)).fit(LEVELS)
    assert_allclose(among[q].params, alone.params, atol=1e-10)


@given(seed=seeds, q=st.sampled_from(LEVELS))
def test_the_optimum_is_about_the_lowest_plane(seed, q):
    model = rq.QuantReg("y ~ x + C(a) + C(b)", discrete(seed))
    res = model.fit(q)
    n, p = model.exog.shape
    loss = np.r_[np.zeros(p), np.full(n, q), np.full(n, 1 - q)]
    mean_fit = np.r_[model.exog.mean(axis=0), np.zeros(2 * n)]
    rows = {"A_eq": np.c_[model.exog, np.eye(n), -np.eye(n)], "b_eq": model.endog}
    rows["bounds"] = [(None, None)] * p + [(0, None)] * (2 * n)
    least = linprog(loss, **rows).fun
    lowest = linprog(mean_fit, A_ub=loss[None], b_ub=[least + 1e-10], **rows).fun
    assert_allclose(res.objective, least)
    # The rule that settles the ties of this one may trade a little height.
    assert res.fittedvalues.mean() <= lowest + 0.05


def test_a_constant_gives_the_left_quantile():
    y = np.random.default_rng(0).permutation(20) * 1.0
    res = rq.QuantReg(y, np.ones(20)).fit(LEVELS)
    assert_allclose(np.ravel(res.params), np.quantile(y, LEVELS, method="inverted_cdf"))


def test_exactly_symmetric_data_have_one_answer_too():
    data = pd.DataFrame({"x": [-1, 1, 0, 0, 0], "y": [0, 0, 1, 1, 1]})
    shuffled = (data.sample(frac=1, random_state=seed) for seed in range(12))
    slopes = {rq.QuantReg("y ~ x", one).fit().params["x"].round(9) for one in shuffled}
    assert slopes in ({-1}, {1})


@given(seed=seeds)
def test_the_choice_ignores_units_coding_and_absorption(seed):
    data = discrete(seed)
    data["y"] += np.random.default_rng(seed).normal(size=len(data))
    plain = rq.QuantReg("y ~ x + C(a) + C(b)", data).fit()
    recoded = rq.QuantReg("I(100 * y + 7) ~ C(b, Sum) + I(x / 3) + C(a)", data).fit()
    absorbed = rq.QuantReg("y ~ x | a + b", data).fit()
    assert_allclose((recoded.fittedvalues - 7) / 100, plain.fittedvalues, atol=1e-9)
    assert_allclose(absorbed.fittedvalues, plain.fittedvalues, atol=1e-9)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"cov_type": "nid"},
        {"cov_type": "iid"},
        {"cov_type": "kernel"},
        {"cov_type": "cluster", "cov_kwds": {"groups": "g"}},
        {"cov_kwds": {"intervals": "rank"}},
    ],
    ids=str,
)
@pytest.mark.parametrize("seed", range(3))
def test_errors_ignore_them_too(options, seed):
    data = discrete(seed, 96).assign(g=np.arange(96) % 11)
    data["y"] += np.random.default_rng(seed).integers(0, 9, 96)
    assert_same_table(lambda rows: rq.QuantReg("y ~ x + C(a)", rows), data, 0.25, seed, **options)


@pytest.mark.parametrize("effects", ["firm", "firm + year"])
@pytest.mark.parametrize("jackknife", [False, True])
@pytest.mark.parametrize("response", ["invest", "np.round(invest / 20)"])
@pytest.mark.parametrize("q", [0.25, 0.5])
def test_a_panel_has_one_p_value(effects, jackknife, response, q):
    def model(rows):
        return rq.QuantReg(f"{response} ~ value + capital | {effects}", rows, time="year")

    assert_same_table(model, grunfeld.load_pandas().data, q, jackknife=jackknife)


@pytest.mark.parametrize("seed", range(8))
def test_a_coefficient_of_zero_is_exact_and_leaves_the_errors_alike(seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.integers(0, 6, 600) * (rng.random(600) < 0.45)})
    data["ski"] = rng.integers(0, 2, 600)
    data["y"] = rng.poisson(1.7 * data.x)
    params = rq.QuantReg("y ~ ski + x", data).fit(0.75).params
    assert params.tolist()[:2] == [0, 0]
    assert_same_table(lambda rows: rq.QuantReg("y ~ ski + x", rows), data, 0.75, cov_type="nid")


def test_a_fit_that_explains_nothing_has_a_pseudo_r2_of_zero():
    rng = np.random.default_rng(3)
    data = {"y": 0.1 + 0.7 * rng.poisson(0.3, 500), "x": rng.normal(size=500)}
    assert rq.QuantReg("y ~ x", data).fit(0.3).prsquared == 0
