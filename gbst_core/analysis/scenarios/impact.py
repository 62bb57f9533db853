"""What scenarios do to a portfolio: its curves before and after, and tables of the change."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gbst_core.analysis.scenarios.definition import Change, Multiplier, Scenario
from gbst_core.analysis.scenarios.projection import (
    ChangedLoans,
    apply_multipliers,
    changed_loans,
    fixed_columns,
    own_ages,
    plain_name,
    under,
)
from gbst_core.analysis.weighting import observed_rows, quantiles, sampling_weights
from gbst_core.errors import InputError
from gbst_core.models.economy.paths import describe_path, path_warnings
from gbst_core.models.registry import traits
from gbst_core.outcomes import CAUSES
from gbst_core.portfolio.columns.dates import format_months
from gbst_core.utils.formatting import format_count
from gbst_core.utils.threads import map_threads, row_blocks, thread_count

if TYPE_CHECKING:
    from gbst_core.analysis.scoring.on_book import Standing
    from gbst_core.models.base import LifetimeModel
    from gbst_core.models.economy.effects import Economy
    from gbst_core.models.gbst.model import GBST
    from gbst_core.portfolio import Portfolio
    from gbst_core.trees.ensemble import Ensemble

STEPS = {"tenth": "10% of its value", "spread": "half its interquartile range"}
_BANDS = 5
_LOANS_IF_QUICK, _LOANS_IF_SLOW = 250_000, 10_000
_SENSITIVITY_LOANS_IF_QUICK, _SENSITIVITY_LOANS_IF_SLOW = 1000, 300
_WARNING_SHARE = 0.01  # of the changed loans; fewer outside the training range get only a note
_BLOCK_LOANS, _TREE_BLOCK_LOANS = 4096, 2048
# Names of a column that holds the amount at risk, the likeliest first.
_EXPOSURES = (
    r"\b(exposure|ead)\b",
    r"^(current |outstanding |loan )?(balance|principal)$",
    r"^(funded|disbursed|financed) (amount|amnt|amt)$",
    r"\b(loan|credit|orig|original) (amount|amnt|amt|size|upb|principal|balance)\b",
    r"^(amount|amnt|amt|amt credit|loan|upb|disbursement gross)$",
    r"\b(limit bal|credit limit|applied amount)\b",
)


@dataclass(frozen=True, eq=False)
class ScenarioResult:
    """A scenario's result. The per-loan arrays follow `Baseline.rows`."""

    scenario: Scenario
    curves: np.ndarray  # (causes, horizon): the loans' mean cumulative incidence
    loan_pd: np.ndarray  # at the horizon
    loans: ChangedLoans
    economy: Economy | None = None  # the model's, on the scenario's path


