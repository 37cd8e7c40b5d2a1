"""The scikit-learn estimators, against scikit-learn's own."""

import pickle

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context, datasets, model_selection
from sklearn import linear_model as theirs
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler, scale
from sklearn.utils.estimator_checks import parametrize_with_checks

import bilevel
from bilevel.linear_model import ElasticNetCV, LassoCV, LogisticRegressionCV, RidgeCV

X, y = datasets.load_diabetes(return_X_y=True)
X = X * np.arange(1, 11) + 0.3
WINES, GRAPES = datasets.load_wine(return_X_y=True)
WINES = scale(WINES[:, :6])
WEIGHTS = np.random.default_rng(0).uniform(0, 3, len(y))
TIGHT = {"tol": 1e-14, "max_iter": 10**5}
SPLITTERS = [
    3,
    model_selection.KFold(4, shuffle=True, random_state=0),
    model_selection.TimeSeriesSplit(3, gap=5),
    model_selection.ShuffleSplit(3, train_size=0.5, test_size=0.3, random_state=0),
    model_selection.RepeatedKFold(n_splits=2, n_repeats=2, random_state=0),
    [(np.arange(300), np.arange(300, 442))],
    [(np.arange(442) % 3 != own, np.arange(442) % 3 == own) for own in range(2)],
]


@pytest.mark.filterwarnings("ignore::bilevel.RunWarning")
@parametrize_with_checks([RidgeCV(), LassoCV(), ElasticNetCV(), LogisticRegressionCV()])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def assert_same_model(ours, expected):
    size = np.abs(expected.coef_).max()
    assert ours.coef_.shape == expected.coef_.shape and np.shape(ours.intercept_) == np.shape(expected.intercept_)
    assert_allclose(ours.coef_, expected.coef_, rtol=0, atol=1e-6 * min(size, 1))
    assert_allclose(ours.intercept_, expected.intercept_, rtol=0, atol=1e-6)


@pytest.mark.parametrize("weights", [None, WEIGHTS])
@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csc_array])
@pytest.mark.parametrize(
    ("ours", "expected"),
    [
        (RidgeCV(), theirs.Ridge()),
        (RidgeCV(cv=5), theirs.Ridge()),
        (LassoCV(), theirs.Lasso(**TIGHT)),
        (LassoCV(positive=True), theirs.Lasso(positive=True, **TIGHT)),
        (ElasticNetCV(l1_ratio=0.7), theirs.ElasticNet(l1_ratio=0.7, **TIGHT)),
    ],
)
def test_regressors_agree_at_the_same_penalty(ours, expected, form, fit_intercept, weights):
    ours = clone(ours).set_params(fit_intercept=fit_intercept).fit(form(X), y, weights)
    assert_same_model(
        ours, clone(expected).set_params(alpha=ours.alpha_, fit_intercept=fit_intercept).fit(X, y, weights)
    )
    assert 0 <= getattr(ours, "dual_gap_", 0) < 1e-4


@pytest.mark.parametrize("labels", [GRAPES, np.where(GRAPES == 1, "b", "a")])
@pytest.mark.parametrize(
    ("ratio", "options"),
    [(0, {}), (0, {"fit_intercept": False}), (0, {"class_weight": "balanced"}), (1, {}), (0.5, {})],
)
def test_classifiers_agree_at_the_same_penalty(ratio, options, labels):
    weights = WEIGHTS[: len(labels)]
    ours = LogisticRegressionCV(l1_ratios=[ratio], **options).fit(WINES, labels, weights)
    solver = {"solver": "saga", "random_state": 0} if ratio else {"solver": "newton-cholesky"}
    expected = theirs.LogisticRegression(C=ours.C_[0], l1_ratio=ratio, tol=1e-11, max_iter=10**6, **solver, **options)
    assert_same_model(ours, expected.fit(WINES, labels, weights))
    assert_allclose(ours.predict_proba(WINES), expected.predict_proba(WINES), atol=1e-6)
    assert_array_equal(ours.predict(WINES), expected.predict(WINES))


@pytest.mark.parametrize("cv", SPLITTERS)
def test_any_splitter_gives_scikit_learns_errors_and_a_penalty_no_worse(cv):
    ours = LassoCV(cv=cv).fit(X, y, WEIGHTS)
    expected = theirs.LassoCV(cv=cv, alphas=ours.alphas_, **TIGHT).fit(X, y, WEIGHTS)
    assert_allclose(ours.mse_path_, expected.mse_path_.reshape(ours.mse_path_.shape), rtol=1e-4)
    assert ours.alpha_ == pytest.approx(expected.alpha_, rel=0.02)
    on_grid = theirs.LassoCV(cv=cv, **TIGHT).fit(X, y, WEIGHTS).mse_path_.reshape(100, -1)
    assert ours.mse_path_.mean(axis=1).min() <= on_grid.mean(axis=1).min() * 1.001


@pytest.mark.parametrize("cv", [None, *SPLITTERS[:4]])
@pytest.mark.parametrize("scoring", [None, "neg_mean_squared_error", "neg_root_mean_squared_error"])
def test_ridge_chooses_among_listed_penalties_as_scikit_learn_does(cv, scoring):
    options = {"alphas": np.logspace(-2, 2, 25), "cv": cv, "scoring": scoring}
    ours, expected = RidgeCV(**options).fit(X, y), theirs.RidgeCV(**options).fit(X, y)
    assert (ours.alpha_, ours.best_score_) == pytest.approx((expected.alpha_, expected.best_score_), rel=1e-6)


