import numpy as np
import pytest

from gbst_core.analysis.fairness.ablation.steps import AblationStep
from gbst_core.analysis.fairness.grid.design import (
    GridPlan,
    make_grid_split,
    make_target,
    suggest_grid_horizon,
)
from gbst_core.analysis.fairness.grid.results import classifier_measures
from gbst_core.errors import InputError
from gbst_core.metrics import auc_interval
from tests.simulated.planted_disparity import HAZARD, young_book


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    return young_book(tmp_path_factory.mktemp("grid"), 1500)


@pytest.mark.parametrize("dated", [True, False])
def test_a_young_book_gives_the_true_default_rate_and_no_power_to_the_vintage(tmp_path, dated):
    young = young_book(tmp_path, 20_000, dated)
    target = make_target(young, 12)
    rows, vintage = target.rows, young.features["vintage"].to_numpy()
    truth = np.mean([1 - (1 - hazard) ** 12 for hazard in HAZARD.values()])
    defaulted, weights = target.defaulted[rows], target.weights(rows)
    assert np.average(defaulted, weights=weights) == pytest.approx(truth, abs=0.012)
    assert target.defaulted[~target.unknown].mean() > truth + 0.05  # dropping only the censored
    assert sum(target.counts.values()) == 2 * len(young)
    assert (weights[target.unknown[rows]] == 0).all()
    auc = classifier_measures(defaulted, vintage[rows], weights)["auc"]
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


@pytest.mark.parametrize(
    "bad",
    [
        {"learners": ()},
        {"balancers": ("x",)},
        {"steps": (AblationStep(("age",), ("age",)),)},
        {"windows": 0},
    ],
)
def test_a_bad_plan_is_refused(bad):
    with pytest.raises(InputError):
        GridPlan(12, **bad)
