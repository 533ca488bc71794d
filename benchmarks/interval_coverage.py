"""The coverage study: every method on every design, into docs/tables/.

python benchmarks/interval_coverage.py part [workers]

The parts are the keys of PARTS, and "tests". Each takes under 20 minutes on two cores, and replaces
only its own rows.
"""

import sys
import time
from pathlib import Path

import pandas as pd
from coverage_designs import DESIGNS, HARD, REAL, REGULAR, WRONG
from coverage_intervals import SUBSETS, Method, cell
from coverage_tests import FORECASTS, TESTS, forecast_row, test_row
from harness import write_table
from joblib import Parallel, delayed
from scoring import table

import robustquant as rq

SAMPLES = 500
LEVELS = (0.1, 0.5, 0.9)
CELLS = Path(__file__).parents[1] / "docs" / "tables" / "coverage.csv"
#: Intervals that are wider than this, beside those that just cover, are counted as too wide.
WIDE = 1.3
QUANTILES = [Method("QuantReg", rq.QuantReg, q) for q in (*LEVELS, 0.95)]
SQUARES = [
    Method("ExpectileReg", rq.ExpectileReg, 0.9),
    Method("PercentileReg", rq.PercentileReg, 0.75),
    Method("LocationScaleReg", rq.LocationScaleReg, 0.9),
    *(Method(model.__name__, model) for model in (rq.OLS, rq.RLM, rq.TRADE)),
]
SEARCHING = [
    Method(model.__name__, model, fit={"subsets": 500 if model is rq.LMS else SUBSETS})
    for model in (rq.MMEstimator, rq.TauEstimator, rq.SEstimator, rq.LTS, rq.LMS)
]
INDEPENDENT = ("500 x 3", "skewed")
CLUSTERED = ("50 clusters", "50 clusters, skewed")
SERIAL = ("AR(0.5)",)
DRAWN = {"cov_type": "bootstrap"}
#: The other choices for a quantile fit, on the designs that they are meant for.
CHOICES = [
    ("`iid`", INDEPENDENT, {"fit": {"cov_type": "iid"}}),
    ("`kernel`", INDEPENDENT, {"fit": {"cov_type": "kernel"}}),
    ('`vcov="robust"`', INDEPENDENT, {"fit": {"vcov": "robust"}}),
    ("`uniform` density", CLUSTERED + SERIAL, {"keywords": {"density": "uniform"}}),
    ("`kernel` density", CLUSTERED + SERIAL, {"keywords": {"density": "kernel"}}),
    ("rank intervals", ("500 x 3", CLUSTERED[0]), {"interval": "rank"}),
    ("pairs, cluster or block bootstrap", ("500 x 3", CLUSTERED[1], *SERIAL), {"fit": DRAWN}),
    ("gradient bootstrap", CLUSTERED, {"fit": DRAWN, "keywords": {"method": "gradient"}}),
]


def applies(method, design):
    if design.endswith(("absorbed", "dummies")):
        return method.model in (rq.QuantReg, rq.ExpectileReg, rq.LocationScaleReg, rq.OLS, rq.RLM)
    # MM and LTS stand for their relatives where a search is slowest.
    slow = design in ("ames", "flights", "15 large clusters", "precision weights")
    slow |= design == "undeclared survey weights"
    return not (slow and method.model in (rq.TauEstimator, rq.SEstimator, rq.LMS))


def crossed(methods, designs=DESIGNS):
    return [(design, method) for method in methods for design in designs if applies(method, design)]


PARTS = {
    "quantile-simulated": crossed(QUANTILES, REGULAR | HARD),
    "quantile-real": crossed(QUANTILES, REAL | WRONG),
    "least-squares": crossed(SQUARES),
    "smooth-losses": crossed(SEARCHING[:3]),
    "trimming": [*crossed(SEARCHING[3:]), ("50 x 2", Method("RepeatedMedian", rq.RepeatedMedian))],
    "choices": [
        (design, Method(f"QuantReg, {name}", rq.QuantReg, q, **options))
        for name, designs, options in CHOICES
        for design in designs
        for q in LEVELS
    ],
}


