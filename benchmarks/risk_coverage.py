"""The coverage study of projections, CAViaR, shortfalls and backtests, into docs/tables/.

python benchmarks/risk_coverage.py projection|risk|tests [workers]

Each part takes under 10 minutes on two cores.
"""

import sys
import zlib
from functools import partial

import numpy as np
import pandas as pd
import risk_designs as designs
from harness import write_table
from joblib import Parallel, delayed
from risk_designs import DAYS, QUARTERS, SHOCK
from scoring import HEADER, heard, is_about, off_truth, table, worst_term

import robustquant as rq

SAMPLES = 500
DRAWS = 79
PARTS = {"projection": "Projection", "risk": ("CAViaR", "Shortfall")}
INTERVALS = {
    **{
        f"Projection, 200 quarters, {target} at {h}": (
            partial(designs.projected_quarters, horizon=h, target=target),
            (0.05, 0.1, 0.5),
        )
        for h, target in ((1, "level"), (4, "level"), (4, "mean"), (8, "mean"))
    },
    **{
        f"Projection, 170 quarters, rare crises, mean at {h}": (
            partial(designs.projected_crises, horizon=h),
            (0.05, 0.25),
        )
        for h in (1, 4, 8)
    },
    **{
        f"Projection, 2,500 days, sum of {h}": (
            partial(designs.projected_days, horizon=h),
            (0.01, 0.05),
        )
        for h in (1, 10)
    },
    **{
        f"Projection, {units} units x {periods}, {text}": (
            partial(designs.projected_panel, units=units, periods=periods, common=common),
            (0.1, 0.5),
        )
        for units, periods, common, text in (
            (10, 200, 0.5, "common shocks"),
            (40, 30, 0, "independent"),
        )
    },
    **{
        f"CAViaR, 2,500 days, {kind}": (partial(designs.caviar, n=DAYS, kind=kind), (0.01, 0.05))
        for kind in designs.VOLATILITY
    },
    **{
        f"CAViaR, {n:,} days, normal shocks": (partial(designs.normal_caviar, n=n), (q,))
        for n, q in ((1000, 0.1), (5000, 0.025))
    },
    "CAViaR, 200 quarters, symmetric": (
        partial(designs.caviar, n=QUARTERS, kind="symmetric"),
        (0.1,),
    ),
    "Shortfall, 200 quarters": (partial(designs.shortfall, n=QUARTERS), (0.05, 0.1, 0.25)),
    "Shortfall, 2,500 days": (partial(designs.shortfall, n=DAYS), (0.01, 0.025, 0.1)),
}


def followed(model, res, q, said, seed):
    """Return the fit that the warnings lead to, and its limits."""
    if isinstance(model, rq.CAViaR):
        # The second draw from either end of 79 stands for the 2.5% point of the default 999.
        return res, res.bootstrap(DRAWS, seed=seed).conf_int(2 / (DRAWS - 1))
    if isinstance(model, rq.ShortfallReg):
        return res, res.conf_int(method="adjusted")
    needs_jackknife = any("jackknife=True" in text for text in said)
    return with_bands(model.fit(q, jackknife=True) if needs_jackknife else res)


def with_bands(res):
    """Return a fit and its limits; of a projection, its one horizon and its bands."""
    if not isinstance(res.model, rq.QuantileProjection):
        return res, res.conf_int()
    fit = res[res.horizons[0]]
    slopes = [term for term in fit.params.index if term != "Intercept"]
    bands = {term: res.impulse_response(term)[["lower", "upper"]].iloc[0] for term in slopes}
    return fit, pd.DataFrame(bands).T


def interval_row(name, q):
    """Return the figures of the worst term."""

    def draw(k):
        model, truth = INTERVALS[name][0](np.random.default_rng([zlib.crc32(name.encode()), k]))
        true = pd.Series(truth(q))
        res, said = heard(lambda: model.fit(q))
        found, more = heard(lambda: with_bands(res))
        said += more

        def off(fit, limits):
            return off_truth(fit.params[true.index], limits.loc[true.index].to_numpy(), true)

        warned = [any(is_about(text, term) for text in said) for term in true.index]
        return off(*found), warned, lambda: off(*heard(lambda: followed(model, res, q, said, k))[0])

    return f"{name}, q = {q:g}", *worst_term(map(draw, range(SAMPLES)))


