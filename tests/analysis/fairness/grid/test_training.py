import json
from dataclasses import replace

import numpy as np
import pytest

from gbst_core.analysis.fairness.ablation.steps import AblationStep
from gbst_core.analysis.fairness.charts import cost_chart, roc_chart
from gbst_core.analysis.fairness.grid import training
from gbst_core.analysis.fairness.grid.design import GridPlan, make_grid_split, make_target
from gbst_core.analysis.fairness.grid.training import preview_grid, run_grid
from gbst_core.errors import InputError
from tests.simulated.planted_disparity import young_book

STEPS = (AblationStep(), AblationStep(("gender",), ("gender",)), AblationStep(("age",), ("age",)))
QUICK = GridPlan(12, STEPS, ("logistic",), ("smote",), ("random",))


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    return young_book(tmp_path_factory.mktemp("grid"), 1500)


@pytest.mark.parametrize("balancer", ["smote", "bagging"])
@pytest.mark.slow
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
    assert np.array_equal(*(classifier.score(book.features) for classifier in fitted))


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


@pytest.mark.slow
def test_every_learner_learns_with_both_ways_of_balancing_and_states_its_sample(book, monkeypatch):
    monkeypatch.setitem(training.MAX_TRAINING_LOANS, "knn", 300)
    grid = run_grid(book, GridPlan(12, splits=("random",)))
    assert len(grid.results) == 10 and (grid.table()["auc"] > 0.6).all()
    assert "k-nearest neighbours is trained on a random sample of 300" in grid.all_notes()[-1]
    assert len(roc_chart(grid, "random", "smote", 0).data) == 5


def test_a_failure_is_reported_beside_the_other_results(book):
    steps = (AblationStep(), AblationStep(("gender",), ("gender", "vintage")), STEPS[2])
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
