"""The economy as one more player, from the model's Shapley values to each view of them."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from benchmarks.shapley_oracles import brute_force
from gbst_core import GBST, InputError, make_model, read_portfolio
from gbst_core.analysis.explain import jobs
from gbst_core.analysis.explain.dependence import partial_dependence
from gbst_core.analysis.explain.gap import TERMS, GroupMeans, explain_gap
from gbst_core.analysis.explain.shap import ExplainedLoans, explain_rows, loan_waterfall, starts_of
from gbst_core.analysis.scoring.reasons import ReasonCoder, loans_by_column, reason_blocks
from gbst_core.models.economy import dated_outcomes
from gbst_core.models.recalibrated import Recalibrated
from tests.analysis.explain.books import economy_of

ECONOMY, HORIZON = "The economy", 12


@pytest.fixture(scope="module")
def tape():
    return read_portfolio("data_samples/simulated_loan_tape.csv.gz")


@pytest.fixture(scope="module")
def starts(tape):
    return dated_outcomes(tape)["start_month"].to_numpy()


@pytest.fixture(scope="module")
def followed(tape, starts):
    region = tape.features.select_dtypes("category").columns[0]
    economy = economy_of(int(starts.max()) + 6, region, [str(tape.features[region].mode()[0])])
    return GBST(HORIZON, n_estimators=15).fit(tape.features, tape.outcomes).following(economy)


def total(explained):
    return explained.base + explained.values.sum(axis=1)


@pytest.mark.parametrize("shift", [None, 0.7])
@pytest.mark.parametrize("dated", [False, True])
def test_it_adds_up_on_both_scales(tape, starts, followed, shift, dated):
    model = followed if shift is None else Recalibrated.of(followed, shift)
    X, start = tape.features[::40], starts[::40] if dated else None
    term = np.resize([3, 12, 36, np.nan], len(X))
    explained = model.contributions(X, term=term, start=start)
    assert explained.columns == [*X.columns, ECONOMY]
    np.testing.assert_allclose(total(explained), model.predict_cif(X, term, start=start), atol=1e-7)
    average = model.through_the_cycle().contributions(X, term=term)
    assert average.economy is None
    np.testing.assert_array_equal(explained.base, average.base)
    chances = model.monthly_chances(X, start=start)[:, :, [2, 8]]
    log_odds = model.contributions(X, [3, 9], scale="log_odds", start=start)
    np.testing.assert_allclose(total(log_odds), np.log(chances / (1 - chances)), atol=1e-5)


@pytest.mark.parametrize(("columns", "tolerance"), [(3, 1e-6), (7, 0.03)])
def test_it_matches_brute_force(tape, starts, followed, columns, tolerance):
    """Stumps have no interactions for TreeSHAP to share out, so only the orders approximate."""
    names = tape.features.columns[np.argsort(-followed.feature_importances_)[:columns]]
    plain = GBST(HORIZON, n_estimators=40, max_depth=1).fit(tape.features[names], tape.outcomes)
    model = plain.following(economy_of(followed.economy_.today))
    X, start = tape.features[names][::200], starts[::200]
    exact, found = brute_force(model, X, start), model.contributions(X, start=start).values
    assert np.abs(found - exact).sum() < tolerance * np.abs(exact).sum()
    assert np.abs(found - exact)[:, -1].sum() < tolerance * np.abs(exact[:, -1]).sum()


def test_without_a_driver_it_is_no_player(tape, followed):
    idle = followed.following(replace(followed.economy_, effects=()))
    found, plain = (m.contributions(tape.features[:3]) for m in (idle, idle.through_the_cycle()))
    np.testing.assert_equal(vars(found), vars(plain))


def test_a_column_of_its_name_and_no_prepayment(tape, followed):
    X = tape.features.select_dtypes("number").iloc[:, :2].set_axis([ECONOMY, "other"], axis=1)
    model = GBST(HORIZON, competing=False, n_estimators=5).fit(X, tape.outcomes)
    model = model.following(economy_of(followed.economy_.today))
    explained = model.contributions(X[:5], start="2020-07")
    assert explained.columns == [ECONOMY, "other", "The economy (macro)"]
    assert explained.data(X[:5]).iloc[0].tolist() == [*X.iloc[0], 2020.5]
    cif = model.predict_cif(X[:5], start="2020-07")
    np.testing.assert_allclose(total(explained), cif, atol=1e-7)
    with pytest.raises(InputError, match="Give a date"):
        model.contributions(X[:5], start="soon")


@pytest.mark.slow
def test_shap_gets_it_from_any_model(tape, starts, followed):
    X = tape.features.select_dtypes("number").iloc[:, :2]
    cox = make_model("cox", HORIZON).fit(X, tape.outcomes)
    for model in (followed, cox.following(economy_of(followed.economy_.today))):
        loans = tape.features[:3]
        found = model.shap_values(loans, start=starts[:3], background=tape.features)
        assert found.feature_names[-1] == ECONOMY and found.data.shape == found.values.shape
        cif = model.predict_cif(loans, start=starts[:3])[:, 0, -1]
        np.testing.assert_allclose(found.base_values + found.values.sum(axis=1), cif, atol=1e-7)


def test_past_loans_have_their_own_dates_and_new_ones_today(tape, starts, followed):
    rows = np.arange(0, len(tape), 500)
    undated = replace(tape, origination=tape.origination.mask(tape.origination.index == 0))
    expected = dated_outcomes(undated)["start_month"][rows]
    np.testing.assert_array_equal(starts_of(followed, undated, rows), expected)
    longer = replace(tape, outcomes=tape.outcomes[:10])  # as with each loan's latest snapshot
    np.testing.assert_array_equal(starts_of(followed, longer, rows), starts[rows])
    new = explain_rows(followed, replace(tape, outcomes=None), rows)
    assert set(new.start) == {followed.economy_.today}
    loan = ExplainedLoans(rows[:1], explain_rows(followed, tape, rows[:1]))
    steps = loan_waterfall(tape, loan, HORIZON)
    cif = followed.predict_cif(tape.features[:1], tape.term[:1], start=starts[:1])
    assert steps.end == pytest.approx(cif[0, 0, -1], abs=1e-7)
    assert steps.parts.set_index("column")["value"][ECONOMY] == f"after {tape.origination[0]:%Y-%m}"


def test_it_makes_the_gap_between_vintages(tape, starts, followed):
    months = np.unique(starts)
    by_month = followed.predict_cif(tape.features.iloc[[0] * len(months)], start=months)[:, 0, -1]
    calm, harsh = (starts == months[at] for at in (by_month.argmin(), by_month.argmax()))
    gap = explain_gap(followed, tape, calm, harsh)
    steps = replace(gap, first=GroupMeans.from_dict(gap.first.to_dict())).steps(HORIZON)
    cif = followed.predict_cif(tape.features, tape.term, start=starts)[:, 0, -1]
    assert [steps.start, steps.end] == pytest.approx([cif[calm].mean(), cif[harsh].mean()])
    years = " → ".join(str(tape.origination[group].iloc[0].year) for group in (calm, harsh))
    assert steps.parts.iloc[0].tolist()[:2] == [ECONOMY, years]
    assert gap.steps(HORIZON, most=0).parts["column"][0] == ECONOMY  # never among the others
    assert TERMS not in set(steps.parts["column"])


def test_partial_dependence_keeps_the_dates_or_moves_them(tape, starts, followed):
    rows, column = np.arange(4), tape.features.select_dtypes("number").columns[0]
    X, term = tape.features[:4], tape.term[:4]
    curves = partial_dependence(followed, tape, rows, column)
    cif = followed.predict_cif(X.assign(**{column: curves.grid.iloc[0]}), term, start=starts[:4])
    np.testing.assert_allclose(curves.cif[:, 0], cif)
    curves = partial_dependence(followed, tape, rows, ECONOMY)
    cif = followed.predict_cif(X, term, start=round(12 * (curves.grid.iloc[-1] - 1970)))
    np.testing.assert_allclose(curves.cif[:, -1], cif)
    undated = partial_dependence(followed, replace(tape, origination=None), rows, ECONOMY)
    np.testing.assert_allclose(undated.cif[:, 0], followed.predict_cif(X, term))


def test_it_is_never_a_reason_but_is_in_the_pd(tape, followed):
    new, rows = replace(tape, outcomes=None), np.arange(50)
    explained, coder = explain_rows(followed, new, rows), ReasonCoder.of(followed, tape.features)
    assert (explained.at(HORIZON)[1].argmax(axis=1) == len(coder.formats)).any()
    table = coder.riskiest_first(new, rows, explained, HORIZON).sort_index()
    assert ECONOMY not in loans_by_column(table) and (table["reason_1"] != "").all()
    cif = followed.predict_cif(tape.features[:50], tape.term[:50])
    np.testing.assert_allclose(table[f"pd_{HORIZON}m"], cif[:, 0, -1], atol=1e-7)
    few = replace(new, features=tape.features[:50], term=tape.term[:50], ids=tape.ids[:50])
    [(_, scored)] = reason_blocks(followed, few, coder, HORIZON, tape.features)
    pd.testing.assert_series_equal(scored["reason_1"], table["reason_1"])


def test_a_stored_sample_keeps_it(tape, followed, tmp_path, monkeypatch):
    rows, run = np.arange(0, len(tape), 900), SimpleNamespace(load_model=lambda name: followed)
    monkeypatch.setattr(jobs, "book_of", lambda run: tape)
    monkeypatch.setattr(jobs, "is_direct", lambda run, name: True)
    monkeypatch.setattr(jobs, "_held_out_sample", lambda run, size: (rows, ""))
    jobs._write_sample(run, "gbst", tmp_path, len(rows), loans_per_step=2)
    kept = jobs._finished_sample(tmp_path).contributions
    np.testing.assert_equal(vars(kept), vars(explain_rows(followed, tape, rows)))
