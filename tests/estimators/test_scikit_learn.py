"""scikit-learn's own checks. Their tiny, degenerate tables rightly draw our warnings."""

import pytest
from sklearn.utils import estimator_checks as checks

from skcopula import CopulaImputer, CopulaMixture, CopulaRegressor, CopulaSearch, TwoStageCopula

pytestmark = [
    pytest.mark.filterwarnings("ignore::skcopula.exceptions.CopulaWarning"),
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning"),
]

TRANSFORMERS = [TwoStageCopula(), CopulaSearch(["independence", "gaussian"], ["normal"])]
ESTIMATORS = [*TRANSFORMERS, CopulaRegressor(), CopulaMixture(margins="normal", n_init=1)]
IMPUTER = CopulaImputer(add_indicator=True)
# These checks refit dozens of times, and names do not depend on the margins that "auto" chooses.
NAMED = [TwoStageCopula(margins="normal"), TRANSFORMERS[1], IMPUTER]


@checks.parametrize_with_checks(ESTIMATORS)
def test_check_estimator(estimator, check):
    check(estimator)


@pytest.mark.parametrize("estimator", [*ESTIMATORS, IMPUTER], ids=lambda e: type(e).__name__)
def test_column_names(estimator):
    checks.check_dataframe_column_names_consistency(type(estimator).__name__, estimator)


@pytest.mark.filterwarnings("ignore:X .* feature names")
@pytest.mark.parametrize("estimator", NAMED, ids=lambda e: type(e).__name__)
@pytest.mark.parametrize(
    "check",
    [
        checks.check_get_feature_names_out_error,
        checks.check_transformer_get_feature_names_out,
        checks.check_transformer_get_feature_names_out_pandas,
        checks.check_set_output_transform,
        checks.check_set_output_transform_pandas,
        checks.check_global_output_transform_pandas,
        checks.check_set_output_transform_polars,
        checks.check_global_set_output_transform_polars,
    ],
)
def test_feature_names_and_set_output(estimator, check):
    check(type(estimator).__name__, estimator)