def granger(rng, n, q):
    """The regressor follows the response's past, and so its volatility, but adds nothing to it."""
    errors = designs.shocks(rng, n + 50)
    y = np.zeros(n + 50)
    for t in range(1, len(y)):
        y[t] = 0.3 * y[t - 1] + (1 + 0.3 * abs(y[t - 1])) * errors[t]
    x = designs.persistent(rng, len(y), 0.8) + 0.5 * np.abs(y)
    data = pd.DataFrame({"y": y, "x": x})[50:]
    model = rq.QAR("y ~ np.abs(y.shift(1)) + x.shift(1) + x.shift(2)", data)
    return {"": model.fit(q).test_granger("x").pvalue}


def true_forecasts(rng, n, q, horizon):
    """A sum's true quantile is simulated on a grid of starting deviations."""
    y, deviations = designs.returns(rng, n + horizon - 1)
    forecasts = np.interp(deviations[:n], *designs.quantiles_of_sums(q, horizon))
    return np.convolve(y, np.ones(horizon), "valid"), deviations[:n] * SHOCK.ppf(
        q
    ) if horizon == 1 else forecasts


def hit_tests(rng, n, q, horizon):
    frame = rq.backtest(*true_forecasts(rng, n, q, horizon), q, horizon=horizon).summary_frame()
    return frame.filter(like="_p").iloc[0].to_dict()


def diebold_mariano(rng, n, q, horizon):
    """Two forecasts err from the truth by persistent factors of one distribution."""
    y, true = true_forecasts(rng, n, q, horizon)
    tests = [
        rq.backtest(y, edge, q, shortfall=1.3 * edge, horizon=horizon)
        for edge in true * np.exp(0.15 * designs.persistent(rng, (2, n), 0.7 if n < 500 else 0.9))
    ]
    return {
        score: tests[0].diebold_mariano(tests[1], score).p_value.iloc[0]
        for score in ("pinball", "joint")
    }


BACKTESTS = [
    (QUARTERS, 0.05, 1),
    (QUARTERS, 0.1, 4),
    (DAYS, 0.01, 1),
    (DAYS, 0.05, 1),
    (DAYS, 0.01, 10),
]
TESTS = {
    **{
        f"Granger, {n:,} rows, {text}": partial(granger, n=n, q=q)
        for n in (QUARTERS, DAYS)
        for text, q in (("q = 0.05", 0.05), ("q = 0.5", 0.5), ("19 levels", np.arange(1, 20) / 20))
    },
    **{
        f"{name}, {n:,} forecasts, q = {q:g}, horizon {h}": partial(test, n=n, q=q, horizon=h)
        for name, test in (("Hit tests", hit_tests), ("Diebold-Mariano", diebold_mariano))
        for n, q, h in BACKTESTS
    },
}


def test_row(name):
    """Return the percentages of the worst of a family's tests."""
    rejects = []
    warns = []
    for k in range(SAMPLES):
        rng = np.random.default_rng([zlib.crc32(name.encode()), k])
        pvalues, said = heard(partial(TESTS[name], rng))
        rejects.append([p < 0.05 for p in pvalues.values()])
        warns.append([any("_p is" not in text or key in text for text in said) for key in pvalues])
    rejects = np.array(rejects)
    warns = np.array(warns)
    return name, *(100 * part.mean(axis=0).max() for part in (rejects, warns, rejects & ~warns))


def main(part, workers=-1):
    if part == "tests":
        header = ["Test", "Rejects", "Warns", "Rejects silently"]
        jobs = [delayed(test_row)(name) for name in TESTS]
    else:
        header = HEADER
        chosen = [name for name in INTERVALS if name.startswith(PARTS[part])]
        jobs = [delayed(interval_row)(name, q) for name in chosen for q in INTERVALS[name][1]]
    rows = Parallel(int(workers), batch_size=1)(jobs)
    write_table("risk_tests" if part == "tests" else f"{part}_coverage", table(header, rows))


if __name__ == "__main__":
    main(*sys.argv[1:])
