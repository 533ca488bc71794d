"""One reading of time, in every spelling and for every model that has a time axis."""

import contextlib
import io
import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import robustquant as rq
from tests.data.time.time_spellings import HOUR, SPELLINGS, TRADING
from tests.helpers import LINEAR, ar, doubted, told

N = 70
Y = ar(N, 0.6) + 0.05 * np.arange(N)
LONG = ar(1500, 0.5, seed=1)
TRADING_DAYS = pd.DatetimeIndex(pd.date_range("2013-01-02", periods=1500, freq=TRADING), freq=None)
spellings = pytest.mark.parametrize("spelling", SPELLINGS)


def assert_same_labels(found, expected):
    if expected.dtype.kind == "f":  # the last digit of a rounded label may differ
        assert_allclose(
            found, expected, atol=0.011 if (expected.round(2) == expected).all() else 2e-4
        )
    else:
        assert found.tolist() == expected.tolist()


@spellings
@settings(max_examples=3)
@given(start=st.integers(0, 40), backwards=st.booleans(), as_column=st.booleans())
def test_any_spelling_in_either_order_gives_the_clean_fit(spelling, start, backwards, as_column):
    written, labels = SPELLINGS[spelling](start, N + 3)
    order = slice(None, None, -1 if backwards else 1)
    y = pd.Series(Y, written[:N], name="y")[order]
    options = {}
    if as_column and not spelling.startswith("declared"):
        y = y.rename_axis("when").reset_index()
        options = {"time": "when"}
    clean = rq.QAR(Y, lags=2, trend="ct").fit(0.45)
    res = rq.QAR(y, lags=2, trend="ct", **options).fit(0.45)
    assert_allclose(res.params, clean.params)
    forecast = res.forecast(3, "plugin")
    assert_allclose(forecast, clean.forecast(3, "plugin"))
    assert_same_labels(forecast.index, labels[N:])
    smooth = rq.Whittaker(y, **options).fit(lam=5)
    assert_allclose(smooth.fittedvalues, rq.Whittaker(Y).fit(lam=5).fittedvalues[order])
    assert smooth.fittedvalues.index.equals(y.index)


@spellings
@doubted
@settings(max_examples=2)
@given(start=st.integers(0, 40), hole=st.integers(25, 45))
def test_any_spelling_shows_a_gap_and_survives_saving(spelling, start, hole):
    written = SPELLINGS[spelling](start, N)[0]
    y = pd.Series(Y, written)
    blanked = Y.copy()
    if not spelling.startswith("declared"):  # a row less would cost the index its freq
        y = y.iloc[np.arange(N) != hole]
        blanked[hole] = np.nan
    res = rq.QAR(y, lags=2, trend="ct").fit(0.45)
    assert_allclose(res.params, rq.QAR(blanked, lags=2, trend="ct").fit(0.45).params)
    loaded = pickle.loads(pickle.dumps(res))
    assert loaded.forecast(9, "plugin").to_csv() == res.forecast(9, "plugin").to_csv()
    assert loaded.resid.to_csv() == res.resid.to_csv()
    assert str(loaded.summary()) == str(res.summary())
    smooth = rq.Whittaker(y).fit(lam=5)
    assert pickle.loads(pickle.dumps(smooth)).curve.to_csv() == smooth.curve.to_csv()


@pytest.mark.parametrize(("parts", "freq"), [(["year", "quarter"], "Q"), (["year", "month"], "M")])
def test_time_in_several_columns_or_index_levels(parts, freq):
    labels = pd.period_range("1990-01", periods=N + 1, freq=freq)
    data = pd.DataFrame({"y": Y, **{part: getattr(labels[:N], part) * 1.0 for part in parts}})[::-1]
    for model in (rq.QAR("y ~ 1", data, time=parts), rq.QAR(data.set_index(parts).y)):
        assert_allclose(model.fit().params, rq.QAR(Y).fit().params)
        assert model.fit().forecast().index.equals(labels[N:])