def markdown(header, alignments, rows):
    return [f"| {' | '.join(row)} |" for row in (header, alignments, *rows)]


def label(method):
    return method if "," in method else f"`{method}`"


def where(cell):
    return cell.design + (f", q = {cell.q:g}" if cell.q > 0 else "")


def worst_coverage(found):
    """Summarise each method's coverage by its extremes."""
    header = ["Method", "Covers if regular", "Warns there", "Most silent misses", "In"]
    header += ["Remedy covers", "Silent, wrong model"]
    rows = []
    for name, every in found.groupby("method", sort=False):
        own = every[every.kind != "wrong model"]
        wrong = every[every.kind == "wrong model"]
        # The 95% quantile of a few hundred rows is not a regular case.
        regular = own[(own.kind == "regular") & (own.q != 0.95)]
        worst = own.loc[own.silent.idxmax()]
        rows.append(
            [
                label(name),
                f"{regular.covers.min():.1f} to {regular.covers.max():.1f}" if len(regular) else "",
                f"≤ {regular.warns.max():.1f}" if len(regular) else "",
                f"{worst.silent:.1f}",
                where(worst),
                f"≥ {own.remedy_covers.min():.1f}" if own.remedy_covers.notna().any() else "",
                f"{wrong.silent.max():.1f}" if len(wrong) else "",
            ]
        )
    return markdown(header, [":--", "--:", "--:", "--:", ":--", "--:", "--:"], rows)


def widths(found):
    """Summarise the width and power of each method, and of each remedy."""
    mended = found.dropna(subset="remedy")
    names = {"remedy_width": "width", "remedy_power": "power"}
    mended = mended.drop(columns=list(names.values())).rename(columns=names)
    mended["method"] = "Remedy, " + mended.remedy
    header = ["Intervals", "Cells", "Median width", "Median power", f"Wider than {WIDE}"]
    header += ["Widest", "In"]
    rows = []
    # A term that one row determines has no interval to measure.
    both = pd.concat([found, mended], ignore_index=True).query("design != 'level of 1 row'")
    for name, own in both.dropna(subset="width").groupby("method", sort=False):
        widest = own.loc[own.width.idxmax()]
        figures = [f"{len(own)}", f"{own.width.median():.2f}", f"{own.power.median():.0f}"]
        figures += [f"{(own.width > WIDE).sum()}", f"{widest.width:.2f}".replace("inf", "no limit")]
        rows.append([label(name), *figures, where(widest)])
    return markdown(header, [":--", *["--:"] * 5, ":--"], rows)


def run_tests(parallel):
    header = ["Test", "Rejects", "Warns", "Rejects silently"]
    rows = parallel(delayed(test_row)(name, SAMPLES) for name in TESTS)
    write_table("joint_tests", table(header, rows))
    header = ["Series", "Warns", "1 step", "12 steps", "Allowing: 1 step", "12 steps"]
    rows = parallel(delayed(forecast_row)(name, SAMPLES) for name in FORECASTS)
    write_table("forecast_coverage", table(header, rows))


def run_cells(part, parallel):
    done = parallel(delayed(cell)(design, method, SAMPLES) for design, method in PARTS[part])
    fresh = pd.DataFrame([row for rows in done for row in rows]).assign(part=part).round(2)
    kept = pd.read_csv(CELLS).query("part != @part") if CELLS.exists() else None
    found = pd.concat([kept, fresh]).sort_values(
        "part", key=lambda parts: parts.map(list(PARTS).index), kind="stable", ignore_index=True
    )
    found.to_csv(CELLS, index=False)
    write_table("coverage", worst_coverage(found))
    write_table("coverage_widths", widths(found))


def main(part, workers=-1):
    started = time.perf_counter()
    parallel = Parallel(int(workers), batch_size=1)
    if part == "tests":
        run_tests(parallel)
    else:
        run_cells(part, parallel)
    print(f"{part}: {(time.perf_counter() - started) / 60:.0f} minutes")


if __name__ == "__main__":
    main(*sys.argv[1:])
