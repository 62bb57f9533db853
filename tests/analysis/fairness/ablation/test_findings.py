import numpy as np
import pytest

from gbst_core.analysis.fairness.ablation.findings import gap_between, make_finding
from gbst_core.analysis.fairness.ablation.results import StepResult
from gbst_core.analysis.fairness.ablation.steps import AblationStep


def counted(loans, *approved):
    """Results with only the approvals of each group: the full model's, then a step's."""
    figure = {"value": 0.7, "change": 0, "change_low": -0.01, "change_high": 0.01, "p_value": 1}
    results = []
    for step, now in zip((AblationStep(), AblationStep(("age",), ("age",))), approved, strict=True):
        groups = [
            {
                "group": str(index),
                "loans": n,
                "approved": a,
                "gained": max(a - b, 0),
                "lost": max(b - a, 0),
            }
            for index, (n, a, b) in enumerate(zip(loans, now, approved[0], strict=True))
        ]
        results.append(StepResult(step, {"c_index": figure}, approvals={"age": groups}))
    return results


def test_chance_among_many_small_groups_is_no_disparity():
    random, loans = np.random.default_rng(0), [5, 12, 30, 60, 60, 100, 400, 900]
    draws = [random.binomial(loans, 0.8, (2, len(loans))) for _ in range(200)]
    assert np.mean([(d[0] / loans).min() / (d[0] / loans).max() < 0.8 for d in draws]) > 0.3
    verdicts = [make_finding(counted(loans, *draw), 0.8).disparity["age"].verdict for draw in draws]
    assert verdicts.count("none") >= 190


@pytest.mark.parametrize(
    ("loans", "before", "after", "verdict"),
    [
        ([200, 200], [145, 175], [152, 168], "unclear"),
        ([3600, 5400], [2730, 4470], [2810, 4390], "survives"),
        ([900, 900], [720, 720], [640, 800], "appears"),
        ([900, 900, 30], [720, 720, 5], [720, 720, 5], "small_group"),
    ],
)
def test_verdicts(loans, before, after, verdict):
    assert make_finding(counted(loans, before, after), 0.8).disparity["age"].verdict == verdict


def test_the_gaps_interval_is_newcombes():
    # From the ends of R's prop.test(56, 70) and prop.test(48, 80), squared and added.
    gap = gap_between({"approved": 48, "loans": 80}, {"approved": 56, "loans": 70}, 1.96)
    assert gap.size == pytest.approx((0.2, 0.0428, 0.3422), abs=1e-4)