def test_one_series_of_a_panel():
    panel = pd.DataFrame(
        {"y": np.r_[Y, -Y], "firm": np.repeat([1, 2], N), "year": [*range(1950, 2020)] * 2}
    )
    res = rq.QAR("y ~ 1", panel, time="year", subset=panel.firm == 2).fit()
    assert_allclose(res.params, rq.QAR(-Y).fit().params)
    with pytest.raises(rq.DataError, match=r"repeated.*1950"):
        rq.QAR("y ~ 1", panel, time="year")


def test_market_data_goes_from_a_file_to_a_dated_forecast():
    file = pd.DataFrame({"Date": TRADING_DAYS.strftime("%m/%d/%Y"), "ret": LONG})[::-1].to_csv()
    prices = pd.read_csv(io.StringIO(file))
    res = rq.QAR("ret ~ 1", prices, lags=22, time="Date", gaps="close").fit(q=[0.05, 0.5])
    assert res.nobs == 1500 - 22
    assert_allclose(res.params, rq.QAR(LONG, 22).fit(q=[0.05, 0.5]).params)
    assert list(res.forecast(8).index) == list(pd.bdate_range("2018-12-24", periods=8))
    assert list(res.model.backtest(0.5, 1470).forecasts.index) == list(TRADING_DAYS[-8:])
    for gaps in ("close", "keep"):
        res = rq.QAR("ret ~ 1", prices, lags=22, time="Date", gaps=gaps, calendar=TRADING).fit()
        assert res.nobs == 1500 - 22
        assert res.forecast(8).index.equals(pd.date_range("2018-12-24", periods=8, freq=TRADING))


@pytest.mark.parametrize("weekmask", ["1111100", "1111001", "1111110"])
@pytest.mark.parametrize("lags", [1, 22])
@doubted
def test_holidays_are_told(weekmask, lags):
    days = pd.bdate_range("2015", periods=1540, freq="C", weekmask=weekmask)
    y = pd.Series(LONG, days.delete(np.arange(20, 1540, 38)))
    told("gaps='close'", lambda: rq.QAR(y, lags).fit())
    told("gaps='close'", lambda: rq.qadf(y))
    told("dropna.*gaps='close'", lambda: rq.QAR(y.reindex(days), lags).fit())
    assert rq.QAR(y, lags, gaps="keep").fit().nobs == 1500 - lags - 40 * lags + (lags == 22) * 2
    assert rq.qadf(y, gaps="close").statistic == pytest.approx(rq.qadf(LONG).statistic)


def test_a_holiday_before_the_forecast_names_the_remedy():
    y = pd.Series(Y[:40], TRADING_DAYS[TRADING_DAYS < "2017-12-29"][-40:])
    with pytest.raises(rq.DataError, match=r"missing there.*gaps='close'"):
        rq.QAR(y, 5, gaps="keep").fit().forecast()


def test_closed_gaps_keep_the_weekday_as_the_season():
    y = pd.Series(LONG / 100 + 5 * (TRADING_DAYS.day_of_week == 4), TRADING_DAYS)
    forecast = rq.QAR(y, seasonal=True, gaps="close", calendar=TRADING).fit().forecast(12, "plugin")
    assert_allclose(forecast[0.5], 5 * (forecast.index.day_of_week == 4), atol=0.1)


def test_opening_hours():
    hours = pd.date_range("2021-03-01", periods=24 * 28, freq=HOUR)
    hours = hours[(hours.day_of_week < 5) & (hours.hour >= 9) & (hours.hour <= 16)]
    y = pd.Series(LONG[: len(hours) - 10], hours[:-10])
    told("closed hours.*gaps='close'", lambda: rq.QAR(y).fit())
    assert rq.QAR(y, gaps="close").fit().forecast(10).index.equals(hours[-10:])


