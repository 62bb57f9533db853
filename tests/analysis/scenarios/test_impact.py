"""Scenarios against the model's own predictions, a naive loop and a simulation."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from gbst_core.analysis.scenarios import charts, impact
from gbst_core.analysis.scenarios.definition import Change, Condition, Multiplier, Scenario
from gbst_core.analysis.scenarios.impact import Baseline, sensitivities
from gbst_core.analysis.scenarios.projection import scenario_hazards
from gbst_core.models.reference import ReferenceModel

STRESS = Scenario(
    "Stress",
    (
        Change("annual_income", "scale", 0.9),
        Change("interest_rate", "points", 2),
        Change("credit_score", "set", 600),
        Change("housing", "set", "Tenant"),
        Change("term_months", "shift", -18),
    ),
    segment=(Condition("region", ("North", "West")), Condition("age", high=45)),
)


def test_no_change_is_the_baseline_bit_for_bit(model, book):
    idle = Scenario(
        changes=(Change("annual_income", "scale", 1), Change("interest_rate", "points", 0)),
        multipliers=(Multiplier("default", 1.0),),
    )
    book = replace(book, term=book.term.mask(book.term.index % 3 == 0))
    age = np.arange(len(book)) % 30
    for each in (model, ReferenceModel(30).fit(book.features, book.outcomes)):
        cif = each.predict_cif(book.features, book.term)
        baseline = Baseline(each, book)
        result = baseline.evaluate(idle)
        assert np.array_equal(result.loan_pd, cif[:, 0, -1])
        assert np.array_equal(result.curves, cif.mean(axis=0))
        assert impact.band_moves(impact.migration(baseline, result)) == (0, 0)
        on_book = each.predict_hazard(book.features, book.term, age)
        assert np.array_equal(scenario_hazards(each, book, idle, age=age), on_book)


@pytest.mark.parametrize("settings", [{}, {"preprocessing": "paper"}, {"competing": False}])
def test_changes_equal_predictions_on_a_table_edited_by_hand(fit, book, settings):
    model, X, untouched = fit(book, **settings), book.features.copy(), book.features.copy()
    inside = X.region.isin(["North", "West"]) & (X.age <= 45)
    X.loc[inside, "annual_income"] *= 0.9
    X.loc[inside, "interest_rate"] += 2
    X.loc[inside & X.credit_score.notna(), "credit_score"] = 600
    X.loc[inside, "housing"] = "Tenant"
    X.loc[inside, "term_months"] -= 18
    expected = model.predict_cif(X, X.term_months)

    baseline = Baseline(model, book)
    result = baseline.evaluate(STRESS)
    np.testing.assert_allclose(result.loan_pd, expected[:, 0, -1], rtol=1e-12)
    assert np.array_equal(result.loan_pd[~inside], baseline.result.loan_pd[~inside])
    assert np.array_equal(scenario_hazards(model, book, STRESS, cumulative=True), expected)
    pd.testing.assert_frame_equal(book.features, untouched)

    row = impact.summary(baseline, [result], "loan_amount").iloc[1]
    after, before = expected[:, 0, -1], baseline.result.loan_pd
    assert row.expected_defaults == pytest.approx(after.sum())
    assert row.exposure_weighted_pd == pytest.approx(np.average(after, weights=X.loan_amount))
    assert row.segment_pd == pytest.approx(after[inside].mean())
    limits = np.sort(before)[[599, 1199, 1799, 2399]]
    bands = [(values[:, None] > limits).sum(axis=1) for values in (before, after)]
    assert np.array_equal(impact.migration(baseline, result), pd.crosstab(*bands))


def test_a_tripled_hazard_is_the_first_of_three_simulated_defaults(fit, book):
    model = fit(book, competing=False)
    chance = model.predict_hazard(book.features, book.term)[:, 0]
    draws = np.random.default_rng(0).random((40, 3, *chance.shape)) < chance
    result = Baseline(model, book).evaluate(Scenario(multipliers=(Multiplier("default", 3),)))
    assert result.curves[0, -1] == pytest.approx(draws.any(axis=(1, 3)).mean(), abs=0.003)


def test_exposure_is_guessed_only_from_a_telling_name(book):
    assert impact.guess_exposure(book.features) == "loan_amount"
    assert impact.guess_exposure(book.features.drop(columns="loan_amount")) is None


def test_leaving_the_training_range_warns(baseline, book):
    result = baseline.evaluate(Scenario(changes=(Change("credit_score", "shift", 100),)))
    scores = book.features.credit_score
    warnings, notes = baseline.cautions(result)
    assert f"for {(scores + 100 > scores.max()).sum():,} of" in warnings[0]
    assert f"blank for {scores.isna().sum()} loans" in notes[0]


def test_a_sample_says_so_and_is_scaled_up(model, book, baseline):
    sample = Baseline(model, book, limit=1000)
    assert "1,000 of the 3,000" in sample.sample_note
    whole, part = (impact.summary(each, []).expected_defaults[0] for each in (baseline, sample))
    assert part == pytest.approx(whole, rel=0.1)


def test_the_tornado_holds_each_input_moved_alone(model, book, baseline):
    actual = sensitivities(baseline)
    rows = Baseline(model, book, limit=1000).rows
    X, term = book.features.iloc[rows], book.term.iloc[rows]
    lowered = model.predict(X.assign(credit_score=X.credit_score * 0.9), term)
    first = actual.table.iloc[0]
    assert first.input == "credit_score"
    assert first.down == pytest.approx((lowered - model.predict(X, term)).mean())
    assert "sample of 1,000" in actual.note
    assert charts.tornado_chart(actual.table).data[0].x[0] == 100 * first.down
