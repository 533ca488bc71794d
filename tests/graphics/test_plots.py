"""Plots draw the numbers that the results report."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import robustquant as rq
from tests.helpers import doubted

ENGEL, HBK, RATES = rq.datasets.load_engel(), rq.datasets.load_hbk(), rq.datasets.load_birth_rates()
SPOTS = rq.datasets.load_sunspots()["sunspots"]


def lines(ax):
    return {line.get_label(): line.get_xydata() for line in ax.lines}


@doubted
def test_coefficients_and_fan():
    res = rq.QuantReg("foodexp ~ np.log(income)", ENGEL).fit([0.9, 0.1, 0.5])
    drawn = lines(res.plot(simultaneous=True).axes[1])
    assert_allclose(drawn["estimate"][:, 1], res.params.iloc[1].sort_index())
    assert drawn["OLS"][0, 1] == pytest.approx(
        rq.OLS(res.model.formula, ENGEL).fit().params.iloc[1]
    )
    x, y = lines(res.plot_fan().axes[0])["0.9"].T
    assert_allclose(y, res.predict({"income": x})[0.9])


def test_fan_chart_continues_a_period_index():
    series = SPOTS[-120:].set_axis(pd.period_range("1990Q1", periods=120, freq="Q"))
    res = rq.QAR(series, 2).fit([0.1, 0.5, 0.9])
    median = lines(res.plot_forecast(4).axes[0])["q=0.5"]
    assert_allclose(median[:, 1], [7.5, *res.forecast(4)[0.5]])


PLOTS = {
    "process": lambda: rq.QuantReg("foodexp ~ income", ENGEL).fit_process().plot(),
    "influence": lambda: rq.OLS("y ~ x1 + x2 + x3", HBK).fit().get_influence().plot(),
    "quantile influence": lambda: (
        rq.QuantReg("y ~ x1", HBK).fit().get_influence().plot(measure="dffits")
    ),
    "outlier map": lambda: rq.MMEstimator("y ~ x1 + x2 + x3", HBK).fit().outlier_map().plot(),
    "lag": lambda: rq.QAR(SPOTS, 2).fit([0.1, 0.9]).plot_lag(2),
    "correlogram": lambda: rq.QAR(SPOTS).correlogram(6, [0.1, 0.9]).plot(),
    "backtest": lambda: rq.QAR(SPOTS, 2).backtest().plot(),
    "Whittaker levels": lambda: rq.Whittaker("foodexp ~ income", ENGEL).fit(1e3, [0.1, 0.9]).plot(),
    "Whittaker series": lambda: rq.Whittaker(SPOTS).fit(10, robust=True).plot(),
    "surface": lambda: rq.Loess("y ~ x1 + x2", HBK).fit().plot(),
    "density": lambda: rq.density(RATES.birth_rate).plot(),
    "contours": lambda: rq.density(RATES.birth_rate, RATES.death_rate).plot(),
    "slices": lambda: rq.slices("income", "foodexp", data=ENGEL).plot(),
}


@pytest.mark.parametrize("name", PLOTS)
@doubted
def test_plots_render_with_labels(name):
    figure = PLOTS[name]()
    figure.canvas.draw()
    assert figure.axes[0].get_xlabel() and figure.axes[0].has_data()
    assert np.ptp(np.asarray(figure.canvas.buffer_rgba())) > 0
