"""A fit leaves the user's process as it found it."""

import contextvars
import multiprocessing
import os
import random
import signal
import warnings
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import dask.dataframe as dd
import matplotlib
import numpy as np
import pytest

import robustquant as rq
from robustquant import workers
from robustquant.exceptions import silenced, warn

ENGEL = rq.datasets.load_engel()
SUNSPOTS = rq.datasets.load_sunspots()["sunspots"]


@pytest.fixture
def allocator_calls(monkeypatch):
    calls = []
    libc = SimpleNamespace(mallopt=lambda *setting: calls.append(setting), malloc_trim=int)
    monkeypatch.setattr(workers, "ctypes", SimpleNamespace(CDLL=lambda name: libc))
    return calls


@pytest.mark.parametrize("parent", [None, "a process"])
def test_the_setting_that_a_cluster_leaves_behind_is_ignored(monkeypatch, allocator_calls, parent):
    monkeypatch.setenv("MALLOC_TRIM_THRESHOLD_", "65536")
    monkeypatch.setattr(multiprocessing, "parent_process", lambda: parent)
    rq.OLS("foodexp ~ income", dd.from_pandas(ENGEL, 2)).fit()
    assert allocator_calls == []


@pytest.mark.skipif(not os.path.exists("/proc/self/environ"), reason="only glibc has the setting")
def test_a_worker_knows_the_setting_that_it_was_started_with(monkeypatch):
    monkeypatch.setenv("MALLOC_TRIM_THRESHOLD_", "65536")
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.apply(workers._trim_threshold_of_worker) == 65536


def test_a_worker_gets_its_setting_back(monkeypatch, allocator_calls):
    monkeypatch.setattr(workers, "_trim_threshold_of_worker", lambda: 65536)
    with workers.reusing_memory():
        pass
    assert dict(allocator_calls)[workers._TRIM_THRESHOLD] == 65536


def test_qadf_does_not_touch_the_filters_while_it_chooses_the_order(monkeypatch):
    rq.qadf(SUNSPOTS)  # other packages add filters when they are first imported
    select_order = rq.QAR.select_order
    during = []

    def watched(*args, **options):
        during.extend(warnings.filters)
        return select_order(*args, **options)

    monkeypatch.setattr(rq.QAR, "select_order", watched)
    rq.qadf(SUNSPOTS)
    assert during == warnings.filters


def test_silence_in_one_thread_leaves_the_others_their_warnings():
    with pytest.warns(rq.DataWarning) as caught, silenced(rq.DataWarning):
        warn("here", rq.DataWarning)
        with ThreadPoolExecutor(1) as pool:
            pool.submit(contextvars.Context().run, warn, "there", rq.DataWarning).result()
    assert [str(warning.message) for warning in caught] == ["there"]


def settings():
    return {
        "environment": dict(os.environ),
        "filters": list(warnings.filters),
        "floating point": (np.geterr(), np.geterrcall()),
        "numpy's generator": str(np.random.get_state()),  # noqa: NPY002
        "Python's generator": random.getstate(),
        "matplotlib": str(matplotlib.rcParams),
        "Ctrl-C": signal.getsignal(signal.SIGINT),
    }


@pytest.mark.parametrize(
    "work",
    [
        lambda: rq.QuantReg("foodexp ~ np.log(income)", ENGEL).fit().bootstrap(20, n_jobs=2),
        lambda: rq.OLS("foodexp ~ income", dd.from_pandas(ENGEL, 2)).fit().summary(),
        lambda: rq.QAR(SUNSPOTS, lags=2).fit().forecast(3),
        lambda: rq.qadf(SUNSPOTS),
    ],
    ids=["bootstrap", "dask", "forecast", "qadf"],
)
def test_no_setting_changes(work):
    work()  # other packages change some when they are first imported
    before = settings()
    work()
    assert settings() == before
