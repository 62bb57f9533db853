import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from imblearn import metrics as imbalanced
from sklearn import metrics

from gbst_core.analysis.fairness import jobs as fairness_jobs
from gbst_core.analysis.fairness.ablation.results import Step
from gbst_core.analysis.fairness.charts import cost_chart, roc_chart
from gbst_core.analysis.fairness.grid import training
from gbst_core.analysis.fairness.grid.design import (
    GridPlan,
    make_grid_split,
    make_target,
    suggest_grid_horizon,
)
from gbst_core.analysis.fairness.grid.results import measures, roc_points
from gbst_core.analysis.fairness.grid.training import preview_grid, run_grid
from gbst_core.errors import InputError
from gbst_core.metrics import auc_interval
from gbst_core.portfolio import read_portfolio
from gbst_core.workspace import open_project
from gbst_core.workspace.jobs import supervisor

STEPS = (Step(), Step(("gender",), ("gender",)), Step(("age",), ("age",)))
QUICK = GridPlan(12, STEPS, ("logistic",), ("smote",), ("random",))
HAZARD = {"male": 0.05, "female": 0.01}


def simulated(folder, loans, dated=True):
    """A young book, in which only gender matters and `vintage` tracks the month of issue."""
    random = np.random.default_rng(0)
    gender, age = random.choice(list(HAZARD), loans), random.integers(1, 25, loans)
    default = random.geometric(pd.Series(gender).map(HAZARD))
    table = pd.DataFrame(
        {
            "gender": gender,
            "age": random.integers(20, 70, loans),
            "vintage": random.normal(-age),
            "duration": np.minimum(default, age),
            "event": (default <= age).astype(int),
        }
    )
    table.to_csv(folder / "simulated.csv", index=False)
    book = read_portfolio(folder / "simulated.csv")
    issued = pd.Series((np.datetime64("2024-01") - age).astype("datetime64[ns]"))
    return replace(book, features=table.iloc[:, :3], origination=issued if dated else None)


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    return simulated(tmp_path_factory.mktemp("grid"), 1500)


def test_measures_equal_those_of_imbalanced_learn_and_scikit_learn():
    random = np.random.default_rng(0)
    truth, weights = random.random(900) < 0.2, random.integers(0, 4, 900)
    score = np.round(0.7 * random.random(900) + 0.25 * truth, 2)
    iba = imbalanced.make_index_balanced_accuracy()(imbalanced.geometric_mean_score)
    oracles = {
        "recall": metrics.recall_score,
        "precision": metrics.precision_score,
        "specificity": imbalanced.specificity_score,
        "f1": metrics.f1_score,
        "geometric_mean": imbalanced.geometric_mean_score,
        "iba": iba,
    }
    found = measures(truth, score, weights)
    # Rows are repeated, as imbalanced-learn counts true negatives without their weights.
    repeated = np.repeat(truth, weights), np.repeat(score > 0.5, weights)
    for name, oracle in oracles.items():
        expected = oracle(*repeated, average="binary")
        assert found[name] == pytest.approx(expected), name
    assert metrics.auc(*roc_points(truth, score, weights)) == pytest.approx(found["auc"], abs=1e-3)
    assert measures(truth, score * 0, weights)["precision"] is None


@pytest.mark.parametrize("dated", [True, False])
def test_a_young_book_gives_the_true_default_rate_and_no_power_to_the_vintage(tmp_path, dated):
    young = simulated(tmp_path, 20_000, dated)
    target = make_target(young, 12)
    rows, vintage = target.rows, young.features["vintage"].to_numpy()
    truth = np.mean([1 - (1 - hazard) ** 12 for hazard in HAZARD.values()])
    defaulted, weights = target.defaulted[rows], target.weights(rows)
    assert np.average(defaulted, weights=weights) == pytest.approx(truth, abs=0.012)
    assert target.defaulted[~target.unknown].mean() > truth + 0.05  # dropping only the censored
    assert sum(target.counts.values()) == 2 * len(young)
    assert (weights[target.unknown[rows]] == 0).all()
    auc = measures(defaulted, vintage[rows], weights)["auc"]
    assert auc == pytest.approx(auc_interval(target.outcomes[rows], vintage[rows], 12).value)
    if dated:
        assert target.counts["censored"] == 0 < target.counts["too_young"]
        assert auc == pytest.approx(0.5, abs=0.02)
    else:
        assert "weighted for censoring" in target.notes[-1]


def test_the_suggested_horizon_keeps_a_third_of_the_loans(book):
    assert [suggest_grid_horizon(book, months) for months in (24, 12, 5)] == [12, 12, 5]


def test_each_window_is_trained_on_all_earlier_months_and_no_others(book):
    target = make_target(book, 12)
    split = make_grid_split(target, "time", 3, 0)
    assert len(split.windows) == 3 and len(set(split.test)) == len(split.test)
    for train, test in split.windows:
        earlier = target.issued[target.rows] < target.issued[test].min()
        assert np.array_equal(train, target.rows[earlier])


