"""A scikit-learn pipeline whose last step tunes its own penalty."""

from sklearn.datasets import load_diabetes
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler

from bilevel.linear_model import LassoCV

X, y = load_diabetes(return_X_y=True)
scores = {}
for model in [LinearRegression(), LassoCV(cv=KFold(5, shuffle=True, random_state=0))]:
    pipeline = make_pipeline(PolynomialFeatures(2, include_bias=False), StandardScaler(), model)
    scores[type(model).__name__] = cross_val_score(pipeline, X, y).mean()
    print(f"{type(model).__name__}: R² {scores[type(model).__name__]:.3f} on held-out rows")

lasso = pipeline.fit(X, y)[-1]
print(f"alpha {lasso.alpha_:.3g} keeps {(lasso.coef_ != 0).sum()} of {len(lasso.coef_)} features")
assert scores["LassoCV"] > scores["LinearRegression"]
