"""Protocols, tuning, validation and fairness on snapshots, which overlap within a borrower."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from data_samples.generate import simulate_history
from gbst_core import InputError
from gbst_core.analysis.fairness.disparity import disparity
from gbst_core.analysis.fairness.grid.design import make_grid_split, make_target
from gbst_core.analysis.fairness.proxies import find_proxies
from gbst_core.analysis.protocols.folds import Protocol, make_folds, plan_folds
from gbst_core.analysis.tuning.search import deal_folds
from gbst_core.analysis.validation import jobs, statistics, tables
from gbst_core.analysis.validation.grades import Scale
from gbst_core.analysis.validation.recent_months import recent_months
from gbst_core.analysis.validation.sample import ValidationSample
from gbst_core.comparison.plan import Plan
from gbst_core.comparison.split import make_split
from gbst_core.outcomes import as_outcomes
from gbst_core.report.standard_analysis import TRAINING, train
from tests.simulated.histories import history_of, snapshots_of


def test_random_folds_and_draws_take_whole_borrowers():
    book = snapshots_of()
    protocols = Protocol("kfold", 3), Protocol("bootstrap", 2)
    pairs = [(s.train, s.test) for p in protocols for _, s in make_folds(book, Plan(12), p)]
    tuning = deal_folds(book.outcomes, 12, 3, 0)
    pairs += [
        (tuning > 0, tuning == 0),
        *make_grid_split(make_target(book, 12), "random", 1, 0).windows,
    ]
    assert len(pairs) == 7
    for learned, tested in pairs:
        assert not set(book.groups[learned]) & set(book.groups[tested])


def test_windows_learn_nothing_of_the_months_that_they_test():
    book = snapshots_of()
    month = book.origination.to_numpy().astype("datetime64[M]")
    for _, split in make_folds(book, Plan(12), Protocol("expanding", 3)):
        known = month[split.train] + as_outcomes(split.training_outcomes(book)).last_month
        assert known.max() < month[split.test].min()
    for learned, tested in make_grid_split(make_target(book, 12), "time", 2, 0).windows:
        assert month[learned].max() + 12 < month[tested].min()
    with pytest.raises(InputError, match="later snapshots of the very loans"):
        plan_folds(book, Plan(12), Protocol("paper", 3))


def test_copies_of_a_row_do_not_sharpen_validation_or_fairness():
    random = np.random.default_rng(0)
    pds, arm = random.uniform(0.05, 0.4, (1500, 1)), random.integers(2, size=1500)
    y = pd.DataFrame({"duration": 1, "event": random.random(1500) < 1.1 * pds[:, 0]})
    scale, rows = Scale.quantiles(pds[:, 0], 5, 1), np.arange(6000) % 1500

    def figures(outcomes, rows):
        sample = ValidationSample(y[[]], as_outcomes(outcomes), None, None, pds[rows])
        grades = statistics.grade_table(sample, scale, 1)
        fit = statistics.fit_row(sample, scale, grades, 1)
        _, low, high = disparity(outcomes, pds[rows], arm[rows], resamples=500).measures[
            "adverse_impact_ratio"
        ]
        return [
            *grades["jeffreys"],
            fit["chi_square"],
            fit["intercept_se"],
            fit["slope_se"],
            high - low,
        ]

    copies = figures(y.iloc[rows].assign(borrower=rows), rows)
    assert copies == pytest.approx(figures(y, np.arange(1500)), rel=0.1)


def test_a_column_that_only_tells_borrowers_apart_is_no_proxy():
    random, borrower = np.random.default_rng(0), np.arange(4000) % 200
    features = pd.DataFrame({"income": random.random(200)[borrower]})
    gender = pd.Categorical(random.choice(["F", "M"], 200)[borrower])
    parts = features, gender, np.arange(2000), np.arange(2000, 4000), "gender"
    assert find_proxies(*parts).strength == "Strong"
    assert find_proxies(*parts, borrowers=borrower).strength == "None"


def test_the_calendar_counts_each_default_once():
    history = history_of()
    table = recent_months(snapshots_of()).table.set_index("month")
    first = history.rows.query("state == 4").groupby("loan").first().query("age < term")
    reported = first["month"].map(history.clock.label).value_counts()
    assert table["defaults"].sum() == pytest.approx(reported.reindex(table.index).sum(), rel=0.1)


@pytest.mark.slow
def test_a_later_history_is_validated_on_the_months_that_training_did_not_see(project, tmp_path):
    rows = simulate_history(1000, 2).drop(columns=["state", "age"])
    rows[rows["report_date"] < "2024"].to_csv(early := tmp_path / "early.csv", index=False)
    rows.to_csv(late := tmp_path / "late.csv", index=False)
    stored = project.read(project.add_upload(early.name, early), {"behavioural": True})
    plan = Plan(6, {"cox": {}}, first_test_month="2023-04")
    train(run := TRAINING.load(TRAINING.add(stored, plan)))
    held_out = jobs.validate(run)
    assert f"{len(make_split(stored.load(), plan).test):,} snapshots" in held_out.description
    assert {"Report period", "Snapshots"} <= set(tables.vintage_rows(jobs.stored(run)))

    upload = project.add_upload(late.name, late)
    source = jobs.ValidationSource(jobs.add_tape(run, upload).id)
    later = jobs.loans_of(run, "cox", source)
    dates = later.book.origination
    assert set(np.flatnonzero(dates >= "2023-03-31")) <= set(later.rows)
    assert (dates[later.rows] < "2023-03-31").mean() < 0.01
    fit = jobs.validate(run, jobs.recalibrate(run, "cox", 6, source), source).fit_at(6)
    assert fit["expected"] == pytest.approx(fit["defaults"])

    without = project.read(upload, replace(stored.mapping, as_of=None, exclude=("balance",)))
    read_again = jobs.loans_of(run, "cox", jobs.ValidationSource(without.id)).book
    assert read_again.features["balance"].equals(later.book.features["balance"])
    with pytest.raises(InputError, match="read as a history of snapshots"):
        jobs.validate(
            run, "cox", jobs.ValidationSource(project.read(upload, {"behavioural": False}).id)
        )
