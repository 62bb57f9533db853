"""A portfolio's curves as they are, kept so that each scenario costs only what it changes.

How the portfolio's PD answers to each input moved alone, down and up.

Scenarios' results as tables, for the page, its exports and the report.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gbst_core.analysis.scenarios.definition import Change, Multiplier, Scenario
from gbst_core.analysis.scenarios.projection import (
    ChangedLoans,
    changed_loans,
    multiply,
    scenario_hazards,
)
from gbst_core.errors import InputError
from gbst_core.outcomes import CAUSES
from gbst_core.utils.formatting import format_count
from gbst_core.utils.threads import map_threads, row_blocks, thread_count

if TYPE_CHECKING:
    from gbst_core.analysis.scenarios.partial_trees import PartialTrees
    from gbst_core.models.base import LifetimeModel
    from gbst_core.portfolio import Portfolio

_QUICK_KINDS = ("gbst", "reference", "cox", "logistic", "fine_gray")
_LOANS_IF_QUICK, _LOANS_IF_SLOW = 250_000, 10_000
_LOUD_SHARE = 0.01
_BLOCK = 4096

STEPS = {"tenth": "10% of its value", "spread": "half its interquartile range"}
_SENSITIVITY_LOANS_IF_QUICK, _SENSITIVITY_LOANS_IF_SLOW = 1000, 300

BANDS = 5


@dataclass(frozen=True, eq=False)
class Outcome:
    """A scenario's result. The per-loan arrays follow `Baseline.rows`."""

    scenario: Scenario
    curves: np.ndarray  # (causes, horizon): the loans' mean cumulative incidence
    loan_pd: np.ndarray  # at the horizon
    loans: ChangedLoans


def is_quick(model: LifetimeModel) -> bool:
    return model.trained_kind in _QUICK_KINDS


def interactive_limit(model: LifetimeModel) -> int:
    """How many loans this kind of model can predict while someone waits."""
    return _LOANS_IF_QUICK if is_quick(model) else _LOANS_IF_SLOW


