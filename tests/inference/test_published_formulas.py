"""``use_correction=False`` gives the published formula; the corrections hold where they stay."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import robustquant as rq
from tests.helpers import sample

pytestmark = pytest.mark.filterwarnings("ignore::robustquant.InferenceWarning")
PUBLISHED = {"use_correction": False}


def hall_sheather(q, n):
    z = stats.norm.ppf(q)
    return (1.5 * (stats.norm.ppf(0.975) * stats.norm.pdf(z)) ** 2 / (2 * z**2 + 1) / n) ** (1 / 3)


def sandwich(X, slopes, summed):
    inverse = np.linalg.inv(X.T * slopes @ X)
    return np.sqrt(np.diag(inverse @ summed.T @ summed @ inverse))


def test_clustered_quantiles_have_no_floor_and_no_tail_factor():
    data = sample(200, seed=2)
    model = rq.QuantReg("y ~ x + z", data)
    X = model.exog
    res = model.fit(0.1, cov_type="cluster", cov_kwds={"groups": "firm"} | PUBLISHED)
    h = hall_sheather(0.1, 200)
    gaps = X @ (model.fit(0.1 + h).params - model.fit(0.1 - h).params)
    assert gaps.min() < np.median(gaps) / 4  # so that the floor would bind
    densities = np.where(gaps > 1e-12, 2 * h / np.maximum(gaps, 1e-12), 0)
    scores = 0.1 - (res.resid.to_numpy() < 0)
    on_plane = np.abs(res.resid.to_numpy()) < 1e-12
    scores[on_plane] = -np.linalg.solve(X[on_plane].T, scores[~on_plane] @ X[~on_plane])
    summed = pd.DataFrame(X * scores[:, None]).groupby(data.firm).sum().to_numpy()
    assert_allclose(res.bse, sandwich(X, densities, summed))


def test_absorbed_effects_get_the_kernel():
    model = rq.QuantReg("y ~ x | firm", sample(300))
    named = model.fit(0.4, cov_kwds={"density": "kernel"} | PUBLISHED)
    assert_allclose(model.fit(0.4, cov_kwds=PUBLISHED).bse, named.bse)


def test_location_and_scale_as_in_mmqreg():
    """Rios-Avila, Siles and Canavire-Bacarreza (2024) give these influence functions."""
    model = rq.LocationScaleReg("y ~ x + z", sample(400))
    X = model.exog
    n = len(X)
    q = 0.8
    spread = np.linalg.pinv(X).T
    r = model.endog - X @ (model.endog @ spread)
    gamma = np.abs(r) @ spread
    scale = X @ gamma
    h = hall_sheather(q, n)
    low, k, high = np.quantile(r / scale, [q - h, q, q + h], method="inverted_cdf")
    of_scale = 2 * r * ((r >= 0) - np.mean(r >= 0)) - scale
    of_k = (q - (r / scale <= k)) * (high - low) / (2 * h) - (r + k * of_scale) / scale.mean()
    influence = spread * (r + k * of_scale)[:, None] + np.outer(of_k / n, gamma)
    found = model.fit(q, cov_kwds=PUBLISHED).bse
    assert_allclose(found, np.linalg.norm(influence, axis=0), rtol=1e-3)
    assert not np.allclose(found, model.fit(q).bse, rtol=1e-3)


@pytest.mark.parametrize("model", [rq.LTS, rq.LMS])
def test_trimmed_fits_get_whites_formula_on_the_rows_kept(model):
    res = model("y ~ x + z", sample()).fit(cov_kwds=PUBLISHED)
    kept = rq.OLS("y ~ x + z", sample()[~res.outliers]).fit(cov_type="HC0")
    assert_allclose(res.bse, kept.bse)


def test_caviar_is_not_widened():
    rng = np.random.default_rng(0)
    values = [0.0]
    deviation = 1.0
    for shock in rng.normal(size=1000):
        deviation = 0.05 + 0.8 * deviation + 0.18 * abs(values[-1])
        values.append(deviation * shock)
    model = rq.CAViaR(pd.Series(values[1:]), kind="symmetric")
    plain = model.fit(0.1, cov_kwds=PUBLISHED)
    assert_allclose(model.fit(0.1).bse / plain.bse, np.sqrt(1 + 30 / 100), rtol=0.02)
    assert "wider" not in str(plain.summary())


@pytest.mark.parametrize(
    "model", [rq.QuantReg, rq.OLS, rq.RLM, rq.MMEstimator, rq.ExpectileReg, rq.RepeatedMedian]
)
def test_every_model_takes_the_option_and_saves_it(model):
    res = model("y ~ x", sample(400)).fit(cov_kwds=PUBLISHED)
    assert_allclose(pickle.loads(pickle.dumps(res)).bse, res.bse)
    with pytest.raises(TypeError, match="use_correction"):
        model("y ~ x", sample()).fit(cov_kwds={"use_correction": "no"})


def test_it_turns_the_automatic_remedy_off():
    model = rq.QuantReg("y ~ x + z + g", sample(60))
    assert model.fit(0.9).cov_type == "bootstrap"
    assert model.fit(0.9, cov_kwds=PUBLISHED).cov_type == "nid"


def test_errors_beside_two_factors_match_the_spread_of_the_slope():
    person, year = np.divmod(np.arange(40 * 30), 30)
    fits = []
    for seed in range(150):
        x, y = np.random.default_rng(seed).normal(size=(2, len(person)))
        fits.append(rq.QuantReg(y, x[:, None], absorb=np.column_stack([person, year])).fit())
    ratio = np.mean([fit.bse[0] for fit in fits]) / np.std([fit.params[0] for fit in fits])
    assert 0.9 < ratio < 1.2
