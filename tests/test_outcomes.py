"""Observed months, against a loan-by-month table that is filled in naively."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gbst_core import InputError
from gbst_core.outcomes import as_outcomes, relative_weights, suggest_horizon

MONTHS = range(1, 16)


@st.composite
def loans(draw):
    duration = draw(st.integers(1, 14))
    ends = sorted(draw(st.lists(st.integers(1, 15), min_size=4, max_size=4, unique=True)))
    gaps = dict(zip(("gap_1_from", "gap_1_to", "gap_2_from", "gap_2_to"), ends, strict=True))
    entry, event = draw(st.integers(0, duration)), draw(st.integers(0, 2))
    return {"duration": duration, "event": event, "entry": entry, **gaps}


def observed_months(loan, limit):
    gaps = [range(loan[f"gap_{n}_from"], loan[f"gap_{n}_to"] + 1) for n in (1, 2)]
    on_book = range(loan["entry"] + 1, min(loan["duration"], limit) + 1)
    return [month for month in on_book if not any(month in gap for gap in gaps)]


@given(st.lists(loans(), min_size=1, max_size=8), st.integers(0, 15))
def test_spells_hold_exactly_the_observed_months_and_events(book, limit):
    outcomes = as_outcomes(as_outcomes(pd.DataFrame(book)).until(limit).to_frame())
    spells, owners = outcomes.spells()
    for row, loan in enumerate(book):
        months, own = observed_months(loan, limit), spells[owners == row]
        covered = [m for a, b in zip(own.entry, own.duration, strict=True) for m in MONTHS[a:b]]
        assert covered == months == [m for m in MONTHS if outcomes.in_view(m)[row]]
        assert own.event.sum() == loan["event"] * (loan["duration"] in months)


@given(st.lists(st.floats(0.1, 50), min_size=3, max_size=3), st.sampled_from([1e-9, 0.37, 1e6]))
def test_the_scale_of_weights_does_not_matter(weights, scale):
    def relative(weight):
        return relative_weights(as_outcomes({"duration": 3, "event": [1, 0, 1], "weight": weight}))

    np.testing.assert_allclose(relative(np.multiply(weights, scale)), relative(weights), rtol=1e-6)


@pytest.mark.parametrize(
    ("column", "value", "remedy"),
    [("entry", 9, "after the loan's exit"), ("weight", -1, "0 or more"), ("weight", None, "0 or")],
)
def test_a_bad_entry_or_weight_names_its_column_and_row(column, value, remedy):
    with pytest.raises(InputError, match=f"'{column}'.*row 2.*{remedy}"):
        as_outcomes({"duration": [4, 4], "event": [0, 1], column: [1, value]})


@pytest.mark.parametrize(("old", "young", "horizon"), [(700, 9300, 24), (70, 930, 12)])
def test_a_fast_growing_book_keeps_the_horizon_that_many_loans_reached(old, young, horizon):
    assert suggest_horizon({"duration": [30] * old + [14] * young, "event": 0}) == horizon
