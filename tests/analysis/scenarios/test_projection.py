"""Projected hazards against a naive loop, and changes in the columns' own units."""

from dataclasses import replace

import numpy as np
import pytest

from gbst_core.analysis.scenarios.definition import Change, Multiplier, Scenario
from gbst_core.analysis.scenarios.projection import changed_loans, is_rate, scenario_hazards
from gbst_core.models.reference import ReferenceModel


@pytest.mark.parametrize("clock", ["ahead", "on_book"])
def test_loans_on_book_past_the_horizon_match_a_naive_loop(model, book, clock):
    rows, ages = np.arange(5), [0, 3, 10, 20, 70]
    stress = (Multiplier("default", 3, 4, 15, clock), Multiplier("prepayment", 0.5, 2, None, clock))
    actual = scenario_hazards(
        model, book, Scenario(multipliers=stress), age=ages, months=50, rows=rows
    )
    hazards, expected = model.predict_hazard(book.features.iloc[rows]), np.zeros((5, 2, 50))
    for loan, age in enumerate(ages):
        default, prepay = hazards[loan, 0], hazards[loan, 1] / (1 - hazards[loan, 0])
        for ahead in range(1, 51):
            month, term = age + ahead, book.term[loan]
            q, p = (c[month - 1] if month <= 12 else c[-6:].mean() for c in (default, prepay))
            counted = ahead if clock == "ahead" else month
            q = 1 - (1 - q) ** 3 if 4 <= counted <= 15 else q
            p = 1 - (1 - p) ** 0.5 if counted >= 2 else p
            expected[loan, :, ahead - 1] = q * (month <= term), (1 - q) * p * (month < term)
    np.testing.assert_allclose(actual, expected, atol=1e-14)


@pytest.mark.parametrize("factor", [0, 1e-9, 50, 1e200])
def test_curves_stay_valid(model, book, factor):
    both = (Multiplier("default", factor, 3, 5), Multiplier("prepayment", factor))
    cif = scenario_hazards(model, book, Scenario(multipliers=both), months=70, cumulative=True)
    assert (np.diff(cif, prepend=0) >= 0).all()
    assert (cif.sum(axis=1) <= 1 + 1e-12).all()


def test_rates_as_fractions_and_terms_in_years(book):
    X = book.features
    X = X.assign(interest_rate=X.interest_rate / 100, term_months=X.term_months / 12)
    book = replace(book, features=X)
    model = ReferenceModel(12).fit(X, book.outcomes)
    changes = (Change("interest_rate", "points", 2), Change("term_months", "shift", 1))
    loans = changed_loans(model, book, Scenario(changes=changes))
    np.testing.assert_allclose(loans.features.interest_rate, X.interest_rate + 0.02)
    assert np.array_equal(loans.term, book.term + 12)
    assert is_rate(model.schema_, "interest_rate")
    assert not is_rate(model.schema_, "annual_income")
