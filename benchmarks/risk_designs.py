"""Simulated quarters and trading days whose true quantiles are known."""

from functools import cache

import numpy as np
import pandas as pd
from scipy import stats
from scipy.signal import lfilter

import robustquant as rq

QUARTERS = 200
DAYS = 2500
BURN = 200
SHOCK = stats.t(6, scale=np.sqrt(4 / 6))
#: The recursion of the deviation, or for igarch of the variance, in the order of CAViaR's.
VOLATILITY = {
    "asymmetric": np.array([0.03, 0.9, 0.03, 0.15]),
    "symmetric": np.array([0.03, 0.9, 0.09]),
    "igarch": np.array([0.03, 0.88, 0.09]),
}


def shocks(rng, size):
    return rng.standard_t(6, size) * np.sqrt(4 / 6)


def persistent(rng, size, root):
    """An AR(1) with unit variance, along the last axis."""
    values = rng.normal(size=(*np.atleast_1d(size)[:-1], np.atleast_1d(size)[-1] + BURN))
    return lfilter([np.sqrt(1 - root**2)], [1, -root], values)[..., BURN:]


def returns(rng, n, kind="igarch"):
    """Returns with clustered volatility, and their true deviations."""
    constant, memory, *effects = VOLATILITY[kind].tolist()
    state = 1.0
    values = []
    deviations = []
    for shock in shocks(rng, n + BURN).tolist():
        deviations.append(state**0.5 if kind == "igarch" else state)
        values.append(value := deviations[-1] * shock)
        effect = effects[-1] if value < 0 else effects[0]
        state = constant + memory * state + effect * abs(value) ** (2 if kind == "igarch" else 1)
    return np.array(values[BURN:]), np.array(deviations[BURN:])


@cache
def quantiles_of_sums(q, horizon):
    """Some deviations of igarch returns, and the quantile of the sum of the returns from each."""
    constant, memory, effect = VOLATILITY["igarch"]
    starts = np.geomspace(0.4, 8, 12)
    found = []
    for start in starts:
        variance = start**2
        total = 0.0
        for shock in shocks(np.random.default_rng(0), (horizon, 400_000)):
            value = np.sqrt(variance) * shock
            variance = constant + memory * variance + effect * value**2
            total = total + value
        found.append(np.quantile(total, q))
    return starts, np.array(found)


def growth(rng, shape, common=0.0):
    """Growth that a persistent indicator leads; units share the part ``common`` of shocks."""
    n = shape[-1] + BURN
    x = np.sqrt(1 - common) * persistent(rng, (*shape[:-1], n), 0.8)
    x += np.sqrt(common) * persistent(rng, n, 0.8)
    errors = np.sqrt(1 - common) * rng.normal(size=x.shape) + np.sqrt(common) * rng.normal(size=n)
    y = lfilter([1], [1, -0.3], errors + 0.5 * np.roll(x, 1, axis=-1))
    return y[..., BURN:], x[..., BURN:]


def responses(horizon, target):
    """The true coefficients of that indicator and of growth itself."""
    each = [np.linalg.matrix_power([[0.8, 0], [0.5, 0.3]], h)[1] for h in range(1, horizon + 1)]
    return dict(zip(("x", "y.L0"), np.mean(each, 0) if target == "mean" else each[-1], strict=True))


def projected_quarters(rng, horizon, target):
    y, x = growth(rng, (QUARTERS,))
    model = rq.QuantileProjection(
        pd.Series(y, name="y"), pd.Series(x, name="x"), horizons=[horizon], target=target
    )
    return model, lambda q: responses(horizon, target)


def projected_crises(rng, horizon):
    """The regressor is calm but for a few long episodes, as an index of financial stress is."""
    x = pd.Series(np.exp(0.8 * persistent(rng, 170, 0.9)), name="x")
    y = pd.Series(shocks(rng, 170), name="y")
    return rq.QuantileProjection(y, x, horizons=[horizon], target="mean"), lambda q: {"x": 0}


def projected_days(rng, horizon):
    y = pd.Series(returns(rng, DAYS)[0], name="y")
    x = pd.Series(persistent(rng, DAYS, 0.95), name="x")
    return rq.QuantileProjection(y, x, lags=0, horizons=[horizon], target="sum"), lambda q: {"x": 0}


def projected_panel(rng, units, periods, common):
    y, x = growth(rng, (units, periods), common)
    index = pd.MultiIndex.from_product([range(units), range(periods)], names=["unit", "time"])
    y = pd.Series((y + rng.normal(size=(units, 1))).ravel(), index, name="y")
    x = pd.Series(x.ravel(), index, name="x")
    model = rq.QuantileProjection(y, x, horizons=[4], absorb="unit")
    return model, lambda q: responses(4, "level")


def caviar(rng, n, kind):
    model = rq.CAViaR(pd.Series(returns(rng, n, kind)[0]), kind=kind)

    def truth(q):
        scale = SHOCK.ppf(q) ** (2 if kind == "igarch" else 1)
        values = VOLATILITY[kind] * np.where(np.arange(len(VOLATILITY[kind])) == 1, 1, scale)
        return dict(zip(model.exog_names, values, strict=True))

    return model, truth


def normal_caviar(rng, n):
    """Other shocks and a shorter memory than those for which the errors were widened."""
    values = []
    deviation = 1.0
    for shock in rng.normal(size=n + BURN).tolist():
        values.append(deviation * shock)
        deviation = 0.05 + 0.8 * deviation + 0.18 * abs(values[-1])
    model = rq.CAViaR(pd.Series(values[BURN:]), kind="symmetric")

    def truth(q):
        z = stats.norm.ppf(q)
        return dict(zip(model.exog_names, [0.05 * z, 0.8, 0.18 * z], strict=True))

    return model, truth


def shortfall(rng, n):
    """The spread is linear in a persistent, skewed predictor."""
    x = np.exp(0.5 * persistent(rng, n, 0.8))
    model = rq.ShortfallReg(pd.Series((1 + x) * shocks(rng, n)), pd.DataFrame({"c": 1.0, "x": x}))

    def truth(q):
        edge = stats.t.ppf(q, 6)
        return dict.fromkeys("cx", -np.sqrt(4 / 6) * (6 + edge**2) / 5 * stats.t.pdf(edge, 6) / q)

    return model, truth
