"""A behavioural model in use: its curves count from each loan's latest row, whatever its age."""

import json
from types import SimpleNamespace

import numpy as np
import openpyxl
import pandas as pd
import pytest

from data_samples.generate import simulate_history, true_next_pd
from gbst_core import GBST, InputError, read_history, read_portfolio
from gbst_core.analysis.expected_loss import Settings, expected_loss, read_loans
from gbst_core.analysis.explain.shap import find_loan, name_row
from gbst_core.analysis.registry import ANALYSES
from gbst_core.analysis.scenarios import Change, Condition, Multiplier, Scenario, scenario_hazards
from gbst_core.analysis.scenarios.impact import Baseline
from gbst_core.analysis.scenarios.projection import TERM, YEAR, changed_loans
from gbst_core.analysis.scoring.on_book import read_to_score_today
from gbst_core.analysis.validation.grades import Scale, scale_json
from gbst_core.analysis.what_if.borrower import MISSED, BorrowerWhatIf, explain_change
from gbst_core.cli import main
from gbst_core.comparison.plan import Plan
from gbst_core.models.reading import remember_reading
from gbst_core.portfolio.history.summaries import NAMES, miss_payments
from gbst_core.portfolio.latest_loans import LatestLoans
from gbst_core.report import standard_analysis
from gbst_core.workspace import Run

pytestmark = pytest.mark.slow
HORIZON, AS_OF = 15, "2023-09-30"


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    """A simulated history with its truth, and a model that was trained on it."""
    folder, truth = tmp_path_factory.mktemp("behavioural"), simulate_history(2500, 7)
    rows = truth.drop(columns=["state", "age"]).iloc[::-1]  # so that file order is not id order
    rows.to_csv(path := folder / "history.csv", index=False)
    history = read_history(path)
    book = history.snapshots(limit=12_000)
    model = GBST(horizon=HORIZON, n_estimators=40, learning_rate=0.2, n_jobs=1)
    remember_reading(model.fit(book.features, book.outcomes), book)
    model.save(saved := folder / "model.gbst")
    last = truth.groupby("loan_id").last()
    is_open = (last["report_date"] == truth["report_date"].max()) & (last["status"] == "Open")
    today = last[is_open & (last["days_past_due"] < 90)]
    return SimpleNamespace(**locals())


def run(command, world, tmp_path, rows=None, *flags):
    path, output = world.path, tmp_path / f"{command}.csv"
    if rows is not None:
        rows.to_csv(path := tmp_path / "rows.csv", index=False)
    assert not main([command, *map(str, (world.saved, path, "-o", output, *flags))])
    return pd.read_csv(output, index_col="id")


def latest(world, ids):
    book = world.history.latest(world.model.feature_names_in_)
    return book.take(pd.Index(book.ids).get_indexer(ids))


def test_scores_grades_and_reasons_are_those_of_each_open_loans_latest_row(world, tmp_path):
    (grades := tmp_path / "grades.json").write_text(
        scale_json(Scale(("A", "B"), (0.1, 1.0), 12, "master"))
    )
    scores = run("score", world, tmp_path, None, "--reasons", "--grades", grades)
    assert scores.index.tolist() == world.rows["loan_id"].unique().tolist()
    for column in ("pd_next_12m", "grade"):
        assert set(scores[column].dropna().index) == set(world.today.index)
    assert scores["reason_1"].drop(world.today.index).isna().all()
    cured = world.truth.loc[world.truth["days_past_due"] >= 90, "loan_id"]
    assert cured.isin(world.today.index).any()

    within_term = world.today.query("age < term_months").index
    now = latest(world, within_term)
    curves = world.model.predict_cif(now.features, now.term)[:, 0]
    ours = scores.loc[within_term]
    np.testing.assert_allclose(ours[["pd_next_12m", "pd_next_15m"]], curves[:, [11, 14]], atol=1e-6)
    assert ((ours["grade"] == "B") == (curves[:, 11] > 0.1)).all()
    very_late = scores.loc[world.today.query("days_past_due > 60").index, "reason_1"]
    assert very_late.str.contains("ays past due").mean() > 0.8

    first = np.flatnonzero(~world.history.rows["loan"].duplicated())
    then = world.history.at(first, world.model.feature_names_in_)
    expected = world.model.predict_cif(then.features, then.term)[:, 0, 11]
    np.testing.assert_allclose(scores.loc[then.ids, "pd_12m"], expected, atol=1e-6)


@pytest.mark.parametrize("as_of", [AS_OF, "2023-10-15"])
def test_rows_after_the_as_of_date_change_no_score(world, tmp_path, as_of):
    rows = world.rows[world.rows["loan_id"] < "SIM-H00300"]
    later = rows["report_date"] > AS_OF
    changed = rows.assign(days_past_due=rows["days_past_due"].mask(later, 75))
    changed = changed.assign(balance=changed["balance"].mask(later, 1))
    cut = run("score", world, tmp_path, rows[~later])
    assert cut["pd_next_12m"].count() > 50
    pd.testing.assert_frame_equal(run("score", world, tmp_path, changed, "--as-of", as_of), cut)