def test_irregular_times_can_be_closed():
    y = pd.Series(Y, pd.to_datetime(np.sort(np.abs(Y)) * 1e17))
    res = rq.QAR(y, gaps="close").fit()
    assert_allclose(res.params, rq.QAR(Y).fit().params)
    assert res.forecast(2).index.equals(pd.RangeIndex(1, 3, name="step"))
    assert res.plot_forecast(2).axes


def test_labels_that_wobble():
    fridays = pd.date_range("2019-01-04", periods=N + 2, freq="W-FRI")
    month_ends = pd.date_range("2012-01-31", periods=N + 2, freq=pd.offsets.BMonthEnd())
    minutes = pd.date_range("2019", periods=N + 2, freq="min")
    early = pd.to_timedelta((np.arange(N) % 9 == 4) * 1, "D")
    for labels, shift in ((fridays, early), (month_ends, early), (minutes, early / 40_000)):
        res = rq.QAR(pd.Series(Y, labels[:N] - shift)).fit()
        assert res.nobs == N - 1
        assert res.forecast(2).index.equals(labels[N:])


@pytest.mark.parametrize("first", ["2021-03-01", "2021-10-04"])
@pytest.mark.parametrize("days", [27, 40])
def test_seasons_follow_the_local_clock(first, days):
    hours = pd.date_range(first, periods=24 * days - 3, freq=HOUR, tz="Europe/London")
    y = pd.Series(LONG[: len(hours)] / 100 + 9 * (hours.hour == 8), hours)
    for series in (y, y.set_axis([str(hour) for hour in hours])):
        res = rq.QAR(series, seasonal=True).fit()
        forecast = res.forecast(60, "plugin")[0.5]
        assert_allclose(forecast, 9 * (forecast.index.hour == 8), atol=0.1)


def test_a_repeated_local_hour_names_the_remedy():
    hours = pd.date_range("2021-10-30", periods=N, freq=HOUR, tz="Europe/London")
    with pytest.raises(rq.DataError, match="tz_localize"):
        rq.QAR(pd.Series(Y, hours.tz_localize(None)))


def test_swapped_day_and_month_are_told():
    for freq in ("MS", "QS"):
        months = pd.date_range("2001", periods=N, freq=freq).strftime("%d/%m/%Y")
        y = pd.Series(Y, pd.to_datetime(months, format="%m/%d/%Y"))
        if freq == "MS":
            told("dayfirst=True", lambda y=y: rq.Whittaker(y).fit(lam=1))
        with pytest.raises((rq.DataError, rq.DataWarning), match="dayfirst=True"):
            rq.QAR(y)
    days = pd.date_range("2019-01-01", periods=365).strftime("%d/%m/%Y")
    with pytest.raises(rq.DataError, match="dayfirst=True"):
        rq.QAR(pd.Series(LONG[:365], pd.to_datetime(days, format="mixed")))
    with pytest.raises(rq.DataError, match="day or the month first"):
        rq.QAR(pd.Series(Y, [f"01/07/{year}" for year in range(1950, 2020)]))


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%b %Y", None])
@doubted
def test_a_date_column_that_disagrees_with_the_rows_is_told(form):
    dates = pd.date_range("2001", periods=N, freq="MS")
    data = pd.DataFrame({"y": Y, "when": dates.strftime(form) if form else dates})
    newest = data[::-1].reset_index(drop=True)
    told("newest first.*time='when'", lambda: rq.QAR("y ~ 1", newest).fit())
    mixed = data.sample(frac=1, random_state=0)
    told("out of order.*time='when'", lambda: rq.Whittaker("y ~ 1", mixed).fit(lam=1))
    told("out of order.*time='when'", lambda: rq.OLS("y ~ 1", mixed).fit("hac"))
    told("time='when'", lambda: rq.OLS("y ~ 1", mixed).fit().bootstrap(50, "block"))
    resorted = newest[::-1]  # in time order, under row numbers that are not
    assert rq.OLS("y ~ 1", resorted).fit("hac").bse.equals(rq.OLS("y ~ 1", data).fit("hac").bse)