class Baseline:
    """All of a portfolio's loans from origination, or a fixed random `limit` of them.

    Their hazards are kept, through the cycle, so that each scenario costs only what it changes.
    `train` are the rows that the model learned from, for the warnings about range. Every mean
    follows `weights`, the loans' sampling weights, which are None if they are all the same.

    The loans that are open `today` may take the place of the book. Snapshots count from their own
    date. Other loans count from their present ages, given a `standing` with a row for each.
    """

    def __init__(
        self,
        model: LifetimeModel,
        book: Portfolio,
        train: np.ndarray | None = None,
        limit: int | None = None,
        today: Portfolio | None = None,
        standing: Standing | None = None,
        split_trees: bool = True,
    ) -> None:
        numbers = book.features[[n for n in model.schema_.ranges if n not in fixed_columns(book)]]
        numbers = numbers if train is None else numbers.iloc[observed_rows(book, train)]
        book = book if today is None else today
        if not len(book):
            raise InputError(
                "No loan is open at the history's last report, so none can be stressed."
            )
        self.model = under(model, Scenario(), book.reading.get("as_of"))
        self.book, self.standing = book, standing
        self.rows: np.ndarray | slice = slice(None)
        if limit is not None and limit < len(book):
            self.rows = np.sort(np.random.default_rng(0).choice(len(book), limit, replace=False))
        self.weights = sampling_weights(book, self.rows)
        self._standing = None if standing is None else standing[self.rows]
        self.ranges = {
            str(name): (float(values.min()), float(values.max()))
            for name, values in numbers.items()
        }
        self._partial_trees = lru_cache(maxsize=3)(self._split_trees)
        self._splits_trees = split_trees
        # Kept so that the slider of a multiplier or of a path predicts nothing.
        self._changed = lru_cache(maxsize=1)(self._predict_changes)
        loans = changed_loans(model, book, Scenario(), self.rows)
        self._terms = loans.term
        self._hazards = model.through_the_cycle().monthly_chances(loans.features, loans.term)
        self._unchanged_ahead = self._ahead(self._hazards, loans)
        self.result = self._accumulate(Scenario("Baseline"), loans, self._unchanged_ahead)

    def __len__(self) -> int:
        return len(self._hazards)

    @property
    def sample_note(self) -> str | None:
        if len(self) == len(self.book):
            return None
        return (
            f"Computed on a random sample of {len(self):,} of the {len(self.book):,} loans. "
            "Expected defaults and prepayments are scaled up to all of them."
        )

    @property
    def today_note(self) -> str | None:
        """Which loans the figures are about, if they count from today."""
        if self.standing is not None:
            return (
                f"Figures are for the {format_count(len(self.book), 'loan')} on book at "
                f"{self.book.reading.get('as_of', 'the last month seen')}, training loans too, "
                "from their ages then and over the next "
                f"{format_count(self.model.horizon_, 'month')}."
            )
        if not self.book.mapping.behavioural:
            return None
        return (
            f"Figures are for the {format_count(len(self.book), 'loan')} open at "
            f"{self.book.reading.get('as_of', 'the latest report')}, training loans too, as they "
            f"stand then and over the next {format_count(self.model.horizon_, 'month')}."
        )

    @property
    def economy(self) -> Economy | None:
        """The model's economy with no scenario, or None if no path would move its figures."""
        return economy_followed(self.model)

    @property
    def path_notes(self) -> list[str]:
        """The path that the baseline assumes."""
        if self.model.economy_ is None:
            return []
        notes = [f"{'Baseline: ' if self.economy else ''}{describe_path(self.model.economy_)}"]
        if self.economy and not self.today_note:
            month = format_months(self.economy.today)
            notes.append(
                f"No loan is shown as on book with its age, so all are taken as lent in {month}."
            )
        return notes

    @property
    def weight_notes(self) -> list[str]:
        if self.weights is None:
            return []
        return [
            "Means and shares follow the sampling weights. Counts are for a book of that mix with "
            "as many loans as the file."
        ]

    def mean(self, values: np.ndarray, among: np.ndarray | slice = slice(None)) -> Any:
        """Return the weighted mean over the loans, or over some, and NaN if they have no weight."""
        weights = None if self.weights is None else self.weights[among]
        if not len(values := values[among]) or (weights is not None and not weights.any()):
            return np.nan
        return np.average(values, axis=0, weights=weights)

    def evaluate(self, scenario: Scenario) -> ScenarioResult:
        """Return the loans' curves under a scenario."""
        changes = replace(scenario, multipliers=(), economy=None)
        return self._accumulate(scenario, *self._changed(changes))

    def cautions(self, result: ScenarioResult) -> tuple[list[str], list[str]]:
        """Return warnings, and lesser notes, about what the scenario did to the loans."""
        loans, before = result.loans, self.result.loans.features
        warnings = [] if result.economy is None else path_warnings(result.economy)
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
                (warnings if outside >= _WARNING_SHARE * len(new) else notes).append(
                    f"'{column}' ends outside its range in training, {low:,.10g} to {high:,.10g}, "
                    f"for {outside:,} of the {format_count(len(new), 'loan')} changed. "
                    "The model has no evidence there."
                )
            if low >= 0 and (negative := int((new < 0).sum())):
                warnings.append(
                    f"'{column}' falls below zero for {format_count(negative, 'loan')}."
                )
        return warnings, notes

    def exposure(self, result: ScenarioResult, column: str) -> np.ndarray:
        """Return each loan's weight under the scenario. Blank and negative amounts weigh 0."""
        values = result.loans.features.get(column)
        if values is None or not pd.api.types.is_numeric_dtype(values):
            raise InputError(f"'{column}' is not a column of numbers. Choose another as exposure.")
        amounts = values.to_numpy(dtype=float, na_value=np.nan)
        return np.where(np.isfinite(amounts) & (amounts > 0), amounts, 0.0)

    @cached_property
    def _matrix(self) -> np.ndarray:
        return np.ascontiguousarray(self.model.schema_.transform(self.result.loans.features))

    def _split_trees(self, columns: frozenset[str]) -> PartialTrees | None:
        # This loads numba, as does `accumulate` below.
        from gbst_core.models.gbst.model import GBST

        if not (columns and self._splits_trees and isinstance(self.model, GBST)):
            return None
        return PartialTrees(self.model, self._matrix, columns)

    def _predict_changes(self, scenario: Scenario) -> tuple[ChangedLoans, np.ndarray]:
        loans = changed_loans(self.model, self.book, scenario, self.rows)
        # Also for a change that is still idle, so that its slider's first move is quick.
        trees = self._partial_trees(frozenset(change.column for change in scenario.changes))
        if not loans.moved:
            return loans, self._unchanged_ahead
        hazards = self._hazards.copy()
        rows = np.flatnonzero(np.any(list(loans.moved.values()), axis=0))
        if trees is not None:
            trees.update(hazards, loans.features, rows)
        else:
            model = self.model.through_the_cycle()
            hazards[rows] = model.monthly_chances(loans.features.iloc[rows], loans.term[rows])
        return loans, self._ahead(hazards, loans)

    def _ahead(self, hazards: np.ndarray, loans: ChangedLoans) -> np.ndarray:
        """Return the hazards of the months from today, still through the cycle."""
        if self._standing is None:
            return hazards
        ages = self._standing.elapsed.astype(np.int64)
        return self.model.carry_forward(hazards, loans.term, ages, self.model.horizon_)

    def _months_left(self, loans: ChangedLoans) -> np.ndarray:
        if (now := self._standing) is None:
            return loans.term
        # As in expected loss: a new term moves the maturity, unless the loan is past both.
        is_overdue = (self._terms < now.elapsed) & (loans.term <= now.elapsed)
        moved = (loans.term != self._terms) & ~is_overdue
        return np.where(moved, np.maximum(loans.term - now.elapsed, 1), now.life)

    def _accumulate(
        self, scenario: Scenario, loans: ChangedLoans, hazards: np.ndarray
    ) -> ScenarioResult:
        from gbst_core.models.hazards import accumulate, multiply_odds

        economy, now = under(self.model, scenario).economy_, self._standing
        ages = own_ages(self.book, loans, scenario) if now is None else now.elapsed
        cif, months_left = np.empty_like(hazards), self._months_left(loans)
        if economy and economy.effects:
            factors, cohort = economy.odds_factors(loans.features, hazards.shape[2])

        def fill(block: slice) -> None:
            cif[block] = hazards[block]
            if economy and economy.effects:
                multiply_odds(cif[block], factors, cohort[block])
            if now is not None:
                now.pipeline.apply(cif[block], now.late_pd[block])
            apply_multipliers(cif[block], scenario, loans.in_segment[block], ages[block])
            accumulate(cif[block], months_left[block], True)

        map_threads(fill, row_blocks(len(cif), _BLOCK_LOANS), thread_count(None))
        return ScenarioResult(scenario, self.mean(cif), cif[:, 0, -1].copy(), loans, economy)


