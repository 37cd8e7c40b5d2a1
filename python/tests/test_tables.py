"""Tuning and cleaning raw tables."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from sklearn import datasets
from sklearn import linear_model as theirs
from sklearn.metrics import roc_auc_score
from sklearn.preprocessing import scale

import bilevel
from bilevel.linear_model import LassoCV, LogisticRegressionCV, RidgeCV

pytestmark = pytest.mark.filterwarnings("ignore::bilevel.RunWarning")

X, TRUE = datasets.load_wine(return_X_y=True)
RANDOM = np.random.default_rng(0)
IS_WRONG = (RANDOM.random(len(TRUE)) < 0.2) & (np.arange(len(TRUE)) % 4 > 0)
GIVEN = np.array(["red", "white", "rosé"])[(TRUE + IS_WRONG * RANDOM.integers(1, 3, len(TRUE))) % 3]
IS_TRUSTED = np.arange(len(TRUE)) % 4 == 0


@pytest.mark.parametrize("form", [np.asarray, np.ndarray.tolist, pd.DataFrame, pl.DataFrame, scipy.sparse.coo_array])
@pytest.mark.parametrize("trusted", [None, IS_TRUSTED, 1 * IS_TRUSTED, np.flatnonzero(IS_TRUSTED).tolist()])
def test_wrong_labels_score_highest(form, trusted):
    scores = bilevel.label_scores(form(X), GIVEN, trusted)
    assert roc_auc_score(IS_WRONG, scores) > 0.97
    assert trusted is None or not scores[IS_TRUSTED].any()


def test_trusted_rows_may_be_given_apart():
    apart = bilevel.label_scores(X[~IS_TRUSTED], GIVEN[~IS_TRUSTED], (X[IS_TRUSTED], GIVEN[IS_TRUSTED]))
    assert_allclose(apart, bilevel.label_scores(X, pd.Series(GIVEN), IS_TRUSTED)[~IS_TRUSTED])
    with pytest.raises(bilevel.DataError, match="`trusted` must be"):
        bilevel.label_scores(X, GIVEN, [999])


def test_a_frame_is_cleaned_with_its_ids():
    frame = pd.DataFrame(X).assign(bottle=[f"b{row}" for row in range(len(X))], colour=GIVEN)
    suspects = bilevel.clean(frame, target="colour", data={"id": "bottle"}).tables["suspects"]
    assert list(suspects["bottle"]) == [f"b{row}" for row in suspects["row"]]
    assert IS_WRONG[suspects["row"][:10]].all()


def test_a_frame_is_tuned_as_its_file_is_and_ends_fitted_on_all_rows(tmp_path):
    frame = datasets.load_diabetes(as_frame=True).frame
    frame.to_csv(tmp_path / "patients.csv", index=False)
    result, of_file = (bilevel.tune(own, target="target", model="lasso") for own in (frame, tmp_path / "patients.csv"))
    assert result.metrics == pytest.approx(of_file.metrics)
    assert result.metrics["test_mse"] < 0.7 * result.metrics["test_baseline_mse"]
    expected = theirs.Lasso(result.x[0], tol=1e-10, max_iter=10**5).fit(scale(frame.iloc[:, :-1]), frame["target"])
    assert_allclose(result.predict(frame)["prediction"], expected.predict(scale(frame.iloc[:, :-1])), rtol=0.01)


@pytest.mark.parametrize("estimator", [RidgeCV, LassoCV, LogisticRegressionCV])
def test_a_penalty_for_each_feature_favours_those_that_matter(estimator):
    rows = np.random.default_rng(1).normal(size=(2200, 41))
    features, y = rows[:, 1:], rows[:, 1] + rows[:, 2] + rows[:, 0] / 2
    y = y > 0 if estimator is LogisticRegressionCV else y
    one, many = (estimator(per_feature=own).fit(features[:200], y[:200]) for own in (False, True))
    penalties = 1 / many.C_ if estimator is LogisticRegressionCV else many.alpha_
    assert penalties.shape == (40,) and set(np.argsort(penalties)[:2]) == {0, 1}
    assert many.score(features[200:], y[200:]) >= one.score(features[200:], y[200:])
