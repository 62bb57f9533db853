"""Everything that a report is written from, and what a section gives back."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

from gbst_core.analysis.validation.observed_expected import censored_share
from gbst_core.comparison.held_out import HeldOut
from gbst_core.outcomes import CAUSES
from gbst_core.render.style import Look, model_looks

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd

    from gbst_core.analysis.expected_loss.results import Result
    from gbst_core.analysis.explain.shap import Explained
    from gbst_core.analysis.fairness.ablation.study import Ablation
    from gbst_core.analysis.fairness.attributes import Attributes
    from gbst_core.analysis.protocols.evaluation import Evaluation
    from gbst_core.analysis.scenarios.definition import Scenario
    from gbst_core.analysis.validation.validate import Validation
    from gbst_core.comparison.leakage import Leakage
    from gbst_core.comparison.plan import Plan
    from gbst_core.comparison.results import ModelResult
    from gbst_core.comparison.split import Split
    from gbst_core.models.base import LifetimeModel
    from gbst_core.portfolio import Portfolio
    from gbst_core.report.recipe import Recipe

TITLES = {
    "summary": "Summary",
    "data": "Data and exclusions",
    "method": "Method",
    "comparison": "Comparison of models",
    "monthly": "AUC and KS by month",
    "deciles": "Default by decile of risk",
    "curves": "Cumulative incidence",
    "validation": "Calibration and stability",
    "shap": "What drives the predictions",
    "fairness": "Fairness",
    "scenarios": "Scenarios",
    "expected_loss": "Expected credit loss",
    "limitations": "Limitations and warnings",
    "appendix": "Appendix: reproducing this report",
}


@dataclass(frozen=True, eq=False)
class ReportContext:
    """The optional results are the champion's own. `missing` says, by section, why one is not."""

    file_name: str
    book: Portfolio
    plan: Plan
    split: Split
    results: list[ModelResult]
    champion: ModelResult
    model: LifetimeModel
    pairs: dict[str, pd.DataFrame]
    suspicion: Leakage | None
    recipe: Recipe
    missing: dict[str, str]
    attributes: Attributes
    groups: dict[str, pd.Categorical]
    scenarios: list[Scenario]
    evaluation: Evaluation | None = None
    explained: Explained | None = None
    ablation: Ablation | None = None
    validation: Validation | None = None
    loss: Result | None = None
    warnings: list[str] = field(default_factory=list)  # about the run itself

    @cached_property
    def held_out(self) -> HeldOut:
        return HeldOut(self.book, self.split.test)

    @cached_property
    def looks(self) -> dict[str, Look]:
        return model_looks(self.results, accent=self.champion.name)

    @property
    def cif(self) -> np.ndarray:
        assert self.champion.cif is not None  # only a scored model is a champion
        return self.champion.cif

    @property
    def causes(self) -> list[str]:
        """Those for which the champion was scored."""
        return [cause for cause in CAUSES if cause in self.champion.scores]

    @property
    def one_period(self) -> bool:
        return self.plan.horizon == 1

    @property
    def within(self) -> str:
        return "in the period" if self.one_period else f"by month {self.plan.horizon}"

    @cached_property
    def censored(self) -> float:
        """The share of held-out loans whose outcome at the horizon is not known."""
        return censored_share(self.held_out, self.plan.horizon)

    @property
    def adopted(self) -> bool:
        return self.champion.name not in self.plan.models