def economy_followed(model: LifetimeModel) -> Economy | None:
    """Return a model's economy if some driver earned its place there."""
    return model.economy_ if model.economy_ and model.economy_.effects else None


def interactive_limit(model: LifetimeModel) -> int:
    """Return how many loans this kind of model can predict while someone waits."""
    return _LOANS_IF_QUICK if traits(model.trained_kind).predicts_quickly else _LOANS_IF_SLOW


def exposure_columns(features: pd.DataFrame) -> list[str]:
    """List the columns that could weigh loans."""
    numbers = (name for name in features if pd.api.types.is_numeric_dtype(features[name]))
    return [str(name) for name in numbers if features[name].max() > 0]


def guess_exposure(features: pd.DataFrame) -> str | None:
    """Return the column whose name best suggests the amount at risk, if any does."""
    names = exposure_columns(features)
    matches = (name for sign in _EXPOSURES for name in names if re.search(sign, plain_name(name)))
    return next(matches, None)


@dataclass(frozen=True, eq=False)
class Sensitivities:
    """`table` has input, step, down and up (changes in mean PD at the horizon), widest first."""

    table: pd.DataFrame
    note: str


def sensitivities(baseline: Baseline, step: str = "tenth") -> Sensitivities:
    """Move each input alone, down and up, on a fixed sample of loans.

    The inputs are the columns of numbers, and with the step "tenth" each hazard too.
    """
    if step not in STEPS:
        raise InputError(f"There is no step '{step}'. Use one of: {', '.join(STEPS)}.")
    model, book = baseline.model, baseline.book
    quick = traits(model.trained_kind).predicts_quickly
    limit = _SENSITIVITY_LOANS_IF_QUICK if quick else _SENSITIVITY_LOANS_IF_SLOW
    sample = Baseline(model, book, limit=limit, standing=baseline.standing, split_trees=False)
    trials: list[tuple[str, str, list[Scenario]]] = []
    weights = sampling_weights(book)
    for column in baseline.ranges:
        if step == "tenth":
            size, changes = "10%", [Change(column, "scale", by) for by in (0.9, 1.1)]
        elif (half := _interquartile_range(book.features[column], weights) / 2) > 0:
            size, changes = f"{half:,.6g}", [Change(column, "shift", by) for by in (-half, half)]
        else:
            continue
        trials.append((column, size, [Scenario(changes=(change,)) for change in changes]))
    for cause in CAUSES[: model.n_causes_] if step == "tenth" else ():
        pair = [Scenario(multipliers=(Multiplier(cause, by),)) for by in (0.9, 1.1)]
        trials.append((f"{cause.capitalize()} hazard", "10%", pair))

    def effect(scenario: Scenario) -> float:
        return float(sample.mean(sample.evaluate(scenario).loan_pd - sample.result.loan_pd))

    rows = [(name, size, effect(down), effect(up)) for name, size, (down, up) in trials]
    rows.sort(key=lambda row: min(0, *row[2:]) - max(0, *row[2:]))
    table = pd.DataFrame(rows, columns=["input", "step", "down", "up"])
    note = f"Computed on all {len(book):,} loans."
    if len(sample) < len(book):
        note = f"Computed on a random sample of {len(sample):,} of the {len(book):,} loans."
    left_out = "Text columns"
    if fixed_columns(book):
        left_out += ", the term and the summaries of a loan's past"
    if step == "spread":
        left_out += ", and those whose quartiles are equal,"
    return Sensitivities(
        table.assign(loans_computed=len(sample)), f"{note} {left_out} are left out."
    )