class Baseline:
    """All of a portfolio's loans from origination, or a fixed random `limit` of them.

    `train` are the rows that the model learned from, for the warnings about range.
    """

    def __init__(
        self,
        model: LifetimeModel,
        book: Portfolio,
        train: np.ndarray | None = None,
        limit: int | None = None,
    ) -> None:
        self.model, self.book = model, book
        self.rows: np.ndarray | slice = slice(None)
        if limit is not None and limit < len(book):
            self.rows = np.sort(np.random.default_rng(0).choice(len(book), limit, replace=False))
        numbers = book.features[list(model.schema_.ranges)]
        numbers = numbers if train is None else numbers.iloc[train]
        self.ranges = {str(n): (float(v.min()), float(v.max())) for n, v in numbers.items()}
        self._partial = lru_cache(maxsize=3)(self._split_trees)
        # Kept so that a multiplier's slider predicts nothing.
        self._changed = lru_cache(maxsize=1)(self._predict_changes)
        loans = changed_loans(model, book, Scenario(), self.rows)
        self._chances = model.monthly_chances(loans.features, loans.term)
        self.outcome = self._finish(Scenario("Baseline"), loans, self._chances)

    def __len__(self) -> int:
        return len(self._chances)

    @property
    def sample_note(self) -> str | None:
        if len(self) == len(self.book):
            return None
        return (
            f"Computed on a random sample of {len(self):,} of the {len(self.book):,} loans. "
            "Expected defaults and prepayments are scaled up to all of them."
        )

    def evaluate(self, scenario: Scenario) -> Outcome:
        return self._finish(scenario, *self._changed(replace(scenario, multipliers=())))

    def cautions(self, outcome: Outcome) -> tuple[list[str], list[str]]:
        """Warnings, and lesser notes, about what the scenario did to the loans."""
        loans, before = outcome.loans, self.outcome.loans.features
        warnings: list[str] = []
        notes: list[str] = []
        if not loans.in_segment.any():
            warnings.append("No loan is in this segment, so nothing changes.")
        for column, moved in loans.moved.items():
            if blanks := int((before[column].isna().to_numpy() & loans.in_segment).sum()):
                notes.append(f"'{column}' stays blank for {format_count(blanks, 'loan')}.")
            if column == self.book.mapping.term:
                notes.append(f"'{column}' is the term, so the loans' maturities move with it.")
            if column not in self.ranges:
                continue
            low, high = self.ranges[column]
            new = loans.features[column].to_numpy()[moved]
            if outside := int(((new < low) | (new > high)).sum()):
                loud = outside >= _LOUD_SHARE * len(new)
                (warnings if loud else notes).append(
                    f"'{column}' ends outside its range in training, {low:,.10g} to {high:,.10g}, "
                    f"for {outside:,} of the {format_count(len(new), 'loan')} changed. "
                    "The model has no evidence there."
                )
            if low >= 0 and (negative := int((new < 0).sum())):
                warnings.append(
                    f"'{column}' falls below zero for {format_count(negative, 'loan')}."
                )
        return warnings, notes

    def exposure(self, outcome: Outcome, column: str) -> np.ndarray:
        """Each loan's weight as the scenario has it. Blank and negative amounts weigh nothing."""
        values = outcome.loans.features.get(column)
        if values is None or not pd.api.types.is_numeric_dtype(values):
            raise InputError(f"'{column}' is not a column of numbers. Choose another as exposure.")
        amounts = values.to_numpy(dtype=float, na_value=np.nan)
        return np.where(np.isfinite(amounts) & (amounts > 0), amounts, 0.0)

    @cached_property
    def _matrix(self) -> np.ndarray:
        return np.ascontiguousarray(self.model.schema_.transform(self.outcome.loans.features))

    def _split_trees(self, columns: frozenset[str]) -> PartialTrees | None:
        from gbst_core.analysis.scenarios.partial_trees import PartialTrees
        from gbst_core.models.gbst.model import GBST

        if not columns or not isinstance(self.model, GBST):
            return None
        return PartialTrees(self.model, self._matrix, columns)

    def _predict_changes(self, scenario: Scenario) -> tuple[ChangedLoans, np.ndarray]:
        loans = changed_loans(self.model, self.book, scenario, self.rows)
        # Also for a change that is still idle, so that its slider's first move is quick.
        trees = self._partial(frozenset(change.column for change in scenario.changes))
        if not loans.moved:
            return loans, self._chances
        chances = self._chances.copy()
        rows = np.flatnonzero(np.any(list(loans.moved.values()), axis=0))
        if trees is not None:
            trees.update(chances, loans.features, rows)
        else:
            chances[rows] = self.model.monthly_chances(loans.features.iloc[rows], loans.term[rows])
        return loans, chances

    @staticmethod
    def _finish(scenario: Scenario, loans: ChangedLoans, chances: np.ndarray) -> Outcome:
        from gbst_core.models.hazards import accumulate

        cif = np.empty_like(chances)

        def fill(block: slice) -> None:
            cif[block] = chances[block]
            multiply(cif[block], scenario, loans.in_segment[block])
            accumulate(cif[block], loans.term[block], True)

        map_threads(fill, row_blocks(len(cif), _BLOCK), thread_count(None))
        return Outcome(scenario, cif.mean(axis=0), cif[:, 0, -1].copy(), loans)


@dataclass(frozen=True, eq=False)
class Sensitivities:
    """`table` has input, step, down and up (changes in mean PD at the horizon), widest first."""

    table: pd.DataFrame
    note: str


def sensitivities(baseline: Baseline, step: str = "tenth") -> Sensitivities:
    """Every column of numbers, and with "tenth" each hazard too, on a fixed sample of loans."""
    if step not in STEPS:
        raise InputError(f"There is no step '{step}'. Use one of: {', '.join(STEPS)}.")
    model, book = baseline.model, baseline.book
    sample = Baseline(
        model,
        book,
        limit=_SENSITIVITY_LOANS_IF_QUICK if is_quick(model) else _SENSITIVITY_LOANS_IF_SLOW,
    )
    trials: list[tuple[str, str, list[Scenario]]] = []
    for column in baseline.ranges:
        values = book.features[column]
        if step == "tenth":
            size, changes = "10%", [Change(column, "scale", by) for by in (0.9, 1.1)]
        elif (half := (values.quantile(0.75) - values.quantile(0.25)) / 2) > 0:
            size, changes = f"{half:,.6g}", [Change(column, "shift", by) for by in (-half, half)]
        else:
            continue
        trials.append((column, size, [Scenario(changes=(change,)) for change in changes]))
    for cause in CAUSES[: model.n_causes_] if step == "tenth" else ():
        pair = [Scenario(multipliers=(Multiplier(cause, by),)) for by in (0.9, 1.1)]
        trials.append((f"{cause.capitalize()} hazard", "10%", pair))

    def effect(scenario: Scenario) -> float:
        cif = scenario_hazards(model, book, scenario, rows=sample.rows, cumulative=True)
        return float((cif[:, 0, -1] - sample.outcome.loan_pd).mean())

    rows = [(name, size, effect(down), effect(up)) for name, size, (down, up) in trials]
    rows.sort(key=lambda row: min(0, *row[2:]) - max(0, *row[2:]))
    table = pd.DataFrame(rows, columns=["input", "step", "down", "up"])
    note = f"Computed on all {len(book):,} loans."
    if len(sample) < len(book):
        note = f"Computed on a random sample of {len(sample):,} of the {len(book):,} loans."
    left_out = "Text columns" + (", and those whose quartiles are equal," * (step == "spread"))
    return Sensitivities(
        table.assign(loans_computed=len(sample)), f"{note} {left_out} are left out."
    )


