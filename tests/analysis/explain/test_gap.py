"""The gap between two groups, against the model's own predictions."""

import numpy as np
import pytest

from gbst_core.analysis.explain.gap import SAMPLING, TERMS, GroupMeans, explain_gap
from gbst_core.errors import InputError


@pytest.mark.parametrize("size", [40, 400])
def test_the_parts_of_a_gap_add_up_with_terms_and_sampling(book, model, cif, size):
    short, long = (np.flatnonzero(book.term[:400] == months) for months in (6, 12))
    gap = explain_gap(model, book, short, long, size)
    for month in (3, 12):
        steps = gap.steps(month, most=2)
        means = [cif[rows, 0, month - 1].mean() for rows in (short, long)]
        assert [steps.start, steps.end] == pytest.approx(means)
        parts = steps.parts.set_index("column")["contribution"]
        assert (TERMS in parts, SAMPLING in parts) == (month > 6, size == 40)
    words = gap.steps(12).parts.set_index("column")["value"]
    assert words["term"] == "12 months 0% → 100%"
    assert abs(parts.get(SAMPLING, 0)) < 0.1 * parts[TERMS]
    assert ("samples of 40 and 40" in gap.basis) == (size == 40)
    np.testing.assert_equal(vars(GroupMeans.from_dict(gap.first.to_dict())), vars(gap.first))
    with pytest.raises(InputError, match="no loans"):
        explain_gap(model, book, short, short[:0])
