import numpy as np
import pandas as pd
import pytest

from gbst_core.analysis.fairness.alternatives.recipes import group_weights, make_recipes
from gbst_core.outcomes import Outcomes


def test_recipes_use_only_the_constraints_that_a_model_has_and_leave_a_column():
    assert not any(recipe.settings for recipe in make_recipes([["a"]], 3, {}, {"a": 1}))
    recipes = make_recipes(
        [["a", "b"]], 2, {"max_depth": 5, "monotone_constraints": None}, {"a": 1}
    )
    labels = {recipe.label for recipe in recipes}
    assert {"Without a", "Depth 2", "Reweighted, monotone"} <= labels
    assert "Without a and b" not in labels


def test_weights_are_kamiran_and_calderss_and_allow_for_censoring():
    random = np.random.default_rng(0)
    groups = pd.Categorical(random.choice(["x", "y"], 40_000))
    month = random.geometric(np.where(groups == "x", 0.01, 0.04))
    bad, no_term = month <= 12, np.full(len(month), np.inf)

    def weights(seen):
        outcomes = Outcomes(np.minimum(month, seen), (month <= seen).astype(np.int8), no_term)
        return group_weights(outcomes, groups, 12)

    group_rate = pd.Series(bad).groupby(groups, observed=True).transform("mean").to_numpy()
    exact = np.where(bad, bad.mean() / group_rate, (1 - bad.mean()) / (1 - group_rate))
    assert weights(24) == pytest.approx(exact)
    seen = random.integers(1, 25, len(month))
    for name in groups.categories:
        lost = (seen < np.minimum(month, 12)) & (groups == name)
        assert weights(seen)[lost].mean() == pytest.approx(exact[lost].mean(), abs=0.01)
