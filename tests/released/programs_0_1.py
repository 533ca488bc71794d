"""A program written against release 0.1: one call for each kind of object that it hands out.

It must run on that release and on every later one, so add to it only in a new release's name.
"""

import datetime

import numpy as np
import pandas as pd
from dateutil import tz
from pandas.tseries.holiday import USFederalHolidayCalendar

import robustquant as rq
import robustquant.sklearn

LINEAR = [
    "QuantReg", "ExpectileReg", "PercentileReg", "OLS", "RLM", "TRADE", "LMS", "LTS",
    "SEstimator", "MMEstimator", "TauEstimator", "RepeatedMedian",
]  # fmt: skip
N = 96


def frame(n=N):
    """Return data that no change in numpy's random streams can alter."""
    k = np.arange(1, n + 1)

    def uniform(root):
        return (k * k * np.sqrt(root)) % 1

    data = pd.DataFrame(
        {
            "x": 1 + 4 * uniform(2),
            "z": uniform(3) + uniform(5) - 1,
            "g": pd.Series(np.array(["a", "b", "c"])[(3 * uniform(7)).astype(int)], dtype=object),
            "k": k % 4,
            "w": 0.5 + 2 * uniform(11),
            "firm": k % 24,
            "year": k % 7,
        }
    )
    noise = np.log(uniform(13) / (1 - uniform(13))) / 2
    return data.assign(y=1 + 2 * data.x - data.z + (data.g == "b") + noise)


def series(index):
    """Return a trending, seasonal series on that index."""
    k = np.arange(len(index))
    return pd.Series(frame(len(index)).y.to_numpy() + 0.3 * k + k % 4, index, name="y")


def _dates(start, freq, n=N, **options):
    return pd.date_range(start, periods=n, freq=freq, **options)


def _bare(index):
    return pd.DatetimeIndex(index, freq=None)