def _interquartile_range(column: pd.Series, weights: np.ndarray | None) -> float:
    if not (known := column.notna().to_numpy()).any():
        return np.nan
    weights = None if weights is None else weights[known]
    return float(np.ptp(quantiles(column[known].to_numpy(float), [0.25, 0.75], weights)))


def summary(
    baseline: Baseline, results: Sequence[ScenarioResult], exposure: str | None = None
) -> pd.DataFrame:
    """Return a row for the baseline and one for each result, at the horizon, over all loans.

    Without `exposure` there is no exposure_weighted_pd; without prepayment, no such columns.
    """
    rows, loans = [], len(baseline.book)
    for result in (baseline.result, *results):
        mean_pd, inside = result.curves[0, -1], result.loans.in_segment
        row = {
            "scenario": result.scenario.name,
            "pd": mean_pd,
            "pd_change": mean_pd - baseline.result.curves[0, -1],
            "expected_defaults": mean_pd * loans,
        }
        if exposure is not None:
            weight = baseline.exposure(result, exposure)
            total = baseline.mean(weight)
            weighted = baseline.mean(weight * result.loan_pd) / total if total else np.nan
            row["exposure_weighted_pd"] = weighted
        if len(result.curves) > 1:
            row["prepayment"] = result.curves[1, -1]
            row["expected_prepayments"] = result.curves[1, -1] * loans
        row["segment_share"] = baseline.mean(inside)
        for name, side in (("segment_pd_before", baseline.result), ("segment_pd", result)):
            row[name] = baseline.mean(side.loan_pd, inside)
        row |= {"month": baseline.model.horizon_, "loans": loans, "loans_computed": len(baseline)}
        rows.append(row | {"definition": result.scenario.describe()})
    return pd.DataFrame(rows)


def curve_table(baseline: Baseline, results: Sequence[ScenarioResult]) -> pd.DataFrame:
    """Return the mean cumulative incidence of each cause, by scenario and month."""
    months = np.arange(1, baseline.model.horizon_ + 1)
    parts = [
        pd.DataFrame(
            {"scenario": result.scenario.name, "month": months}
            | dict(zip(CAUSES, result.curves, strict=False))
            | {"loans_computed": len(baseline)}
        )
        for result in (baseline.result, *results)
    ]
    return pd.concat(parts, ignore_index=True)


