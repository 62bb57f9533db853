"""A model that remembers its predictions."""

import numpy as np
import pytest

from gbst_core import make_model, read_portfolio
from gbst_core.analysis.expected_loss.recalculation import remembering


@pytest.fixture(scope="module")
def fitted():
    book = read_portfolio("data_samples/simulated_durations.csv")
    return make_model("cox", 6).fit(book.features, book.outcomes), book.features[:50]


def test_it_gives_the_models_own_figures_whatever_was_asked_before(fitted):
    model, loans = fitted
    twin, changed = remembering(model), loans.copy()
    changed.loc[49, "credit_score"] += 1
    for features, term in 2 * [(loans, 36), (loans, 3), (changed, 36), (loans[::-1], 36)]:
        # This accumulates the chances in place, which must not reach those that are remembered.
        assert np.array_equal(twin.predict_cif(features, term), model.predict_cif(features, term))


def test_it_forgets_the_longest_unused_when_full(fitted, monkeypatch):
    (model, loans), asked = fitted, []
    predict = model.monthly_chances
    twin = remembering(model, 2 * predict(loans).nbytes)
    monkeypatch.setattr(model, "monthly_chances", lambda X, t: asked.append(t) or predict(X, t))
    for term in (1, 2, 1, 3, 1, 2):
        twin.monthly_chances(loans, term)
    assert asked == [1, 2, 3, 2]
