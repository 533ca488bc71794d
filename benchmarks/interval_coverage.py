"""Coverage of 95% intervals for a quantile regression slope, into docs/tables/coverage.md.

About an hour of processor time: python benchmarks/interval_coverage.py [workers]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from harness import write_table
from joblib import Parallel, delayed
from scipy import signal, stats

import robustquant as rq

N, SAMPLES, DRAWS, LEVELS = 500, 1000, 199, (0.1, 0.5, 0.9)
GROUPS = np.arange(N) // 10
ERRORS = ("normal", "skewed", "heteroscedastic", "clustered", "autocorrelated")
BOOTSTRAPS = ("pairs", "exponential", "wild", "cluster", "block", "stationary")


def standard_normal(errors, rng):
    """Standard normal values, dependent as the design says."""
    if errors == "clustered":
        return (rng.normal(size=N) + rng.normal(size=N // 10)[GROUPS]) / np.sqrt(2)
    if errors == "autocorrelated":
        return signal.lfilter([np.sqrt(0.75)], [1, -0.5], rng.normal(size=N + 50))[50:]
    return rng.normal(size=N)


def assumptions_hold(method, errors):
    if errors == "clustered":
        return "cluster" in method
    if errors == "autocorrelated":
        return any(word in method for word in ("hac", "block", "stationary"))
    return errors != "heteroscedastic" or method not in ("iid", "rank", 'vcov="robust"')


def intervals(model, q, seed):
    for kind in ("iid", "nid", "kernel", "hac"):
        yield kind, model.fit(q, cov_type=kind).conf_int()
    yield "cluster", model.fit(q, cov_type="cluster", cov_kwds={"groups": GROUPS}).conf_int()
    yield 'vcov="robust"', model.fit(q, vcov="robust").conf_int()
    yield "rank", model.fit(q).conf_int(method="rank")
    for method in BOOTSTRAPS:
        groups = GROUPS if method == "cluster" else None
        options = {"reps": DRAWS, "method": method, "groups": groups, "seed": seed}
        res = model.fit(q, cov_type="bootstrap", cov_kwds=options)
        yield f"{method} bootstrap, t", res.conf_int()
        for kind in ("percentile", "normal", "basic", "bca")[: 4 if method == "pairs" else 1]:
            yield f"{method} bootstrap, {kind}", res.conf_int(method=kind)


def samples(errors, q):
    """Yield each sample's model and the true slope."""
    warnings.simplefilter("ignore", rq.InferenceWarning)  # an undefined interval counts as a miss
    rng = np.random.default_rng([ERRORS.index(errors), int(100 * q)])
    for _ in range(SAMPLES):
        x, noise = 4 * stats.norm.cdf(standard_normal(errors, rng)), standard_normal(errors, rng)
        slope = 1.0
        if errors == "skewed":
            noise = rng.chisquare(3, N)
        if errors == "heteroscedastic":
            noise, slope = (1 + x) * noise, 1 + stats.norm.ppf(q)
        yield rq.QuantReg(1 + x + noise, np.column_stack([np.ones(N), x])), slope


def cell(errors, q):
    hits = [
        {name: limits[1, 0] <= slope <= limits[1, 1] for name, limits in intervals(model, q, seed)}
        for seed, (model, slope) in enumerate(samples(errors, q))
    ]
    print(errors, q, "done", file=sys.stderr, flush=True)
    return 100 * pd.DataFrame(hits).mean()


def causes():
    """Split a miss into the bias of the standard error and its noise."""
    lines = ["| Errors from | Case | Mean SE / true SD | SD of SE / mean SE |", "|:--|:--|--:|--:|"]
    for kind, errors, q in (
        ("nid", "normal", 0.9), ("iid", "normal", 0.9), ("wild", "normal", 0.9),
        ("kernel", "skewed", 0.1), ("kernel", "skewed", 0.5), ("kernel", "skewed", 0.9),
        ("cluster", "clustered", 0.9),
    ):  # fmt: skip
        found = []
        for seed, (model, _) in enumerate(samples(errors, q)):
            options = {"groups": GROUPS} if kind == "cluster" else None
            res = model.fit(q) if kind == "wild" else model.fit(q, cov_type=kind, cov_kwds=options)
            source = res.bootstrap(DRAWS, "wild", seed=seed) if kind == "wild" else res
            found.append((res.params[1], source.bse[1]))
        slopes, se = np.transpose(found)
        figures = f"{se.mean() / slopes.std():.2f} | {se.std() / se.mean():.2f}"
        lines.append(f"| {kind} | {errors}, q = {q} | {figures} |")
    print("\n".join(lines))
    write_table("coverage_causes", lines)


def main(workers):
    keys = [(errors, q) for errors in ERRORS for q in LEVELS]
    cells = dict(zip(keys, Parallel(workers)(delayed(cell)(*key) for key in keys), strict=True))

    def entry(method, errors):
        values = [cells[errors, q][method] for q in LEVELS]
        if not assumptions_hold(method, errors):
            return "(" + " ".join(f"{value:.1f}" for value in values) + ")"
        return " ".join(
            f"{v:.1f}" if 92.5 <= round(v, 1) <= 97.5 else f"**{v:.1f}**" for v in values
        )

    lines = [f"| Interval | {' | '.join(ERRORS)} |", "|:--" + "|:-:" * len(ERRORS) + "|"]
    for method in cells[keys[0]].index:
        lines.append(f"| {method} | {' | '.join(entry(method, errors) for errors in ERRORS)} |")
    print("\n".join(lines))
    write_table("coverage", lines)
    causes()


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else -1)
