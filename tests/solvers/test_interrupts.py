"""Ctrl-C during compiled code."""

import signal
import threading
from _thread import interrupt_main

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import robustquant as rq
from robustquant.solvers.censored import hazards
from robustquant.solvers.robust import repeated_median
from tests.helpers import doubted

RNG = np.random.default_rng(0)
X = np.column_stack([np.ones(3000), RNG.normal(size=(3000, 3))])
Y = X.sum(axis=1) + RNG.normal(size=len(X))
EVENTS = RNG.random(len(X)) < 0.7
FITS = {
    "CAViaR": lambda: rq.CAViaR(Y - 1).fit(0.05),
    "censored": lambda: rq.CensoredQuantReg(Y, X, event=EVENTS).fit(),
    "many levels": lambda: rq.QuantReg(Y, X).fit(np.linspace(0.1, 0.9, 30)),
}


def interrupted(fit, delay):
    """Fit again and again until the signal comes, or for long enough to know that it was lost."""
    threading.Timer(delay, interrupt_main).start()
    for _ in range(2000):
        fit()


@pytest.fixture
def handle():
    usual = signal.getsignal(signal.SIGINT)
    yield lambda handler: signal.signal(signal.SIGINT, handler)
    signal.signal(signal.SIGINT, usual)


@pytest.mark.parametrize("name", FITS)
@doubted
def test_ctrl_c_is_a_keyboard_interrupt_and_spoils_nothing(name, handle):
    handle(signal.default_int_handler)
    expected = FITS[name]().params
    for delay in np.linspace(0.01, 0.03, 8):
        with pytest.raises(KeyboardInterrupt):
            interrupted(FITS[name], delay)
    assert_array_equal(FITS[name]().params, expected)


@doubted
def test_what_a_users_own_handler_raises_comes_through(handle):
    def give_up(number, frame):
        raise SystemExit

    FITS["censored"]()
    handle(give_up)
    with pytest.raises(SystemExit):
        interrupted(FITS["censored"], 0.02)


@pytest.mark.parametrize(
    ("module", "setting", "fit"),
    [
        (
            hazards,
            "_WORK_A_CALL",
            lambda: rq.CensoredQuantReg(Y, X, event=EVENTS).fit(0.6123),
        ),
        (repeated_median, "_PAIRS_A_CALL", lambda: rq.RepeatedMedian(Y[:300], X[:300, :2]).fit()),
    ],
)
@doubted
def test_pausing_for_signals_changes_no_fit(monkeypatch, module, setting, fit):
    expected = fit().params
    monkeypatch.setattr(module, setting, 20_000)
    assert_array_equal(fit().params, expected)
