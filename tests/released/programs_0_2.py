"""A program written against release 0.2: all that 0.1 offered, and a call for each addition.

It must run on that release and on every later one, so never change what it asks for.
"""

import dask.dataframe as dd
import numpy as np
import pandas as pd

import robustquant as rq
import robustquant.typing
from tests.released import programs_0_1
from tests.released.programs_0_1 import TIME_AXES, frame

LEVELS = [0.3, 0.5, 0.7]
DRAWS = {"reps": 20, "seed": 1}
TAILS = [0.1, 0.25]


def panel():
    """Return 24 firms by 10 years; the first rows' firms and years are those of ``frame``."""
    data = frame(240)
    data["year"] = (data.index // 24 + data.firm) % 10
    return data.assign(y=data.y + data.firm % 5 + data.year % 3)


def returns():
    """Return a daily series whose spread comes and goes."""
    data = frame(400)
    noise = data.y - 1 - 2 * data.x + data.z - (data.g == "b")
    spread = 1.5 + np.sin(np.arange(400) / 15)
    return (noise * spread).set_axis(pd.bdate_range("2020-01-01", periods=400)).rename("ret")


def models():
    """Return a model of each family and storage that 0.2 added."""
    data = frame()
    dated = data.set_axis(TIME_AXES["months"])
    firms = panel()
    sites = frame(3000).assign(site=lambda d: d.index % 60)
    copies = data.assign(copies=1 + data.k)
    holidays = data.assign(day=TIME_AXES["trading_days"].strftime("%Y-%m-%d"))
    curve = {"start": {"a": 1, "b": 1}, "bounds": {"b": (0, None)}}
    return {
        "plain": rq.QuantReg("y ~ x + z + g", data),
        "sparse": rq.QuantReg("y ~ x + C(site)", sites),
        "absorbed": rq.QuantReg("y ~ x + z | firm + year", firms),
        "absorbed_in_time": rq.QuantReg("y ~ x + z", firms, absorb="firm", time="year"),
        "absorbed_OLS": rq.OLS("y ~ x + g | firm + year", firms, weights="w"),
        "absorbed_crossing": rq.OLS("y ~ x | firm + g:year", firms),
        "absorbed_RLM": rq.RLM("y ~ x | firm", firms, norm="huber"),
        "absorbed_expectile": rq.ExpectileReg("y ~ x | firm", firms),
        "frequencies": rq.QuantReg("y ~ x", copies, weights="copies", weight_type="frequency"),
        "sampling": rq.OLS("y ~ x", data, weights="w", weight_type="sampling"),
        "precisions": rq.MMEstimator("y ~ x", data, weights="w", weight_type="precision"),
        "closed_gaps": rq.QAR("y ~ z", holidays, lags=2, time="day", gaps="close"),
        "own_past": rq.QAR("y ~ z.shift(1) + np.abs(y.shift(2))", dated),
        "LocationScaleReg": rq.LocationScaleReg("y ~ x + z | firm", firms),
        "ShortfallReg": rq.ShortfallReg("y ~ x + z", dated),
        "CAViaR": rq.CAViaR(returns()),
        "symmetric": rq.CAViaR(returns(), kind="symmetric"),
        "QuantileProjection": rq.QuantileProjection("y ~ z", dated, lags=2, horizons=[1, 3]),
        "panel_projection": rq.QuantileProjection(
            "y ~ x | firm", firms.set_index(["firm", "year"]), horizons=2, target="mean"
        ),
        "LassoQuantReg": rq.LassoQuantReg("y ~ x + z + g + w", data, free="x"),
        "scad": rq.LassoQuantReg("y ~ x + z + w", data, penalty="scad", standardize=False),
        "QuantileSpline": rq.QuantileSpline("y ~ x + g", data, shape="increasing", smooth="x"),
        "CensoredQuantReg": rq.CensoredQuantReg("y ~ x + z", data, event=data.k > 0),
        "limits": rq.CensoredQuantReg("y ~ x", data.assign(y=data.y.clip(4.5)), left=4.5),
        "NonlinearQuantReg": rq.NonlinearQuantReg("y ~ a * x**b", data, **curve),
    }


def _partitioned():
    parts = dd.from_pandas(frame(600), 3)
    return {
        "partitions": rq.QuantReg("y ~ center(x) + g", parts).fit(0.45),
        "partition_levels": rq.QuantReg("y ~ x + g", parts).fit([0.35, 0.65]),
        "partition_clusters": rq.OLS("y ~ x + g", parts).fit("cluster", {"groups": "firm"}),
    }


def results():
    """Return a fit of every kind that can be saved."""
    made = models()
    plain = made["plain"]
    lasso = made["LassoQuantReg"]
    spline = made["QuantileSpline"]
    censored = made["CensoredQuantReg"]
    projection = made["QuantileProjection"]
    special = {
        "CAViaR": made["CAViaR"].fit(0.1),
        "caviar_levels": made["symmetric"].fit(TAILS),
        "igarch": rq.CAViaR(returns(), kind="igarch").fit(0.1),
        "ShortfallReg": made["ShortfallReg"].fit(0.25),
        "shortfall_levels": made["ShortfallReg"].fit(TAILS),
        "CensoredQuantReg": censored.fit(0.4, cov_kwds=DRAWS),
        "censored_levels": censored.fit([0.3, 0.5], cov_kwds=DRAWS),
        "limits": made["limits"].fit(0.6, cov_kwds=DRAWS),
        "absorbed_levels": made["absorbed"].fit(LEVELS),
        "jackknife": made["absorbed_in_time"].fit(0.4, jackknife=True),
        "jackknife_levels": made["absorbed_in_time"].fit(LEVELS, jackknife=True),
        "driscoll_kraay": made["absorbed_in_time"].fit(0.4, cov_type="hac"),
        "gradient_draws": plain.fit(
            0.4, cov_type="bootstrap", cov_kwds={**DRAWS, "method": "gradient", "groups": "firm"}
        ),
        "constrained": plain.fit(0.4, constraints="x <= 1.9, z >= -3"),
        "noncrossing": plain.fit(LEVELS, noncrossing=True, cov_kwds=DRAWS),
        "location_scale_levels": made["LocationScaleReg"].fit(LEVELS),
        "projection_levels": projection.fit(LEVELS),
        "one_horizon": projection.fit(0.4)[3],
        "LassoQuantReg": lasso.fit(0.4, lams=8, folds=4),
        "scad": made["scad"].fit(0.4, lam="bic", lams=8),
        "lasso_levels": lasso.fit(LEVELS, lam=0.05),
        "lasso_path": lasso.fit_path(0.4, lams=5),
        "lasso_refit": lasso.fit(0.4, lam=0.1).refit(),
        "QuantileSpline": spline.fit(0.4, lam=1.0),
        "spline_levels": spline.fit(LEVELS, lam=1.0, noncrossing=True),
        "nonlinear_levels": made["NonlinearQuantReg"].fit(LEVELS),
    }
    ordinary = {name: model.fit() for name, model in made.items() if name not in special}
    return programs_0_1.results() | ordinary | special | _partitioned()


def _backtests(made):
    series = returns()
    outside = series.rolling(50).quantile(0.1).shift(1)
    return {
        "QAR": rq.QAR(series).backtest(TAILS, window=300, shortfall=True),
        "CAViaR": made["symmetric"].backtest(0.1, window=300, refit_every=50),
        "shortfall": made["ShortfallReg"].backtest(0.25, window=60),
        "projection": made["QuantileProjection"].backtest(LEVELS, window=60),
        "outside": rq.backtest(series, outside, q=0.1),
    }


def pickles():
    """Return the models, bootstraps and backtests, which only ``pickle`` can keep."""
    made = models()
    fits = results()
    found = {f"model_{name}": model for name, model in made.items()}
    # A model that has been fitted holds what it worked out on the way.
    fitted = [*programs_0_1.LINEAR, "QAR", "Loess", "Whittaker", "arrays", "sparse", "absorbed"]
    fitted += ["LassoQuantReg", "QuantileSpline", "QuantileProjection", "NonlinearQuantReg"]
    found |= {f"fitted_model_{name}": fits[name].model for name in fitted}
    resampled = ["QuantReg", "levels", "OLS", "MMEstimator", "QAR", "absorbed", "jackknife"]
    resampled += ["constrained", "CensoredQuantReg", "NonlinearQuantReg", "ShortfallReg"]
    found |= {f"bootstrap_{name}": fits[name].bootstrap(**DRAWS) for name in resampled}
    return found | {f"backtest_{name}": test for name, test in _backtests(made).items()}


def objects():
    """Return every public name, a result and a model of every kind, and what those return."""
    fits = results()
    tests = _backtests(models())
    found = programs_0_1.objects() | {"rq.typing": robustquant.typing}
    families = ["LocationScaleReg", "ShortfallReg", "CAViaR", "QuantileProjection"]
    families += ["LassoQuantReg", "QuantileSpline", "CensoredQuantReg", "NonlinearQuantReg"]
    found |= {f"model {name}": fits[name].model for name in families}
    kinds = [*families, "jackknife", "jackknife_levels", "constrained", "noncrossing"]
    kinds += ["lasso_path", "caviar_levels", "shortfall_levels", "censored_levels"]
    kinds += ["location_scale_levels", "lasso_levels", "spline_levels", "nonlinear_levels"]
    return found | {
        **{f"result {name}": fits[name] for name in kinds},
        "backtests": tests["projection"],
        "outside backtest": tests["outside"],
        "distribution": fits["levels"].distribution(frame()[:2]),
        "margins": fits["plain"].get_margeff(),
        "term tests": fits["plain"].wald_test_terms(),
    }
