"""The smallest change that reaches a target PD, against brute force."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

from gbst_core.analysis.what_if.counterfactual import smallest_change
from tests.analysis.what_if.books import predicted


@pytest.mark.parametrize("factor", [0.5, 1.5])
@pytest.mark.parametrize("names", [["score"], ["score", "rate"], ["score", "rate", "grade"]])
def test_the_smallest_change_is_that_of_brute_force(what_if, names, factor):
    borrower, training = what_if.typical, what_if.book.features[:1500]
    grid = pd.DataFrame(product(*(training[name].unique() for name in names)), columns=names)
    loans = training.iloc[[borrower.row] * len(grid)].reset_index(drop=True).assign(**grid)
    risk = what_if.model.predict_cif(loans, term=loans["term"])[:, 0, 11]
    size = np.zeros(len(grid))
    for name in names:
        if name == "grade":
            size += 0.5 * (grid[name] != borrower.values[name])
        else:
            rank = training[name].rank(pct=True).groupby(training[name]).first()
            size += (grid[name].map(rank) - rank[borrower.values[name]]).abs()
    target = factor * predicted(what_if, borrower.row)[0, 11]
    route = smallest_change(what_if, borrower, names, target, month=12)
    assert route.reached
    assert route.exhaustive == (len(names) < 3)
    assert route.size == pytest.approx(size[risk <= target if factor < 1 else risk >= target].min())
    assert route.pd == pytest.approx(predicted(what_if, borrower.row, **route.moves)[0, 11])
    assert route.pd <= target if factor < 1 else route.pd >= target


def test_an_unreachable_target_gives_the_nearest(what_if):
    route = smallest_change(what_if, what_if.typical, ["grade"], 1e-6, changes={"score": 600})
    best = min(
        predicted(what_if, what_if.typical.row, score=600, grade=each)[0, -1] for each in "ABCD"
    )
    assert (route.reached, route.exhaustive, route.pd) == (False, True, pytest.approx(best))
