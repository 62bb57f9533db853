"""A user's subclass of `LifetimeModel`, under either name of the hazard hooks."""

import numpy as np
import pytest

from data_samples.generate import simulate
from gbst_core import GBST
from gbst_core.models.base import LifetimeModel
from gbst_core.models.recalibrated import Recalibrated

X, Y = simulate(300, seed=1)


class WithoutHazards(LifetimeModel):
    def __init__(self, horizon=None, competing=False):
        self.horizon = horizon
        self.competing = competing

    def _fit(self, matrix, outcomes, weight, progress):
        self.rate_ = 0.2


def flat_hazards(self, matrix, terms=None):
    return np.full((len(matrix), self.n_causes_, self.horizon_), self.rate_)


@pytest.mark.parametrize(
    "hook",
    ["_conditional_hazards", "_chances", "_conditional_hazards_for_terms", "_chances_for_terms"],
)
def test_the_hook_gives_the_curves_also_after_recalibration(hook):
    model = type("Flat", (WithoutHazards,), {hook: flat_hazards})(3).fit(X, Y)
    np.testing.assert_allclose(model.predict(X), 1 - 0.8**3)
    np.testing.assert_allclose(Recalibrated.of(model, np.log(4)).predict(X), 1 - 0.5**3)


def test_a_subclass_of_gbst_can_adjust_its_parents_chances():
    class Halved(GBST):
        def _chances(self, matrix):
            return super()._chances(matrix) / 2

    plain, halved = (cls(6, n_estimators=3).fit(X, Y) for cls in (GBST, Halved))
    np.testing.assert_array_equal(halved.monthly_chances(X), plain.monthly_chances(X) / 2)
