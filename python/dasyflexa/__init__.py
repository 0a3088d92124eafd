"""Fast multi-core solvers as scikit-learn estimators.

Linear models: `Lasso`, `ElasticNet`, their cross-validated forms, `GroupLasso`,
`LogisticRegression` and `PoissonRegressor`. Low-rank models: `LowRankImputer`, `MatrixCompletion`
and `ImplicitFactorization`. `minimize_quadratic` solves sparse quadratics with bounds, and `load`
opens a model file.
"""

from ._cross_validation import ElasticNetCV, LassoCV
from ._files import load
from ._glm import LogisticRegression, PoissonRegressor
from ._imputer import LowRankImputer
from ._lasso import ElasticNet, GroupLasso, Lasso
from ._native import VERSION
from ._paths import enet_path, lasso_path
from ._quadratic import minimize_quadratic
from ._recommenders import ImplicitFactorization, MatrixCompletion
from ._solving import Report

__version__: str = VERSION
__all__ = [
    "ElasticNet",
    "ElasticNetCV",
    "GroupLasso",
    "ImplicitFactorization",
    "Lasso",
    "LassoCV",
    "LogisticRegression",
    "LowRankImputer",
    "MatrixCompletion",
    "PoissonRegressor",
    "Report",
    "enet_path",
    "lasso_path",
    "load",
    "minimize_quadratic",
]
