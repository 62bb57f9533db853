"""The watch list, from the command and in the standard analysis."""

import json

import numpy as np
import pandas as pd
import pytest

from gbst_core import GBST, make_model, read_history
from gbst_core.analysis.roll_rates import commentary, jobs
from gbst_core.analysis.roll_rates.measure import measure
from gbst_core.analysis.roll_rates.watch import watch_by_model
from gbst_core.cli import main
from gbst_core.comparison.plan import Plan
from gbst_core.models.reading import remember_reading
from gbst_core.portfolio.history.rows import STATES
from gbst_core.portfolio.history.summaries import DIRECTIONS
from gbst_core.render.blocks import Chart
from gbst_core.render.svg.figure import to_svg
from gbst_core.report import checklist, standard_analysis
from gbst_core.report.document import build_report
from gbst_core.workspace import Run
from tests.analysis.explain.books import economy_of


@pytest.fixture(scope="module")
def history(tape_path):
    return read_history(tape_path)


@pytest.fixture(scope="module")
def model(history):
    book = history.snapshots()
    model = GBST(horizon=12, n_estimators=20).fit(book.features, book.outcomes)
    remember_reading(model, book)
    return model


def train(stored, name, **settings):
    run = Run(standard_analysis.TRAINING.add(stored, Plan(12, {name: settings})).folder)
    standard_analysis.train(run)
    return run


def test_without_a_model_it_lists_the_loans_that_changed_bucket(tape, history):
    rows = tape.drop_duplicates()
    rows = rows[rows.groupby("loan_id")["days_past_due"].transform("max") < 90]
    rows = rows.assign(before=rows.groupby("loan_id")["days_past_due"].shift())
    today = rows.query("report_date == '2024-12-31' and days_past_due > before").set_index(
        "loan_id"
    )
    watch = measure(history).watch
    assert (
        set(watch.loans["id"]) == set(today.index) and watch.loans["rise"].is_monotonic_decreasing
    )
    loan = today.loc[watch.loans["id"][0]]
    reason = f"Arrears rose from {loan['before']:.0f} to {loan['days_past_due']} days"
    assert watch.loans["reason_1"][0] == reason
    assert "With no behavioural model" in commentary.watched(watch)


def test_a_models_list_is_the_rise_in_its_pd_with_the_change_in_shapley_values(history, model):
    def scored(past):
        book = past.latest(model.feature_names_in_)
        base, values = model.contributions(book.features, [12], term=book.term).at(12)
        table = pd.DataFrame(values, book.ids, model.feature_names_in_)
        return table.assign(pd=base + values.sum(axis=1))

    watch = watch_by_model(history, model, "GBST")
    change = scored(history) - scored(history.until("2024-11"))
    today = history.rows[history.rows["at_risk"] & (history.rows["month"] == 659)]
    rises = change["pd"][history.ids[today["loan"]]].nlargest(10)
    assert watch.loans["id"][:10].tolist() == rises.index.tolist()
    np.testing.assert_allclose(watch.loans["rise"][:10], rises, atol=1e-6)
    first = watch.loans.iloc[0]
    assert first["reason_1"].startswith("Arrears rose from")
    assert first["reason_1_pd"] == pytest.approx(change.loc[first["id"], list(DIRECTIONS)].sum())
    assert not watch.loans.filter(regex=r"reason_\d$").stack().str.contains("Credit score").any()


def test_the_command(tape, model, tmp_path, capsys):
    tape.assign(loan_id="=" + tape["loan_id"]).to_csv(path := tmp_path / "tape.csv", index=False)
    model.save(tmp_path / "model.gbst")
    flags = ["--by", "education", "--model", tmp_path / "model.gbst", "-o", tmp_path / "watch.csv"]
    assert main(["rolls", str(path), "--json", *map(str, flags)]) == 0
    found = json.loads(capsys.readouterr().out)
    assert {state: tuple(row) for state, row in found["counts"].items()} == dict.fromkeys(
        STATES, STATES
    )
    assert "University" in {row["segment"] for row in found["by_segment"]}
    assert found["watch"]["model"] == "model.gbst"
    assert pd.read_csv(tmp_path / "watch.csv")["id"][0] == "'" + found["watch"]["loans"][0]["id"]
    assert main(["rolls", str(path), "--by", "gender"]) == 0
    assert "Rates per month, by gender" in capsys.readouterr().out


def test_the_command_refuses_what_is_no_history_or_no_behavioural_model(
    tape_path, tmp_path, capsys
):
    assert main(["rolls", "data_samples/simulated_loan_tape.csv.gz"]) == 2
    assert "a row for each loan and report date" in capsys.readouterr().err
    outcomes = {"duration": [1, 2, 2, 2], "event": [1, 1, 0, 0]}
    make_model("reference", 2).fit([[0]] * 4, outcomes).save(tmp_path / "model.gbst")
    assert main(["rolls", str(tape_path), "--model", str(tmp_path / "model.gbst")]) == 2
    assert "gbst train --behavioural" in capsys.readouterr().err


@pytest.mark.slow
def test_the_standard_analysis_completes_the_section(project, tape_path):
    upload = project.add_upload(tape_path.name, tape_path)
    run = train(project.read(upload, {"behavioural": True}), "gbst", n_estimators=10)
    before = checklist.fingerprint(run)
    assert standard_analysis.statuses(run)["rolls"].state == "to do"
    standard_analysis.analyse(run, only=["roll_rates"])
    assert standard_analysis.statuses(run)["rolls"].state == "done"
    assert checklist.fingerprint(run) != before
    assert jobs.WATCH.load(jobs.finished_jobs(run)[1]).model == run.result("gbst").label
    summary, section = build_report(run, ["roll_rates"])[0].sections
    assert "fall behind" in str(summary.blocks)
    figures = [block.figure for block in section.blocks if isinstance(block, Chart)]
    assert "60-89 days" in to_svg(figures[0]) and all(map(to_svg, figures))


def test_an_ordinary_portfolio_hears_nothing_of_roll_rates(stored):
    run = train(stored, "reference")
    assert "rolls" not in standard_analysis.statuses(run)
    assert "roll_rates" not in [section.key for section in checklist.sections(run)]
    assert jobs.STEP.fingerprint(run) == {}
    assert "Roll rates" not in str(build_report(run, [])[0].sections)


def test_the_economy_is_held_still_and_is_no_reason(history, model):
    followed = model.following(economy_of(659))
    watch = watch_by_model(history, followed, "GBST")
    book = history.latest(model.feature_names_in_)
    today = pd.Series(followed.predict_cif(book.features, book.term)[:, 0, 11], book.ids)
    np.testing.assert_allclose(watch.loans["pd"], today[watch.loans["id"]], atol=1e-6)
    assert watch.loans["reason_1"][0].startswith("Arrears rose from")
    assert not watch.loans.filter(regex=r"reason_\d$").stack().str.contains("economy").any()
    assert "each rise is the loan's own" in watch.notes[-1]
