"""Partial dependence and interactions, against the model and simulated truths."""

import numpy as np
import pandas as pd

from gbst_core.analysis.explain.dependence import partial_dependence, strongest_interaction
from tests.analysis.explain.books import HORIZON


def test_the_interaction_is_neither_a_look_alike_nor_a_many_valued_column():
    random = np.random.default_rng(1)
    X = pd.DataFrame(random.normal(size=(500, 2)), columns=["x", "partner"])
    X["twin"] = X["x"] + 0.05 * random.normal(size=500)
    X["many"] = pd.Categorical(random.integers(60, size=500).astype(str))
    x, noise = X["x"].to_numpy(), 0.05 * random.normal(size=500)
    crossed = x * (3 + 0.3 * X["partner"].to_numpy())
    assert strongest_interaction(X, "x", crossed) == ("partner", True)
    assert not strongest_interaction(X, "x", x + noise)[1]
    assert strongest_interaction(X, "x", 0 * x) == (None, False)


def test_partial_dependence_moves_the_term_with_its_column(book, model):
    dependence = partial_dependence(model, book, np.arange(50), "term")
    assert list(dependence.grid) == ["12 months", "6 months"]
    expected = model.predict(book.features[:50].assign(term="6 months"), term=6)
    np.testing.assert_allclose(dependence.individual(HORIZON)[:, 1], expected)