def summary(
    baseline: Baseline, outcomes: Sequence[Outcome], exposure: str | None = None
) -> pd.DataFrame:
    """The baseline, then a row for each outcome. Figures are at the horizon, over all loans.

    Without `exposure` there is no exposure_weighted_pd; without prepayment, no such columns.
    """
    rows, loans = [], len(baseline.book)
    for outcome in (baseline.outcome, *outcomes):
        mean_pd, inside = outcome.curves[0, -1], outcome.loans.in_segment
        row = {
            "scenario": outcome.scenario.name,
            "pd": mean_pd,
            "pd_change": mean_pd - baseline.outcome.curves[0, -1],
            "expected_defaults": mean_pd * loans,
        }
        if exposure is not None:
            weight = baseline.exposure(outcome, exposure)
            total = weight.sum()
            weighted = (weight * outcome.loan_pd).sum() / total if total else np.nan
            row["exposure_weighted_pd"] = weighted
        if len(outcome.curves) > 1:
            row["prepayment"] = outcome.curves[1, -1]
            row["expected_prepayments"] = outcome.curves[1, -1] * loans
        row["segment_share"] = inside.mean()
        for name, each in (("segment_pd_before", baseline.outcome), ("segment_pd", outcome)):
            row[name] = each.loan_pd[inside].mean() if inside.any() else np.nan
        row |= {"month": baseline.model.horizon_, "loans": loans, "loans_computed": len(baseline)}
        rows.append(row | {"definition": outcome.scenario.describe()})
    return pd.DataFrame(rows)


def curve_table(baseline: Baseline, outcomes: Sequence[Outcome]) -> pd.DataFrame:
    """Scenario, month, and the mean cumulative incidence of each cause."""
    months = np.arange(1, baseline.model.horizon_ + 1)
    parts = [
        pd.DataFrame(
            {"scenario": outcome.scenario.name, "month": months}
            | dict(zip(CAUSES, outcome.curves, strict=False))
            | {"loans_computed": len(baseline)}
        )
        for outcome in (baseline.outcome, *outcomes)
    ]
    return pd.concat(parts, ignore_index=True)


def migration(baseline: Baseline, outcome: Outcome) -> pd.DataFrame:
    """Loans by band before (rows) and after (columns), safest first.

    The bands are the fifths of the baseline's PD at the horizon, fewer where loans tie. A band
    includes its upper limit.
    """
    before = baseline.outcome.loan_pd
    edges = np.unique(np.quantile(before, np.arange(1, BANDS) / BANDS, method="lower"))
    size = len(edges) + 1
    # A PD that differs from a limit only by the order of addition has not left its band.
    old, new = (np.searchsorted(edges * (1 + 1e-12), each) for each in (before, outcome.loan_pd))
    counts = np.bincount(old * size + new, minlength=size * size).reshape(size, size)
    for digits in range(1, 8):
        if len(set(limits := [f"{edge:.{digits}%}" for edge in edges])) == len(edges):
            break
    names = [f"{at}: up to {limit}" for at, limit in enumerate(limits, 1)]
    names.append(f"{size}: over {limits[-1]}")
    return pd.DataFrame(counts, pd.Index(names, name="baseline band"), names)


def band_moves(counts: pd.DataFrame) -> tuple[int, int]:
    """How many loans of a `migration` went to a riskier band, and to a safer one."""
    return int(np.triu(counts, 1).sum()), int(np.tril(counts, -1).sum())