TRADING = pd.offsets.CustomBusinessDay(calendar=USFederalHolidayCalendar())
CEST = datetime.timezone(datetime.timedelta(hours=2), "CEST")
TIME_AXES = {
    "years": pd.Index(np.arange(1900, 1900 + N), name="year"),
    "fractions": pd.Index(1990 + np.arange(N) / 4),
    "periods": pd.period_range("1990Q1", periods=N, freq="Q"),
    "months": _dates("2001-01-01", "MS"),
    "months_with_a_gap": _dates("2001-01-31", pd.offsets.MonthEnd()).delete(40),
    "mid_month": _dates("2001-01-15", pd.DateOffset(months=1)),
    "weekdays": _bare(_dates("2021-01-04", "B")).delete(30),
    "sunday_to_thursday": _bare(_dates("2021-01-05", pd.offsets.CDay(weekmask="1111001"))),
    "trading_days": _dates("2018-08-06", TRADING),
    "date_objects": pd.Index(_dates("2020-01-01", "D").date),
    "hours_in_oslo": _dates("2021-03-26", pd.offsets.Hour(), tz="Europe/Oslo"),
    "tzutc": _dates("2020-01-01", "D", tz=tz.tzutc()),
    "tzfile": _dates("2020-03-01", "D", tz=tz.gettz("Europe/Oslo")),
    "tzoffset": _dates("2020-01-01", "D", tz=tz.tzoffset(None, 19800)),
    "named_offset": _bare(_dates("2020-01-01", "B", tz=CEST)),
    "durations": pd.to_timedelta(np.arange(N) * 15, unit="s"),
    "packed_months": pd.Index([199001 + k // 12 * 100 + k % 12 for k in range(N)]),
    "text_quarters": pd.Index([f"{1990 + k // 4}Q{k % 4 + 1}" for k in range(N)], dtype=object),
}


def _draws(**options):
    return {"cov_type": "bootstrap", "cov_kwds": {"reps": 40, "seed": 1, **options}}


def _clusters(groups):
    return {"cov_type": "cluster", "cov_kwds": {"groups": groups}}


def results():
    """Return a fit of every kind that can be saved."""
    data, many = frame(), frame(600).assign(site=lambda d: d.index % 60)
    holes = data.assign(x=data.x.where(data.index != 4), w=data.w * (data.index != 9))
    terms, levels = "y ~ bs(x, df=4) + center(z) + C(g, Sum)", [0.3, 0.5, 0.7]
    quantile, X = rq.QuantReg("y ~ x + z + g", data), data[["x", "z"]].assign(const=1.0)
    auto = rq.QAR("y ~ center(z)", data.set_axis(TIME_AXES["months"]), lags=2, seasonal=True)
    fits = {
        name: getattr(rq, name)(
            "y ~ x" if name == "RepeatedMedian" else terms, holes, weights="w"
        ).fit()
        for name in LINEAR
    }
    fits |= {
        f"dated_{name}": rq.QAR(series(index), lags=2, trend="ct").fit(0.45)
        for name, index in TIME_AXES.items()
    }
    return fits | {
        "arrays": rq.QuantReg(data.y.to_numpy(), X.to_numpy()).fit(0.4, cov_type="iid"),
        "frames": rq.QuantReg(data.y, X, subset=data.z < 0.5).fit(0.4, vcov="robust"),
        "kernel": quantile.fit(0.4, cov_type="kernel", cov_kwds={"bandwidth": "bofinger"}),
        "levels": quantile.fit(levels),
        "process": quantile.fit_process(),
        "draws": quantile.fit(0.4, **_draws()),
        "level_draws": quantile.fit(levels, **_draws(method="exponential")),
        "cluster_draws": quantile.fit(0.4, **_draws(groups="firm")),
        "block_draws": rq.OLS("y ~ x", data).fit(**_draws(method="block", block_length=4)),
        "clusters": quantile.fit(levels, **_clusters("firm")),
        "two_way": rq.OLS("y ~ x + g", data).fit(**_clusters(["firm", "year"])),
        "hac": rq.OLS("y ~ x", data).fit("hac", {"maxlags": 3}),
        "many_levels": rq.QuantReg("y ~ x + C(site)", many).fit(0.45, cov_type="kernel"),
        "two_level_index": rq.OLS("y ~ x * C(k)", data.set_index(["g", "firm"])).fit("HC3"),
        "raw_polynomial": rq.OLS("y ~ I(x + 1e5) + I((x + 1e2)**2)", data).fit(),
        "variables": rq.OLS("y ~ I(x**power) + np.log(w)", data, eval_env={"power": 2}).fit(),
        "expectile_levels": rq.ExpectileReg("y ~ x", data, power=3).fit(levels),
        "absolute": rq.ExpectileReg("y ~ x", data, power=1).fit(0.4),
        "absolute_levels": rq.ExpectileReg("y ~ x", data, power=1).fit(levels),
        "percentile_levels": rq.PercentileReg("y ~ x", data).fit(levels),
        "hampel": rq.RLM("y ~ x", data, norm="hampel").fit(update_scale=False),
        "raw_lts": rq.LTS("y ~ x", data).fit(reweight=False, cov_kwds={"reps": 40}),
        "QAR": auto.fit(0.45),
        "QAR_levels": auto.fit(levels),
        "AR": auto.fit().baseline,
        "Loess": rq.Loess("y ~ x", holes, weights="w").fit(robust=True),
        "loess_surface": rq.Loess("y ~ x + z", data, surface="interpolate", span=1.5).fit(),
        "Whittaker": rq.Whittaker(series(TIME_AXES["months_with_a_gap"])).fit(lam=20),
        "whittaker_dates": rq.Whittaker(series(TIME_AXES["date_objects"].delete(9))).fit(lam=9),
        "whittaker_strips": rq.Whittaker("y ~ x", data, bins=12).fit(lam=5, robust=True),
        "whittaker_levels": rq.Whittaker("y ~ x", data).fit(lam=50, q=levels),
    }


def objects():
    """Return every public name, a result and a model of every kind, and what those return."""
    fits, data = results(), frame()
    one, several, auto = fits["kernel"], fits["levels"], fits["QAR"].model
    found = {f"rq.{name}": getattr(rq, name) for name in rq.__all__}
    for module in (rq.datasets, robustquant.sklearn):
        found |= {f"{module.__name__}.{name}": getattr(module, name) for name in module.__all__}
    for name in robustquant.sklearn.__all__:
        found[f"fitted {name}"] = getattr(robustquant.sklearn, name)().fit(data[["x"]], data.y)
    kinds = [*LINEAR, "QAR", "Loess", "Whittaker"]
    found |= {f"model {name}": fits[name].model for name in kinds}
    kinds += ["levels", "process", "expectile_levels", "absolute", "absolute_levels"]
    kinds += ["percentile_levels", "QAR_levels", "AR", "whittaker_levels"]
    return found | {
        **{f"result {name}": fits[name] for name in kinds},
        "summary": one.summary(),
        "table": one.summary().tables[1],
        "bootstrap": one.bootstrap(10, seed=0),
        "t_test": one.t_test("x = 1"),
        "wald_test": one.wald_test("x = 1"),
        "contrast": several.contrast(0.7, 0.3),
        "prediction": one.get_prediction(),
        "optima": one.optima(),
        "influence": fits["hac"].get_influence(),
        "elimination": fits["hac"].eliminate(),
        "outlier_map": fits["hampel"].outlier_map(),
        "backtest": auto.backtest(window=80),
        "correlogram": auto.correlogram(),
        "select_order": rq.QAR.select_order(data.y, 3),
        "qadf": rq.qadf(data.y),
        "comparison": rq.compare([one, several]),
        "robustified": rq.robustify(lambda w: np.full(N, np.average(data.y, weights=w)), data.y),
        "slices": rq.slices(data.x, data.y),
        "density": rq.density(data.x),
    }
