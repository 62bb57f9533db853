from gbst_core.analysis.fairness.alternatives.recipes import AlternativeRecipe
from gbst_core.analysis.fairness.alternatives.results import (
    Alternatives,
    AlternativesConfig,
    AlternativeTrial,
    Confirmation,
)


def test_the_frontier_the_bound_and_the_words():
    points = [(0.70, 0.70), (0.70, 0.72), (0.695, 0.80), (0.69, 0.75), (0.60, 0.99)]
    trials = [
        AlternativeTrial(AlternativeRecipe([f"c{index}"]) if index else None, *point)
        for index, point in enumerate(points)
    ]
    search = Alternatives(
        AlternativesConfig("cox", "gender"), [AlternativeRecipe()] * 4, [], trials
    )
    assert (search.frontier, search.shortlist, search.tested) == ([4, 2, 1], [2, 1], [2, 1, 4])

    def verdict(ratio_low, c_change):
        ratio = {"before": 0.7, "after": 0.75, "change": 0.05, "low": ratio_low, "high": 0.1}
        c_index = ratio | {"change": c_change, "low": c_change}
        return search.verdict(Confirmation(2, {"ratio": ratio, "c_index": c_index}))

    assert "The gain is confirmed." in verdict(0.01, 0.0)
    assert "is not confirmed" in verdict(-0.01, 0.0) and "is not confirmed" in verdict(None, 0.0)
    assert "costs more C-index" in verdict(0.01, -0.02)
