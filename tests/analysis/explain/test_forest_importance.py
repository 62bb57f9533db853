"""A forest's importances find the columns that drive a simulated book."""

import pytest

from gbst_core import make_model
from gbst_core.analysis.explain.forest_importance import forest_importance
from tests.analysis.explain.books import known_ratios

pytestmark = pytest.mark.slow


def test_both_measures_find_each_causes_own_column():
    forest = make_model("competing_forest", 12, n_estimators=30).fit(*known_ratios(4000))
    importance = forest_importance(forest, *known_ratios(2000, seed=1))
    for cause, column in (("default", "income"), ("prepayment", "months")):
        first = importance.table(cause).iloc[0]
        assert first["column"] == column
        assert column in importance.agreement(cause)
        assert "noise" not in importance.agreement(cause)
