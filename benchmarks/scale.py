"""Time and peak memory at ten million rows, into docs/tables/scale.md (Linux).

Each job runs in a process of its own. Extra memory is the rise in resident size over
the data itself, as a multiple of X.
"""

import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
from harness import regression_data, show, write_table

import robustquant as rq


def from_formula(y, X):
    frame = pd.DataFrame(X[:, 1:], columns=list("abcdefghi"), copy=False).assign(y=y)
    return rq.QuantReg("y ~ " + " + ".join("abcdefghi"), frame).fit()


JOBS = {
    "QuantReg, coefficients": lambda y, X: rq.QuantReg(y, X).fit(),
    "QuantReg, summary": lambda y, X: rq.QuantReg(y, X).fit().summary(),
    "QuantReg from a formula, coefficients": from_formula,
    "ExpectileReg, summary": lambda y, X: rq.ExpectileReg(y, X).fit(0.9).summary(),
    "OLS, influence": lambda y, X: rq.OLS(y, X).fit().get_influence(),
    "RLM, summary": lambda y, X: rq.RLM(y, X).fit().summary(),
    "MMEstimator, summary": lambda y, X: rq.MMEstimator(y, X).fit().summary(),
    "LTS, summary": lambda y, X: rq.LTS(y, X).fit().summary(),
    "QAR(2) with the other columns": lambda y, X: rq.QAR(y, 2, X[:, 1:]).fit(),
    "Whittaker on y": lambda y, X: rq.Whittaker(y).fit(1e6),
    "Loess on one column": lambda y, X: rq.Loess(y, X[:, 1]).fit(),
}


def resident(field):
    line = next(
        s for s in Path("/proc/self/status").read_text().splitlines() if s.startswith(field)
    )
    return 1024 * int(line.split()[1])


def measure(name):
    JOBS[name](*regression_data(50_000, 10))  # loads the kernels
    y, X = regression_data(10_000_000, 10)
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before, started = resident("VmRSS"), time.perf_counter()
    JOBS[name](y, X)
    seconds = time.perf_counter() - started
    print(f"| {name} | {show(seconds)} | {(resident('VmHWM') - before) / X.nbytes:.1f} |")


def main():
    lines = ["| 10,000,000 x 10 (0.8 GB) | Time | Extra memory / X |", "|:--|--:|--:|"]
    for name in JOBS:
        lines.append(subprocess.check_output([sys.executable, __file__, name], text=True).strip())
        print(lines[-1], flush=True)
    write_table("scale", lines)


if __name__ == "__main__":
    measure(sys.argv[1]) if len(sys.argv) > 1 else main()