def test_one_month_is_scored_with_a_warning_and_a_loan_that_left_is_not(world, tmp_path, capsys):
    dates = world.rows["report_date"]
    scores = run("score", world, tmp_path, world.rows[dates == dates.max()])
    assert scores["pd_next_12m"].count() == len(world.today)
    assert "only 1 month of any loan's past" in " ".join(capsys.readouterr().err.split())
    gone = world.today.query("3 < age < term_months").index[0]
    rows = world.rows[(dates != dates.max()) | (world.rows["loan_id"] != gone)]
    assert np.isnan(run("score", world, tmp_path, rows).loc[gone, "pd_next_12m"])


@pytest.mark.parametrize("theirs", [["credit_score"], ["credit_score", "origination_date"]])
def test_missing_applicants_are_asked_for_and_then_joined(world, tmp_path, theirs):
    rows = world.rows[world.rows["loan_id"] < "SIM-H00200"]
    whole = run("score", world, tmp_path, rows)
    applicants = tmp_path / "applicants.csv"
    rows[["loan_id", *theirs]].drop_duplicates().to_csv(applicants, index=False)
    joined = run("score", world, tmp_path, rows.drop(columns=theirs), "--applicants", applicants)
    pd.testing.assert_frame_equal(joined, whole)
    with pytest.raises(InputError, match="--applicants"):
        read_to_score_today(world.model, tmp_path / "rows.csv")


def test_a_mapping_that_is_not_behavioural_cannot_shift_the_curves(world, tmp_path):
    rows = world.rows[world.rows["loan_id"] < "SIM-H00200"]
    mapping = tmp_path / "mapping.json"
    mapping.write_text(json.dumps(world.book.mapping.replace(behavioural=False).to_dict()))
    for command in ("score", "ecl"):
        given = run(command, world, tmp_path, rows, "--mapping", mapping)
        pd.testing.assert_frame_equal(given, run(command, world, tmp_path, rows))
    with pytest.raises(InputError, match="takes the snapshots"):
        scenario_hazards(world.model, read_portfolio(tmp_path / "rows.csv"), Scenario())


def test_a_late_loans_provision_is_the_sum_worked_by_hand(world, tmp_path, capsys):
    late = world.today.query("days_past_due > 30 and term_months - age > 20 and age > 5").iloc[0]
    flags = "--lgd", "0.6", "--worked-loan", late.name, "--workbook", tmp_path / "ecl.xlsx"
    losses = run("ecl", world, tmp_path, None, *flags)
    now, left = latest(world, [late.name]), late["term_months"] - late["age"]
    chances = world.model.monthly_chances(now.features, now.term)[0]
    rate, owed = late["interest_rate"] / 1200, late["balance"]
    instalment = owed * rate / (1 - (1 + rate) ** -left)
    on_book, by_month = 1.0, []
    for month in range(left):
        default, prepay = chances[:, month] if month < HORIZON else chances[:, -6:].mean(axis=1)
        by_month.append(on_book * default * 0.6 * owed / (1 + rate) ** (month + 1))
        on_book *= (1 - default) * (1 - prepay)
        if month >= 3:  # a default follows three months without a payment
            owed = owed * (1 + rate) - instalment
    loan = losses.loc[late.name]
    assert (loan["stage"], loan["months_on_book"], loan["months_left"]) == (2, late["age"], left)
    assert loan["vintage"] == int(late["origination_date"][:4])
    assert loan["provision"] == pytest.approx(sum(by_month), abs=0.01)
    assert loan["extrapolated"] == pytest.approx(sum(by_month[HORIZON:]), abs=0.01)
    sources = [cell.value for cell in openpyxl.load_workbook(flags[-1])["Months 1"]["J"][12:]]
    assert sources == ["Model"] * HORIZON + ["Extrapolation"] * (left - HORIZON)
    said = " ".join("".join(capsys.readouterr()).split())
    assert "Past 15 months ahead" in said and "does not see arrears" not in said

    scores, running = run("score", world, tmp_path), losses.query("stage < 3")
    assert set(running.index) == set(world.today.index)
    np.testing.assert_allclose(running["pd_12m"], scores.loc[running.index, "pd_next_12m"])


def test_a_loan_that_is_late_at_its_term_keeps_its_risk(world, tmp_path):
    loan = world.today.query("30 < days_past_due < 60 and age > 5").iloc[0]
    rows = world.rows[world.rows["loan_id"] == loan.name].assign(term_months=loan["age"])
    assert run("ecl", world, tmp_path, rows).loc[loan.name, "months_left"] == 12
    assert run("score", world, tmp_path, rows).loc[loan.name, "pd_next_12m"] > 0.2


def test_predicted_defaults_are_near_the_truth(world):
    blocks, settings = [], Settings(lgd=0.5)
    current = read_loans(world.model, world.path, settings)
    expected_loss(world.model, current, settings, blocks.append)
    today = world.today.query("term_months - age >= 12")
    ours = pd.concat(blocks).set_index("id").loc[today.index, "pd_12m"].to_numpy()
    truth = true_next_pd(today, today["state"].to_numpy(), today["age"].to_numpy(), 12)
    late = today["state"].to_numpy() > 0
    assert ours.sum() == pytest.approx(truth.sum(), rel=0.1)
    assert ours[late].sum() == pytest.approx(truth[late].sum(), rel=0.1)