@pytest.mark.parametrize("balancer", ["smote", "bagging"])
def test_held_out_loans_never_reach_encoding_balancing_or_tuning(book, balancer, monkeypatch):
    learn, seen = training.Encoder.learn, []
    monkeypatch.setattr(training.Encoder, "learn", lambda x: seen.append(x) or learn(x))
    plan = replace(QUICK, steps=STEPS[:1], balancers=(balancer,), tune=True)
    ((train, test),) = make_grid_split(make_target(book, 12), "random", 1, 0).windows
    fit, fitted = training.fit_classifier, []
    monkeypatch.setattr(training, "fit_classifier", lambda *a: fitted.append(fit(*a)) or fitted[-1])
    run_grid(book, plan)
    assert len(seen) == 3 * 3 + 1 and all(set(rows.index) <= set(train) for rows in seen)
    assert all(len(rows) < 0.7 * len(train) for rows in seen[:-1])
    spoiled = book.features.copy()
    spoiled.loc[test, ["gender", "age", "vintage"]] = "unheard of", 999, np.nan
    run_grid(replace(book, features=spoiled), plan)
    assert np.array_equal(*(each.score(book.features) for each in fitted))


def test_drawing_by_weight_repeats_loans_in_proportion():
    defaulted = np.arange(8) < 4
    weights = np.array([2, 2, 2, 2, 3, 1, 1e-9, 1e-9])
    drawn = training.draw_by_weight(defaulted, weights, 0)
    assert drawn.tolist() == [0, 1, 2, 3, 4, 4, 4, 5]


def test_the_column_that_matters_has_a_cost_and_another_has_none(book):
    grid = run_grid(book, QUICK)
    _, gender, age = grid.table().to_dict("records")
    assert gender["auc_change"] < -0.1 and gender["p_value"] < 0.05 < age["p_value"]
    assert "1 fall" in grid.summary()[1] and "No change" in grid.summary()[2]
    assert [text.endswith("*)") for text in cost_chart(grid, "random").data[1].text] == [0, 1, 0]
    assert GridPlan.from_dict(json.loads(json.dumps(grid.to_dict(), allow_nan=False))["plan"]) == (
        QUICK
    )


def test_every_learner_learns_with_both_ways_of_balancing_and_states_its_sample(book, monkeypatch):
    monkeypatch.setitem(training.MAX_TRAINING_LOANS, "knn", 300)
    grid = run_grid(book, GridPlan(12, splits=("random",)))
    assert len(grid.results) == 10 and (grid.table()["auc"] > 0.6).all()
    assert "k-nearest neighbours is trained on a random sample of 300" in grid.all_notes()[-1]
    assert len(roc_chart(grid, "random", "smote", 0).data) == 5


def test_a_failure_is_reported_beside_the_other_results(book):
    steps = (Step(), Step(("gender",), ("gender", "vintage")), STEPS[2])
    grid = run_grid(
        replace(book, features=book.features.assign(age=40)), replace(QUICK, steps=steps)
    )
    assert [bool(result.error) for result in grid.results] == [False, True, False]
    assert "1 configuration failed" in grid.summary()[0]
    assert "failed" in cost_chart(grid, "random").data[1].text


def test_without_dates_only_the_random_half_runs(book):
    undated = replace(book, origination=None)
    assert len(preview_grid(book, GridPlan(12, (*STEPS, STEPS[1]))).plan.cells()) == 80
    preview = preview_grid(undated, GridPlan(12))
    assert preview.plan.splits == ("random",) and "origination dates" in preview.notes[-1]
    with pytest.raises(InputError, match="origination dates"):
        preview_grid(undated, GridPlan(12, splits=("time",)))


@pytest.mark.parametrize(
    "bad", [{"learners": ()}, {"balancers": ("x",)}, {"steps": STEPS[1:]}, {"windows": 0}]
)
def test_a_bad_plan_is_refused(bad):
    with pytest.raises(InputError):
        replace(QUICK, **bad)


def test_a_stopped_job_resumes_to_the_same_results(tmp_path, monkeypatch):
    monkeypatch.setattr(supervisor, "start", lambda job: None)
    simulated(tmp_path, 900)
    project = open_project(tmp_path / "workspace")
    portfolio = project.read(project.add_upload("simulated.csv", tmp_path / "simulated.csv"))
    job, reports = fairness_jobs.start_grid(project, portfolio, QUICK), []

    def stop(progress):
        if progress.fraction > 0.5:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        fairness_jobs._run_grid(job, portfolio, stop)
    assert "2 of 3" in fairness_jobs.stored_grid(job).summary()[0]
    fairness_jobs._run_grid(job, portfolio, reports.append)
    # The full model is fitted again, for the paired change; the finished step is not.
    assert [report.message[:6] for report in reports] == ["1 of 3", "3 of 3"]
    assert fairness_jobs.stored_grid(job) == run_grid(portfolio.load(), QUICK)
