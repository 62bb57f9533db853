"""What every section of a report may know about its run."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gbst_core.comparison.compare import complete_scores
from gbst_core.comparison.held_out import HeldOut
from gbst_core.comparison.plan import Plan
from gbst_core.comparison.results import ModelResult
from gbst_core.comparison.split import Split
from gbst_core.errors import InputError
from gbst_core.models.base import LifetimeModel
from gbst_core.outcomes import CAUSES
from gbst_core.portfolio import Portfolio
from gbst_core.render.style import Look, model_looks
from gbst_core.utils.formatting import format_count
from gbst_core.workspace.portfolios import StoredPortfolio
from gbst_core.workspace.project import portfolio_of
from gbst_core.workspace.runs import Run


@dataclass(frozen=True, eq=False)
class ReportContext:
    """A run with its loans and its champion, read once. A section loads its own results."""

    run: Run
    portfolio: StoredPortfolio
    book: Portfolio
    plan: Plan
    split: Split
    results: list[ModelResult]
    champion: ModelResult
    model: LifetimeModel

    @classmethod
    def of(cls, run: Run) -> "ReportContext":
        """Read a run that has at least one trained model."""
        if not run.scored_models():
            raise InputError("This run has no trained model to report on. Train one first.")
        portfolio, name, split = portfolio_of(run), run.champion(), run.split()
        book = portfolio.load()
        results = [
            result
            if all(scores.figures for scores in result.scores.values())
            else complete_scores(book, split, result)
            for result in run.results()
        ]
        champion = next(result for result in results if result.name == name)
        return cls(run, portfolio, book, run.plan, split, results, champion, run.load_model(name))

    @cached_property
    def held_out(self) -> HeldOut:
        return HeldOut(self.book, self.split.test)

    @cached_property
    def looks(self) -> dict[str, Look]:
        """Each model's colour and dash, with the champion in the accent colour."""
        return model_looks(self.results, accent=self.champion.name)

    @property
    def cif(self) -> np.ndarray:
        """The champion's curves for the held-out loans, as (loans, causes, months)."""
        assert self.champion.cif is not None  # only a scored model is a champion
        return self.champion.cif

    @property
    def causes(self) -> list[str]:
        """The causes for which the champion was scored."""
        return [cause for cause in CAUSES if cause in self.champion.scores]

    @property
    def one_period(self) -> bool:
        return self.plan.horizon == 1

    @property
    def within(self) -> str:
        """The horizon as a sentence gives it: 'by month 24', or 'within 24 months'."""
        if self.book.mapping.behavioural:
            return f"within {format_count(self.plan.horizon, 'month')}"
        return "in the period" if self.one_period else f"by month {self.plan.horizon}"