def test_the_standard_analysis_says_why_a_history_without_balances_has_no_loss(
    world, project, tmp_path
):
    rows = world.rows[world.rows["loan_id"] < "SIM-H00400"].drop(columns=["balance", "loan_amount"])
    rows.to_csv(path := tmp_path / "rows.csv", index=False)
    stored = project.read(project.add_upload(path.name, path), {"behavioural": True})
    plan = Plan(6, {"gbst": {"n_estimators": 2}})
    trained = Run(standard_analysis.TRAINING.add(stored, plan).folder)
    standard_analysis.train(trained)
    standard_analysis.analyse(trained, only=[ANALYSES["expected_loss"].section])
    status = standard_analysis.statuses(trained)["expected_loss"]
    assert status.state == "not possible" and "current balance" in status.why_not


@pytest.fixture(scope="module")
def loans(world):
    return LatestLoans.read(world.path, world.book)


def test_scenarios_start_from_the_open_loans_as_they_stand(world, loans):
    model, book = world.model, loans.open
    assert set(book.ids) == set(world.today.index)
    curves, age = model.predict_cif(book.features, book.term), world.today.loc[book.ids, "age"]
    np.testing.assert_allclose(
        scenario_hazards(model, book, Scenario(), age=age, cumulative=True), curves
    )
    baseline = Baseline(model, world.book, today=book)
    np.testing.assert_allclose(baseline.result.curves, curves.mean(axis=0))

    young = Scenario(multipliers=(Multiplier("default", 2, last=12, clock="on_book"),))
    raised = baseline.evaluate(young).loan_pd > baseline.result.loan_pd + 1e-12
    assert (raised == (age < 12)).all()
    segment = Scenario(segment=(Condition(YEAR, None, 2023, 2023), Condition(TERM, None, 36, 36)))
    facts = world.today.loc[book.ids]
    wanted = facts["origination_date"].str.startswith("2023") & (facts["term_months"] == 36)
    assert wanted.any() and (changed_loans(model, book, segment).in_segment == wanted).all()
    for column in ("term_months", "worst_arrears_6m"):
        with pytest.raises(InputError, match="none can change alone"):
            baseline.evaluate(Scenario(changes=(Change(column, "shift", 12),)))


def test_a_borrower_misses_payments_short_of_default(world, loans):
    train = np.arange(len(world.book))
    what_if = BorrowerWhatIf(world.model, loans.joined, train, loans.open_rows)
    assert what_if.typical.row in loans.open_rows
    assert not {*NAMES, "term_months", TERM} & set(what_if.columns)
    sound = world.today.query("days_past_due == 0 and term_months - age > 15").index[0]
    borrower, now = what_if.loan(sound), latest(world, [sound])
    pds = what_if.curves(borrower, {MISSED: [0, 1, 2]}, 3)[:, 0, -1]
    by_hand = [world.model.predict(miss_payments(now.features, n), now.term)[0] for n in range(3)]
    np.testing.assert_allclose(pds, by_hand)
    assert pds[0] < pds[1] < pds[2]
    change = explain_change(what_if, borrower, {MISSED: 2, "credit_score": 550})
    np.testing.assert_allclose(change.shares.sum(axis=0), change.after - change.before, atol=1e-12)
    assert what_if.summaries(borrower, 2)[["arrears_days", "months_since_late"]].tolist() == [60, 0]

    late = what_if.loan(world.today.query("30 < days_past_due < 60").index[0])
    assert what_if.most_missed(late) == 1
    with pytest.raises(InputError, match="from 0 to 1"):
        explain_change(what_if, late, {MISSED: 2})


def test_an_id_finds_the_latest_snapshot_though_the_sample_lacks_it(world, loans):
    rows = world.truth.query("status == 'Open' and days_past_due < 90")
    dates = rows.groupby("loan_id")["report_date"].max().iloc[:60]
    found = [name_row(loans.joined, find_loan(loans.joined, loan)) for loan in dates.index]
    assert found == [f"Loan {loan} at {date[:7]}" for loan, date in dates.items()]


def test_a_loan_is_staged_against_what_its_first_row_expected_and_after_a_cure(world, tmp_path):
    losses = run("ecl", world, tmp_path, None, "--lgd", "0.5").loc[world.today.index]
    late = world.truth[world.truth["days_past_due"] >= 30].groupby("loan_id")["report_date"].max()
    cured = world.today.index.isin(late.index[late >= "2024-09"]) & (losses["days_past_due"] <= 30)
    assert losses["stage_reason"][cured].isin(["Probation", "Past the term"]).mean() > 0.9
    assert (losses["stage_reason"][~cured] != "Probation").all()

    # The truth says whose risk has risen: those who have missed a payment, and few others.
    slipped, is_clean = world.today["state"] == 1, world.today["state"] == -6
    assert (losses["stage"][slipped] == 2).mean() > 0.6
    assert (losses["stage_reason"][is_clean] == "Rise in PD").mean() < 0.03