def migration(baseline: Baseline, result: ScenarioResult) -> pd.DataFrame:
    """Count the loans by band before (rows) and after (columns), safest first.

    The bands are the fifths of the baseline's PD at the horizon, fewer where loans tie. A band
    includes its upper limit. Sampling weights are scaled to the number of loans, and rounded.
    """
    before = baseline.result.loan_pd
    edges = np.unique(quantiles(before, np.arange(1, _BANDS) / _BANDS, baseline.weights, "lower"))
    size = len(edges) + 1
    # A PD that differs from a limit only by the order of addition has not left its band.
    old, new = (np.searchsorted(edges * (1 + 1e-12), pds) for pds in (before, result.loan_pd))
    counts = np.bincount(old * size + new, baseline.weights, size * size)
    counts = counts.round().astype(np.int64).reshape(size, size)
    for digits in range(1, 8):
        if len(set(limits := [f"{edge:.{digits}%}" for edge in edges])) == len(edges):
            break
    names = [f"{band}: up to {limit}" for band, limit in enumerate(limits, 1)]
    names.append(f"{size}: over {limits[-1]}")
    return pd.DataFrame(counts, pd.Index(names, name="baseline band"), names)


def band_moves(counts: pd.DataFrame) -> tuple[int, int]:
    """Count the loans of a `migration` that went to a riskier band, and to a safer one."""
    return int(np.triu(counts, 1).sum()), int(np.tril(counts, -1).sum())


class PartialTrees:
    """GBST's hazards when a few columns change: only the trees that use them are walked again.

    It keeps each loan's sum over the trees that use none of `columns`.
    The hazards equal the model's own but for the order of addition, about 1e-16.
    """

    def __init__(self, model: GBST, matrix: np.ndarray, columns: frozenset[str]) -> None:
        self.model, self.matrix = model, matrix
        self.positions = {name: model.schema_.names.index(name) for name in sorted(columns)}
        inputs = np.flatnonzero(np.isin(model.inputs_.source, list(self.positions.values())))
        parts = [_partition(cause.trees, inputs) for cause in model.causes_]
        self.using = [using for using, _ in parts]
        self.rest = [np.empty((len(matrix), rest.value.shape[1])) for _, rest in parts]

        def fill(block: slice) -> None:
            inputs = model.inputs_.apply(matrix[block])
            for cause, (_, rest), sums in zip(model.causes_, parts, self.rest, strict=True):
                sums[block] = _sum_leaves(rest, cause.encode(inputs))

        map_threads(fill, row_blocks(len(matrix), _TREE_BLOCK_LOANS), thread_count(model.n_jobs))

    def update(self, hazards: np.ndarray, features: pd.DataFrame, rows: np.ndarray) -> None:
        """Overwrite `hazards[rows]`, for `features` that changed only in the `columns`."""
        model = self.model
        schema = replace(model.schema_, names=list(self.positions))
        new_values = schema.transform(features)

        def fill(block: slice) -> None:
            loans = rows[block]
            matrix = self.matrix[loans].astype(float, copy=False)
            matrix[:, list(self.positions.values())] = new_values[loans]
            inputs, updated = (
                model.inputs_.apply(matrix),
                np.empty((len(loans), *hazards.shape[1:])),
            )
            for index, cause in enumerate(model.causes_):
                scores = self.rest[index][loans] + _sum_leaves(
                    self.using[index], cause.encode(inputs)
                )
                cause.fill_from_scores(scores, updated, index)
            hazards[loans] = updated

        map_threads(fill, row_blocks(len(rows), _TREE_BLOCK_LOANS), thread_count(model.n_jobs))


def _partition(trees: Ensemble, inputs: np.ndarray) -> tuple[Ensemble, Ensemble]:
    """Return the trees that split on any of `inputs`, and the others."""
    from gbst_core.trees.ensemble import Ensemble  # it loads numba
    from gbst_core.trees.layout import NO_SPLIT

    tree_of = np.repeat(np.arange(len(trees)), trees.sizes)
    uses = np.zeros(len(trees), bool)
    uses[tree_of[(trees.left != NO_SPLIT) & np.isin(trees.feature, inputs)]] = True
    sizes, *by_node = trees.arrays().values()
    using, rest = (
        Ensemble(sizes[kept], *(array[kept[tree_of]] for array in by_node))
        for kept in (uses, ~uses)
    )
    for part in (using, rest):  # laid out now, not by every thread at a slider's first move
        _sum_leaves(part, np.zeros((0, 0)))
    return using, rest


def _sum_leaves(trees: Ensemble, columns: np.ndarray) -> np.ndarray:
    if not len(trees):
        return np.zeros((columns.shape[1], trees.value.shape[1]))
    return trees.sum_leaves(columns)
