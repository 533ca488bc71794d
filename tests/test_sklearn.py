"""The scikit-learn estimators."""

import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import QuantileRegressor as Theirs
from sklearn.utils.estimator_checks import parametrize_with_checks

import robustquant as rq
from robustquant.sklearn import ExpectileRegressor, QuantileRegressor, RobustRegressor
from tests.helpers import linear_data


@pytest.mark.filterwarnings("ignore::robustquant.DataWarning")  # some checks use collinear data
@parametrize_with_checks(
    [QuantileRegressor(), ExpectileRegressor(), RobustRegressor(), RobustRegressor("huber")]
)
def test_check_estimator(estimator, check):
    check(estimator)


def test_they_are_the_same_fits():
    y, X = linear_data(101, 3, 0)
    ours, theirs = (
        QuantileRegressor(0.3).fit(X[:, 1:], y),
        Theirs(quantile=0.3, alpha=0).fit(X[:, 1:], y),
    )
    assert_allclose(ours.predict(X[:, 1:]), theirs.predict(X[:, 1:]))
    assert_allclose(
        ExpectileRegressor(0.8, fit_intercept=False).fit(X, y).coef_,
        rq.ExpectileReg(y, X).fit(0.8).params,
    )
    with pytest.warns(rq.DataWarning, match="collinear"):
        robust = RobustRegressor("lts").fit(X, y)
    assert_allclose([robust.intercept_, *robust.coef_[1:]], rq.LTS(y, X).fit().params)