@pytest.mark.parametrize("scoring", [None, "r2"])
def test_leave_one_out_counts_rows_by_their_weights(scoring):
    options, weights = {"alphas": np.logspace(-2, 2, 25), "scoring": scoring}, WEIGHTS + 0.1
    ours, expected = RidgeCV(**options).fit(X, y, weights), theirs.RidgeCV(**options).fit(X, y, weights)
    assert (ours.alpha_, ours.best_score_) == pytest.approx((expected.alpha_, expected.best_score_), rel=1e-6)


@pytest.mark.filterwarnings("ignore::bilevel.RunWarning")
@pytest.mark.parametrize("estimator", [RidgeCV(), LassoCV(), ElasticNetCV(alphas=5)])
@pytest.mark.parametrize("rows", [(X, np.full(len(y), 3.0)), (np.ones_like(X), y)])
def test_rows_with_nothing_to_learn_give_the_mean(estimator, rows):
    assert_allclose(clone(estimator).fit(*rows).predict(X), rows[1].mean())


def test_ridge_takes_several_targets():
    targets, options = np.c_[y, X[:, 0] + np.sin(np.arange(442))], {"alphas": [0.1, 3, 100], "alpha_per_target": True}
    ours, expected = RidgeCV(**options).fit(X, targets), theirs.RidgeCV(**options).fit(X, targets)
    assert_same_model(ours, expected)
    assert_allclose([ours.alpha_, ours.best_score_], [expected.alpha_, expected.best_score_], rtol=1e-6)


@pytest.mark.parametrize("alphas", [7, [0.01, 1, 0.1]])
def test_the_elastic_net_has_scikit_learns_attributes_on_its_grid(alphas):
    options = {"l1_ratio": [0.2, 0.9, 1], "alphas": alphas, "eps": 0.01}
    ours, expected = ElasticNetCV(**options).fit(X, y), theirs.ElasticNetCV(**options, **TIGHT).fit(X, y)
    for name in ["alpha_", "l1_ratio_", "alphas_", "mse_path_"]:
        assert_allclose(getattr(ours, name), getattr(expected, name), rtol=1e-6, strict=True)


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("labels", [GRAPES, GRAPES == 1])
@pytest.mark.parametrize("is_legacy", [True, False])
@pytest.mark.parametrize("scoring", ["neg_log_loss", "accuracy"])
def test_logistic_regression_has_scikit_learns_attributes_on_its_grid(scoring, is_legacy, labels):
    options = {"Cs": np.logspace(-3, 1, 5), "l1_ratios": [0.0], "scoring": scoring, "use_legacy_attributes": is_legacy}
    ours = LogisticRegressionCV(**options).fit(WINES, labels)
    expected = theirs.LogisticRegressionCV(solver="newton-cholesky", tol=1e-12, **options).fit(WINES, labels)
    for name in ["C_", "Cs_", "l1_ratio_", "l1_ratios_"]:
        assert_allclose(getattr(ours, name), getattr(expected, name), strict=True)
    assert ours.n_iter_.shape == expected.n_iter_.shape
    scores = [own.scores_ if is_legacy else {0: own.scores_} for own in (ours, expected)]
    assert scores[0].keys() == scores[1].keys()
    assert_allclose(*([*own.values()] for own in scores), rtol=1e-5, strict=True)
    assert ours.score(WINES, labels) == pytest.approx(expected.score(WINES, labels))


def test_groups_reach_the_splitter():
    groups, splitter = np.arange(len(y)) // 50, model_selection.GroupKFold(3)
    listed = LassoCV(cv=splitter.split(X, y, groups)).fit(X, y)
    assert_array_equal(LassoCV(cv=splitter).fit(X, y, groups=groups).mse_path_, listed.mse_path_)
    with config_context(enable_metadata_routing=True):
        model_selection.cross_validate(LassoCV(cv=splitter), X, y, params={"groups": groups}, error_score="raise")


def test_a_pipeline_is_searched_cloned_and_pickled():
    pipeline = make_pipeline(StandardScaler(), ElasticNetCV())
    search = model_selection.GridSearchCV(pipeline, {"elasticnetcv__l1_ratio": [0.1, 1]}, cv=3).fit(X, y)
    assert search.best_score_ > 0.45
    assert_array_equal(pickle.loads(pickle.dumps(search)).predict(X), search.predict(X))


@pytest.mark.parametrize(
    ("estimator", "name"),
    [
        (RidgeCV(scoring="neg_median_absolute_error"), "scoring"),
        (RidgeCV(store_cv_results=True), "store_cv_results"),
        (RidgeCV(alphas=[0, 1]), "alphas"),
        (RidgeCV(alphas=[1], per_feature=True), "alphas"),
        (LassoCV(precompute=np.eye(6)), "precompute"),
        (LassoCV(cv=1000), "cv"),
        (LassoCV(cv=[([0, 1], [999])]), "cv"),
        (LassoCV(n_jobs=0), "n_jobs"),
        (ElasticNetCV(l1_ratio=2), "l1_ratio"),
        (LogisticRegressionCV(solver="liblinear"), "solver"),
        (LogisticRegressionCV(refit=False), "refit"),
        (LogisticRegressionCV(dual=True), "dual"),
        (LogisticRegressionCV(intercept_scaling=2), "intercept_scaling"),
        (LogisticRegressionCV(scoring="f1"), "scoring"),
        (LogisticRegressionCV(penalty="elasticnet"), "penalty"),
        (LogisticRegressionCV(class_weight="even"), "class_weight"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(estimator, name):
    with pytest.raises(ValueError, match=f"`{name}") as caught:
        estimator.fit(WINES, GRAPES)
    assert isinstance(caught.value, bilevel.Error) and caught.value.key == name