@doubted
def test_text_that_is_not_time():
    assert rq.QAR(pd.Series(Y, [f"run {k}" for k in range(N)])).fit().nobs == N - 1
    told("not read as time", lambda: rq.QAR(pd.Series(Y, [f"run {N - k}" for k in range(N)])).fit())
    quarters = pd.period_range("1990Q1", periods=N - 1, freq="Q").astype(str)
    with pytest.raises(rq.DataError, match="'Total'"):
        rq.QAR(pd.Series(Y, [*quarters, "Total"]))


DATED = pd.DataFrame({"x": ar(300, 0.8, seed=2), "date": TRADING_DAYS[:300]})
DATED["y"] = DATED.x + ar(300, 0.8, seed=3)
SHUFFLED = DATED.sample(frac=1, random_state=0)


@pytest.mark.parametrize("model", LINEAR[:6], ids=lambda model: model.__name__)
@doubted
def test_hac_and_blocks_take_the_rows_in_time_order(model):
    blocks = {"method": "stationary", "reps": 20, "seed": 0}
    for kind, options in (("hac", {}), ("bootstrap", blocks)):
        expected = model("y ~ x", DATED).fit(cov_type=kind, cov_kwds=options).bse
        for res in (
            model("y ~ x", SHUFFLED.set_index("date")).fit(cov_type=kind, cov_kwds=options),
            model("y ~ x", SHUFFLED, time="date").fit(cov_type=kind, cov_kwds=options),
            model("y ~ x", SHUFFLED).fit(cov_type=kind, cov_kwds=options | {"time": "date"}),
        ):
            assert_allclose(res.bse, expected, rtol=1e-6)
            assert_allclose(pickle.loads(pickle.dumps(res)).bse, expected, rtol=1e-6)
    found = model("y ~ x", SHUFFLED).fit().bootstrap(**blocks, time="date")
    assert_allclose(found.bse, expected, rtol=1e-6)


@doubted
def test_hac_counts_gaps_on_request_and_sums_the_rows_of_a_period():
    options = {"maxlags": 5, "use_correction": False}
    X = sm.add_constant(DATED.x)
    closed = sm.OLS(DATED.y, X).fit(cov_type="HAC", cov_kwds=options)
    assert_allclose(rq.OLS("y ~ x", SHUFFLED, time="date").fit("hac", options).bse, closed.bse)
    filled = X.assign(y=DATED.y).set_axis(DATED.date).asfreq("B", fill_value=0)
    kept = sm.OLS(filled.y, filled[["const", "x"]]).fit(cov_type="HAC", cov_kwds=options)
    found = rq.OLS("y ~ x", SHUFFLED, time="date", gaps="keep").fit("hac", options)
    assert_allclose(found.bse, kept.bse)
    panel = DATED.assign(date=np.tile(TRADING_DAYS[:100], 3))
    period = np.tile(np.arange(100), 3)
    summed = sm.OLS(DATED.y, X).fit(cov_type="hac-groupsum", cov_kwds=options | {"time": period})
    assert_allclose(rq.OLS("y ~ x", panel, time="date").fit("hac", options).bse, summed.bse)
    told("repeats times", lambda: rq.OLS("y ~ x", panel.set_index("date")).fit("hac"))


@pytest.mark.parametrize("indexed", [True, False])
def test_lags_inside_a_formula_use_what_is_known(indexed):
    full = DATED.assign(date=pd.date_range("2001", periods=300, freq="MS"))
    full, options = (full.set_index("date"), {}) if indexed else (full, {"time": "date"})
    made = full.assign(a=full.x.shift(1), b=full.x.rolling(3).mean().shift(1))
    expected = rq.QAR("y ~ a + b", made[:-3], **options).fit().forecast(3, exog=made)
    formula = "y ~ x.shift(1) + x.rolling(3).mean().shift(1)"
    for train in (full[:-3], full[:-3][::-1]):
        res = rq.QAR(formula, train, **options).fit()
        for exog in (full, full[-3:], full[-3:-1], full[::-1], {"x": full.x[-3:].tolist()}):
            pd.testing.assert_frame_equal(res.forecast(3, exog=exog), expected)
        assert_allclose(res.forecast(1), expected[:1])
    with pytest.raises(rq.DataError, match="future values"):
        res.forecast(2)
    blank = full.assign(y=full.y.where(np.arange(300) < 297))
    assert_allclose(rq.QAR(formula, blank, **options).fit().forecast(3), expected)


