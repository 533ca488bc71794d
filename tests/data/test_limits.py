"""Sizes past a limit are refused before any work, by every route."""

import subprocess
import sys

import pytest

import robustquant as rq
from robustquant.data import limits

SETUP = """
import resource, time
import numpy as np, pandas as pd, robustquant as rq

n = 200_000
rng, k = np.random.default_rng(0), np.arange(n)
d = pd.DataFrame({"y": rng.normal(size=n), "x": rng.random(n), "z": rng.random(n), "h": k % 1300,
                  "b": k // 1300 % 2, "m": k % 900, "id": k, "pair": k // 4, "far": k % 20_011})
bits = pd.DataFrame(rng.random((99, 40)) < 0.5).add_prefix("b").assign(y=d.y)
dense = rng.normal(size=(999, 900))
small, series = rq.QuantReg("y ~ x", d[:500]), rq.QAR(d.y[:500]).fit()
fit, wide, smooth = small.fit(), rq.OLS(d.y[:999], dense).fit(), rq.Whittaker(d.y[:99]).fit(9)
listed = rq.OLS("y ~ x + C(far)", d).fit()
many = small.fit(np.linspace(0.01, 0.99, 9000))
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**30, resource.RLIM_INFINITY))
"""
ROUTES = [
    'rq.LTS("y ~ C(h):C(b)", d)',
    'rq.MMEstimator("y ~ C(h):x + C(h):z", d[:9000])',
    'rq.TRADE("y ~ C(m)", d)',
    'rq.QuantReg("y ~ x | pair + far", d)',
    'rq.QuantReg("y ~ C(pair) + C(far)", d)',
    "listed.bse",
    "listed.cov_params()",
    'rq.OLS("y ~ C(id):C(h)", d)',
    'rq.OLS("y ~ " + ":".join(bits.columns[:40]), bits)',
    'rq.OLS("y ~ " + "*".join(bits.columns[:40]), bits)',
    'rq.OLS("y ~ (" + "+".join(bits.columns[:40]) + ")**9", bits)',
    'rq.RLM("y ~ bs(x, df=3000)", d)',
    'rq.RLM("y ~ bs(x, 900)", d)',
    'rq.RLM("y ~ cr(x, df=10**9)", d)',
    'rq.RLM("y ~ cc(x, knots=np.linspace(0.1, 0.9, 5000))", d)',
    'rq.RLM("y ~ te(cr(x, 60), cr(z, 60))", d[:5000])',
    'rq.RLM("y ~ np.vander(x, 9000)", d)',
    "rq.OLS(d.y.to_numpy(), np.broadcast_to(1.0, (n, 900)))",
    "rq.OLS(d.y.to_numpy(), np.broadcast_to(1.0, (n, 9000)))",
    "wide.predict(np.broadcast_to(1.0, (n, 900)))",
    "rq.QAR(d.y, lags=3000)",
    "rq.QAR(d.y, lags=900)",
    "rq.QAR(d.y, lags=10**30)",
    "rq.QAR(d.y, lags=range(1, 10**9))",
    "rq.QAR(d.y, lags=list(range(1, 3000)))",
    "rq.QAR(d.y, seasonal=True, period=8760)",
    "rq.QAR(d.y, seasonal=True, period=10**12)",
    "rq.QAR.select_order(d.y, 3000)",
    "rq.qadf(d.y, lags=3000)",
    "rq.QAR(d.y).correlogram(60_000)",
    "series.test_hits(10**8)",
    "series.forecast(10**9)",
    'series.forecast(10**9, "plugin")',
    "series.baseline.forecast(10**9)",
    "series.simulate(10, paths=10**9)",
    "series.expected_shortfall(10**6)",
    "fit.bootstrap(10**9)",
    'small.fit(cov_type="bootstrap", cov_kwds={"reps": 10**9})',
    "smooth.bootstrap(10**7)",
    "small.fit(np.linspace(0.1, 0.9, 10**6))",
    'rq.ExpectileReg("y ~ x", d).fit(np.linspace(0.1, 0.9, 9000))',
    "rq.Whittaker(d.y).fit(9, np.linspace(0.1, 0.9, 9000))",
    'rq.Whittaker("y ~ x", d, bins=10**7)',
    "many.predict(d)",
    "many.cov_params()",
    "many.test_equal_slopes()",
    "many.cdf(d, np.arange(9000))",
    "rq.density(d.x, d.z, points=10**5)",
    "rq.slices(d.x, k=10**5)",
]
CHECK = """
for route in ROUTES:
    started = time.process_time()
    try:
        eval(route)
        print("accepted:", route)
    except ValueError as error:
        if not any(word in str(error) for word in ("limit is", "too much memory")):
            print("unexplained:", route, error)
    except MemoryError:
        print("MemoryError:", route)
    if time.process_time() - started > 1:
        print("after real work:", route)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs ulimit -v")
def test_every_route_refuses_at_once_under_ulimit():
    script = f"{SETUP}\nROUTES = {ROUTES!r}\n{CHECK}"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, ""), done.stderr


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/pod/job", {"pod/job/memory.max": "max", "pod/memory.max": "300000000"}),
        ("0::/", {"memory.max": "300000000"}),
        ("3:cpu:/a\n2:memory:/host/path", {"memory/memory.limit_in_bytes": "300000000"}),
    ],
)
def test_a_containers_limit_counts(membership, files, tmp_path, monkeypatch):
    for name, text in {"cgroup": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(limits, "_PROCESS", tmp_path)
    monkeypatch.setattr(limits, "_CGROUPS", tmp_path)
    with pytest.raises(rq.DataError, match=r"limit is a third.*0\.10 GB"):
        rq.QAR(range(100_000), lags=200)
