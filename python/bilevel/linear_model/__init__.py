"""scikit-learn's cross-validated linear models, with the penalty found by bilevel optimisation and not on a grid."""

from ._lasso import ElasticNetCV, LassoCV
from ._logistic import LogisticRegressionCV
from ._ridge import RidgeCV

__all__ = ["ElasticNetCV", "LassoCV", "LogisticRegressionCV", "RidgeCV"]

# Pickles then use the public names, which outlast the files.
for _name in __all__:
    globals()[_name].__module__ = __name__
