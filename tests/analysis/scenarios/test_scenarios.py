"""Scenarios against the model's own predictions, a naive loop and a simulation."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from gbst_core.analysis.scenarios import charts, definition, impact
from gbst_core.analysis.scenarios import jobs as scenarios_jobs
from gbst_core.analysis.scenarios.definition import Change, Condition, Multiplier, Scenario
from gbst_core.analysis.scenarios.impact import Baseline, sensitivities
from gbst_core.analysis.scenarios.projection import changed_loans, scenario_hazards
from gbst_core.errors import InputError
from gbst_core.models.gbst.model import GBST
from gbst_core.models.reference import ReferenceModel
from gbst_core.portfolio import read_portfolio
from gbst_core.workspace import open_project

SAMPLE = Path(__file__).parents[3] / "data_samples" / "simulated_durations.csv"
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


def fit(book, horizon=12, **settings):
    model = GBST(horizon, n_estimators=30, max_depth=3, early_stopping=False, **settings)
    return model.fit(book.features, book.outcomes)


@pytest.fixture(scope="module")
def book():
    return read_portfolio(SAMPLE)


@pytest.fixture(scope="module")
def model(book):
    return fit(book)


@pytest.fixture(scope="module")
def baseline(model, book):
    return Baseline(model, book)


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
        outcome = baseline.evaluate(idle)
        assert np.array_equal(outcome.loan_pd, cif[:, 0, -1])
        assert np.array_equal(outcome.curves, cif.mean(axis=0))
        assert impact.band_moves(impact.migration(baseline, outcome)) == (0, 0)
        on_book = each.predict_hazard(book.features, book.term, age)
        assert np.array_equal(scenario_hazards(each, book, idle, age=age), on_book)


@pytest.mark.parametrize("settings", [{}, {"preprocessing": "paper"}, {"competing": False}])
def test_changes_equal_predictions_on_a_table_edited_by_hand(book, settings):
    model, X, untouched = fit(book, **settings), book.features.copy(), book.features.copy()
    inside = X.region.isin(["North", "West"]) & (X.age <= 45)
    X.loc[inside, "annual_income"] *= 0.9
    X.loc[inside, "interest_rate"] += 2
    X.loc[inside & X.credit_score.notna(), "credit_score"] = 600
    X.loc[inside, "housing"] = "Tenant"
    X.loc[inside, "term_months"] -= 18
    expected = model.predict_cif(X, X.term_months)

    baseline = Baseline(model, book)
    outcome = baseline.evaluate(STRESS)
    np.testing.assert_allclose(outcome.loan_pd, expected[:, 0, -1], rtol=1e-12)
    assert np.array_equal(outcome.loan_pd[~inside], baseline.outcome.loan_pd[~inside])
    assert np.array_equal(scenario_hazards(model, book, STRESS, cumulative=True), expected)
    pd.testing.assert_frame_equal(book.features, untouched)

    row = impact.summary(baseline, [outcome], "loan_amount").iloc[1]
    after, before = expected[:, 0, -1], baseline.outcome.loan_pd
    assert row.expected_defaults == pytest.approx(after.sum())
    assert row.exposure_weighted_pd == pytest.approx(np.average(after, weights=X.loan_amount))
    assert row.segment_pd == pytest.approx(after[inside].mean())
    limits = np.sort(before)[[599, 1199, 1799, 2399]]
    bands = [(values[:, None] > limits).sum(axis=1) for values in (before, after)]
    assert np.array_equal(impact.migration(baseline, outcome), pd.crosstab(*bands))


@pytest.mark.parametrize("clock", ["ahead", "on_book"])
def test_loans_on_book_past_the_horizon_match_a_naive_loop(model, book, clock):
    rows, ages = np.arange(5), [0, 3, 10, 20, 70]
    stress = (Multiplier("default", 3, 4, 15, clock), Multiplier("prepayment", 0.5, 2, None, clock))
    found = scenario_hazards(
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
    np.testing.assert_allclose(found, expected, atol=1e-14)


def test_a_tripled_hazard_is_the_first_of_three_simulated_defaults(book):
    model = fit(book, competing=False)
    chance = model.predict_hazard(book.features, book.term)[:, 0]
    draws = np.random.default_rng(0).random((40, 3, *chance.shape)) < chance
    outcome = Baseline(model, book).evaluate(Scenario(multipliers=(Multiplier("default", 3),)))
    assert outcome.curves[0, -1] == pytest.approx(draws.any(axis=(1, 3)).mean(), abs=0.003)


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
    assert definition.is_rate(model.schema_, "interest_rate")
    assert not definition.is_rate(model.schema_, "annual_income")


def test_exposure_is_guessed_only_from_a_telling_name(book):
    assert definition.guess_exposure(book.features) == "loan_amount"
    assert definition.guess_exposure(book.features.drop(columns="loan_amount")) is None


def test_leaving_the_training_range_warns(baseline, book):
    outcome = baseline.evaluate(Scenario(changes=(Change("credit_score", "shift", 100),)))
    scores = book.features.credit_score
    warnings, notes = baseline.cautions(outcome)
    assert f"for {(scores + 100 > scores.max()).sum():,} of" in warnings[0]
    assert f"blank for {scores.isna().sum()} loans" in notes[0]


def test_a_sample_says_so_and_is_scaled_up(model, book, baseline):
    sample = Baseline(model, book, limit=1000)
    assert "1,000 of the 3,000" in sample.sample_note
    whole, part = (impact.summary(each, []).expected_defaults[0] for each in (baseline, sample))
    assert part == pytest.approx(whole, rel=0.1)


def test_the_tornado_holds_each_input_moved_alone(model, book, baseline):
    found = sensitivities(baseline)
    rows = Baseline(model, book, limit=1000).rows
    X, term = book.features.iloc[rows], book.term.iloc[rows]
    lowered = model.predict(X.assign(credit_score=X.credit_score * 0.9), term)
    first = found.table.iloc[0]
    assert first.input == "credit_score"
    assert first.down == pytest.approx((lowered - model.predict(X, term)).mean())
    assert "sample of 1,000" in found.note
    assert charts.tornado_chart(found.table).data[0].x[0] == 100 * first.down


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"version": 2}, "Upgrade"),
        ({"name": " "}, "a name"),
        ({"extra": 1}, "unknown key"),
        ({"changes": [3]}, "unknown key"),
        ({"changes": [{"column": "age", "how": "scale", "value": np.nan}]}, "must be a number"),
        ({"changes": [{"column": "nope", "how": "scale", "value": 2}]}, "not a feature"),
        ({"changes": [{"column": "housing", "how": "set", "value": "Boat"}]}, "Tenant"),
        ({"changes": [{"column": "age", "how": "set", "value": "old"}]}, "Give it a number"),
        ({"multipliers": [{"cause": "default", "factor": -1}]}, "from 0"),
        ({"multipliers": [{"cause": "default", "factor": 2, "first": 5, "last": 2}]}, "order"),
        ({"segment": [{"column": "region", "low": 1}]}, "holds text"),
    ],
)
def test_bad_definitions_are_refused(baseline, parts, message):
    with pytest.raises(InputError, match=message):
        baseline.evaluate(Scenario.from_dict({"version": 1, "name": "Bad"} | parts))


def test_scenarios_are_saved_replaced_and_deleted(tmp_path):
    project = open_project(tmp_path)
    stored = project.read(project.add_upload(SAMPLE.name, SAMPLE))
    other = Scenario("../衰退", multipliers=(Multiplier("default", 2, 3, 9, "on_book"),))
    for scenario in (Scenario("Stress"), STRESS, other):
        assert Scenario.from_json(scenario.to_json()) == scenario
        scenarios_jobs.save(project, stored, scenario)
    assert scenarios_jobs.saved(project, stored) == [other, STRESS]
    scenarios_jobs.delete(project, stored, other.name)
    assert scenarios_jobs.saved(project, stored) == [STRESS]