def test_a_formula_neither_looks_ahead_nor_jumps_gaps_silently():
    res = rq.QAR("y ~ np.abs(y.shift(1))", DATED[:-3]).fit()
    assert_allclose(res.forecast(1), res.params @ [1, DATED.y[296], abs(DATED.y[296])])
    assert res.forecast(2, exog=DATED).equals(res.forecast(2))
    with pytest.raises(rq.DataError, match="itself a forecast"):
        rq.QAR("np.exp(y) ~ np.abs(y.shift(1))", DATED[:-3]).fit().forecast(2, exog=DATED)
    told("reaches across gaps", lambda: rq.QAR("y ~ x.shift(3)", DATED.drop(50)).fit())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gaps": "drop"}, "'keep', 'close'"),
        ({"calendar": "trading"}, "pandas offset"),
        ({"calendar": "B"}, "applies to dates"),
        ({"time": "date", "calendar": "MS"}, "does not describe"),
        ({"time": "dat"}, "Did you mean 'date'"),
        ({"time": np.repeat(["a", "b"], 150)}, "cannot be read"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        rq.QAR("y ~ x", DATED, **options)


def garbled(seed):
    """Labels with damage of a kind that the seed chooses."""
    rng = np.random.default_rng(seed)
    pieces = [
        *"0123456789" * 3,
        *"-/.: ,+TZQWMq'e",
        "Jan",
        "1990",
        "12",
        "pm",
        "\x00",
        "٣",
        "²",
        "inf",
    ]
    if seed % 3 == 0:
        return ["".join(rng.choice(pieces, rng.integers(0, 9))) for _ in range(30)]
    labels = [str(label) for label in SPELLINGS[rng.choice(list(SPELLINGS))](0, 30)[0]]
    at = rng.integers(len(labels[0]))
    piece = rng.choice(pieces)
    if seed % 3 == 1:  # the same in all
        return [label[:at] + piece + label[at + rng.integers(2) * (seed % 2) :] for label in labels]
    return [
        re.sub(r"\d", lambda d: rng.choice(pieces[:10]) if rng.random() < 0.1 else d[0], v)
        for v in labels
    ]


@pytest.mark.parametrize("block", range(8))
def test_random_text_gives_only_our_own_errors(block):
    for seed in range(150 * block, 150 * (block + 1)):
        y = pd.Series(Y[:30], garbled(seed))
        for use in (
            lambda y=y: rq.QAR(y).fit().forecast(2, "plugin"),
            lambda y=y: rq.QAR(y, gaps="close").fit().forecast(2, "plugin"),
            lambda y=y: rq.OLS(y, np.ones(30)).fit("hac").bse,
        ):
            with contextlib.suppress(rq.DataError), warnings.catch_warnings(action="error"):
                warnings.simplefilter("ignore", rq.RobustQuantWarning)
                use()


@pytest.mark.parametrize(
    ("form", "freq"),
    [
        ("%d%m%Y", "B"),
        ("%m%d%Y", "B"),
        ("%y%m%d", "D"),
        ("%d%m%y", "D"),
        ("%m%Y", "MS"),
        ("%y%m", "MS"),
        ("%y", "YS"),
    ],
)
def test_numbers_with_the_year_last_or_short(form, freq):
    dates = pd.date_range("1960" if freq == "YS" else "1999-11-01", periods=N + 2, freq=freq)
    numbers = dates.strftime(form).astype(int)
    for order in (slice(None), slice(None, None, -1)):
        res = rq.QAR(Y[order], time=numbers[:N][order]).fit()
        assert_allclose(res.params, rq.QAR(Y).fit().params)
        assert res.forecast(2).index.tolist() == numbers[N:].tolist()


def test_other_packed_numbers_are_told():
    months = pd.date_range("2001", periods=N, freq="MS")
    days = pd.date_range("2001", periods=1500)
    told(
        "packed dates",
        lambda: rq.QAR(Y, time=months.strftime("%m.%Y").astype(float), gaps="close").fit(),
    )
    told("packed dates", lambda: rq.QAR(LONG, time=days.strftime("%Y.%j").astype(float)).fit())


def test_time_columns_in_any_order_or_as_text():
    hours = pd.date_range("2021-01-30", periods=N + 1, freq=HOUR)
    parts = {name: getattr(hours, name) for name in ("day", "month", "year")}
    texts = {"date": hours.strftime("%d.%m.%Y"), "time": hours.strftime("%H:%M")}
    for columns in (parts | {"hour": hours.hour * 100}, texts):
        data = pd.DataFrame(columns)[:N].assign(y=Y)
        assert rq.QAR("y ~ 1", data, time=list(columns)).fit().forecast().index[0] == hours[N]


def test_new_labels_are_read_as_the_models_own():
    months = pd.date_range("2001", periods=300, freq="MS")
    data = DATED.assign(date=months.strftime("%d/%m/%Y"))
    expected = rq.QAR("y ~ x", DATED[:-3]).fit().forecast(3, exog=DATED[-3:])
    by_text = rq.QAR("y ~ x", data[:-3], time="date").fit()
    by_index = rq.QAR("y ~ x", DATED.set_axis(months)[:-3]).fit()
    for res, full in ((by_text, data), (by_index, DATED.assign(date=months))):
        assert_allclose(res.forecast(3, exog=full[-3:][::-1]), expected)
        with pytest.raises(rq.DataError, match="no row for"):
            res.forecast(3, exog=full[:3])
    daily = data.assign(date=pd.date_range("2020", periods=300).strftime("%d/%m/%Y"))
    smooth = rq.Whittaker("y ~ 1", daily, time="date").fit(lam=1)
    assert_allclose(smooth.predict(daily), smooth.fittedvalues)
    assert_allclose(smooth.predict(["04/03/2020"]), smooth.fittedvalues[63])


def test_lags_of_rows_out_of_time_order_are_told():
    newest = DATED[::-1]
    told("not in time order", lambda: rq.OLS("y ~ x.shift(1)", newest, time="date").fit())
    told("not in time order", lambda: rq.Whittaker("y.diff() ~ 1", newest.set_index("date")).fit(9))
    options = {"time": "date", "gaps": "close", "eval_env": {"d": newest}}
    told("computed before", lambda: rq.QAR("y ~ d.x.shift(1)", newest, **options).fit())
    assert rq.OLS("y ~ center(x) + x.rank()", newest, time="date").fit().nobs == 300


def test_a_calendar_applies_to_local_midnights_stored_in_utc():
    days = pd.bdate_range("2018-01-01", periods=N + 2, tz="Asia/Tokyo").tz_convert("UTC")
    res = rq.QAR(Y, time=pd.DatetimeIndex(days[:N], freq=None), calendar="B").fit()
    assert res.nobs == N - 1
    assert res.forecast(2).index.equals(days[N:])


@pytest.mark.parametrize("hole", [43, 44])
def test_losing_the_hour_that_a_clock_change_repeats_leaves_a_gap(hole):
    hours = pd.date_range("2019-10-25 06:00", periods=N, freq=pd.offsets.Hour(), tz="Europe/London")
    assert rq.QAR(pd.Series(Y, hours).drop(hours[hole])).fit().nobs == N - 3
