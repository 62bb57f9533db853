"""What a training file teaches about provisions, beyond the hazards up to the horizon.

That is the hazards past the horizon, LGD, the PD of late loans, and how far default rates stray
from year to year. All are kept in the model's metadata, so a later tape needs no history.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gbst_core.errors import InputError
from gbst_core.models.economy.settings import dated_outcomes
from gbst_core.models.late_loans import LatePD
from gbst_core.models.lgd import LgdEstimate, estimate_lgd, why_no_estimate
from gbst_core.models.reading import remember_reading
from gbst_core.outcomes import DEFAULT, Outcomes, as_outcomes
from gbst_core.portfolio.columns.dates import month_number
from gbst_core.portfolio.columns.servicing import SERVICING_ROLES
from gbst_core.portfolio.files.sources import Paths
from gbst_core.portfolio.loan_status import LoanStatus, read_loan_status
from gbst_core.portfolio.workouts import Workouts, read_workouts
from gbst_core.utils.records import to_record

if TYPE_CHECKING:
    from gbst_core.models.base import LifetimeModel
    from gbst_core.portfolio import Portfolio

__all__ = ["learn_experience"]

# The standard deviation of a year's log default rate until a file shows its own, and how many
# years of evidence that counts for.
ASSUMED_SPREAD, _ASSUMED_YEARS = 0.15, 2
_ASSUMED_DEFAULTS = 20  # steady the last year's ratio of observed to expected defaults
_MIN_YEAR_DEFAULTS = 10
_SAMPLE_PER_ENDING = 6_000
_UNREAD_ROLES = {role: "" for role in SERVICING_ROLES if role not in ("days_past_due", "age")}


@dataclass(frozen=True)
class Experience:
    """What a model carries for provisions, apart from its hazards.

    `pd_spread` is the standard deviation of the logarithm of a coming year's default rate about the
    model's, and `years` the number of calendar years that it was measured on.
    """

    lgd: LgdEstimate | None = None
    late: LatePD | None = None
    pd_spread: float = ASSUMED_SPREAD
    years: int = 0

    @classmethod
    def of(cls, model: LifetimeModel) -> Experience:
        saved = model.metadata_
        try:
            level = saved.get("pd_level", {})
            experience = cls(
                LgdEstimate.from_dict(saved["lgd"]) if saved.get("lgd") else None,
                LatePD.from_dict(saved["late_loans"]) if saved.get("late_loans") else None,
                float(level.get("spread", ASSUMED_SPREAD)),
                int(level.get("years", 0)),
            )
        except (AttributeError, KeyError, TypeError, ValueError):
            experience = None
        if experience is None or not 0 <= experience.pd_spread < 10:
            raise InputError("The model's record of losses is damaged. Train the model again.")
        return experience


@dataclass(frozen=True, eq=False)
class Evidence:
    """A training file's outcomes, late loans and losses, read once for any number of models."""

    book: Portfolio
    current: LoanStatus | None = None
    lgd: LgdEstimate | None = None
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def read(
        cls,
        book: Portfolio,
        path: Paths,
        applicants: Path | None = None,
        losses: Path | None = None,
        loss_columns: dict[str, str] | None = None,
    ) -> Evidence:
        """Read the file of `book` again. A fault that nobody asked to meet is only a warning."""
        features, mapping = list(book.features.columns), book.mapping
        warnings: list[str] = []
        lgd = read_past_losses(losses, features, loss_columns) if losses else None
        if isinstance(path, str | Path) and not (Path(path).is_file() or Path(path).is_dir()):
            return cls(book, None, lgd)  # a pipe cannot be read twice
        if lgd is None:
            try:
                workouts = read_workouts(path, mapping, features, loss_columns, applicants)
                lgd, warnings = estimate_or_explain(workouts)
            except InputError as error:
                if loss_columns:
                    raise
                warnings.append(f"No LGD was taken from the file. {error}")
        current = None
        if book.counts["running"] and not mapping.behavioural and isinstance(path, str | Path):
            try:
                current = read_loan_status(path, mapping, features, _UNREAD_ROLES, own=True)
            except InputError as error:
                warnings.append(f"The PD of late loans was not measured. {error}")
        return cls(book, current, lgd, warnings + (lgd.warnings if lgd else []))

    def teach(self, model: LifetimeModel) -> None:
        """Put into a fitted model's metadata how this file was read, and what it teaches."""
        from gbst_core.models.tail import TAIL, Tail  # it loads numba

        remember_reading(model, self.book)
        if self.lgd is not None:
            model.metadata_["lgd"] = self.lgd.to_dict()
        if self.book.observation and (lag := self.book.observation.reporting_lag):
            model.metadata_["reporting_lag"] = lag
        if model.horizon_ == 1:
            return
        known = dated_outcomes(self.book) if model.economy_ else self.book.outcomes
        rows, outcomes = _sample(as_outcomes(known).with_causes(model.n_causes_))
        book, months, factors = self.book.take(rows), int(outcomes.last_month.max()), None
        chances = model.through_the_cycle().monthly_chances(book.features, outcomes.term)
        if model.economy_ and model.economy_.effects:
            by_cohort, cohort = model.economy_.odds_factors(book.features, months, outcomes.start)
            factors = by_cohort[cohort]
        if tail := Tail.learn(chances, outcomes, factors):
            model.metadata_[TAIL] = tail.to_dict()
        hazards = model.carry_forward(chances, outcomes.term, np.zeros(len(rows), int), months)
        model.follow_economy(hazards, book.features, outcomes.start_or_none)
        issued = None if book.origination is None else month_number(book.origination.to_numpy())
        observed, expected = _defaults_by_year(hazards[:, 0], outcomes, issued)
        defaults = as_outcomes(self.book.outcomes)
        defaults_seen = max(defaults.count(defaults.seen & (defaults.event == DEFAULT)), 1)
        scale = defaults_seen / max(observed.sum(), 1)  # from weighted rows to loans
        observed, expected = scale * observed, scale * expected
        model.metadata_["pd_level"] = _level_spread(observed, expected, defaults_seen)
        if self.current is not None:
            recent = (observed[:1].sum() + _ASSUMED_DEFAULTS) / (
                expected[:1].sum() + _ASSUMED_DEFAULTS
            )
            if late := LatePD.measure(model, self.current, recent):
                model.metadata_["late_loans"] = to_record(late)


def learn_experience(
    model: LifetimeModel,
    book: Portfolio,
    path: Paths,
    applicants: Path | None = None,
    losses: Path | None = None,
    loss_columns: dict[str, str] | None = None,
) -> list[str]:
    """Make a fitted model ready for provisions, as `gbst train` does. Saving it keeps the result.

    It learns the hazards past the horizon as far as the loans were observed, LGD, the PD of late
    loans and the spread of default rates, each where the file allows. PD up to the horizon stays.

    Parameters
    ----------
    model : LifetimeModel
        Fitted on `book`.
    book : Portfolio
        With outcomes.
    path : str, Path or sequence of them
        The file that `book` was read from.
    applicants : Path, optional
        As for `read_history`.
    losses : Path, optional
        A separate file of past losses, to take LGD from.
    loss_columns : dict of str to str, optional
        The columns of exposure at default, recoveries and so on, by role. Others are guessed.

    Returns
    -------
    list of str
        The reasons to doubt what was learned.

    Examples
    --------
    >>> from gbst_core import make_model, read_portfolio
    >>> book = read_portfolio(path := "data_samples/simulated_live_tape.csv.gz")
    >>> model = make_model("cox", horizon=12).fit(book.features, book.outcomes)
    >>> warnings = learn_experience(model, book, path)
    >>> model.last_month_learned > 48
    True
    """
    evidence = Evidence.read(book, path, applicants, losses, loss_columns)
    evidence.teach(model)
    return evidence.warnings


def estimate_or_explain(workouts: Workouts | None) -> tuple[LgdEstimate | None, list[str]]:
    """Return the LGD of a file's workouts, or else a warning of why its losses give none."""
    if workouts is None:
        return None, []
    if lgd := estimate_lgd(workouts):
        return lgd, []
    reasons = (
        workouts.warnings
        if workouts.table.empty and workouts.warnings
        else [why_no_estimate(workouts)]
    )
    return None, [" ".join(["No LGD was taken from the file.", *reasons])]


def read_past_losses(
    path: Path, features: list[str], columns: dict[str, str] | None = None
) -> LgdEstimate:
    """Estimate LGD from a separate file of past losses, for a model with these features."""
    if (workouts := read_workouts(path, None, features, columns)) is None:
        raise InputError(
            f"'{Path(path).name}' shows no losses. Give a file with exposure at default and "
            "recoveries, a loss or a realised LGD, or name those columns with --loss-column."
        )
    if (lgd := estimate_lgd(workouts)) is None:
        raise InputError(
            f"'{Path(path).name}' has too few finished workouts to estimate LGD. Give a longer "
            "history, or your own LGD."
        )
    return lgd


def _sample(outcomes: Outcomes) -> tuple[np.ndarray, Outcomes]:
    """Return some observed rows of each ending, and their outcomes weighted to stand for all."""
    random, weight = np.random.default_rng(0), np.zeros(len(outcomes))
    for event in np.unique(outcomes.event):
        rows = np.flatnonzero(outcomes.seen & (outcomes.event == event))
        kept = random.permutation(rows)[:_SAMPLE_PER_ENDING]
        weight[kept] = outcomes.weight[kept] * len(rows) / max(len(kept), 1)
    rows = np.flatnonzero(weight)
    return rows, replace(outcomes, weight=weight)[rows]


def _defaults_by_year(
    hazards: np.ndarray, outcomes: Outcomes, issued: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the observed and the expected defaults in each year, back from the last month seen."""
    if issued is None or not (dated := ~np.isnan(issued)).any():
        return np.zeros(0), np.zeros(0)
    outcomes, hazards, issued = outcomes[dated], hazards[dated], issued[dated].astype(int)
    end = (issued + outcomes.last_month).max()
    observed, expected = np.zeros((2, (end - issued.min()) // 12 + 1))
    for month in range(1, hazards.shape[1] + 1):
        rows = np.flatnonzero(outcomes.in_view(month))
        year, weight = (end - issued[rows] - month) // 12, outcomes.weight[rows]
        defaulted = (outcomes.event[rows] == DEFAULT) & (outcomes.duration[rows] == month)
        observed += np.bincount(year, weight * defaulted, len(observed))
        expected += np.bincount(year, weight * hazards[rows, month - 1], len(expected))
    return observed, expected


def _level_spread(observed: np.ndarray, expected: np.ndarray, defaults: int) -> dict[str, float]:
    """Return the `spread` of the coming default rate, and the `years` that show it.

    It is the years' variation beyond that of counts, with the error of the mean of all defaults.
    """
    observed, expected = (part[expected >= _MIN_YEAR_DEFAULTS] for part in (observed, expected))
    free, measured = max(len(expected) - 1, 0), 0.0
    if free:  # DerSimonian and Laird's estimate, in which a thin year counts for little
        expected = expected * max(observed.sum(), 1) / expected.sum()
        excess = max(np.sum((observed - expected) ** 2 / expected) - free, 0)
        measured = excess / (expected.sum() - np.sum(expected**2) / expected.sum())
    between = (free * measured + _ASSUMED_YEARS * ASSUMED_SPREAD**2) / (free + _ASSUMED_YEARS)
    return {"spread": float(np.sqrt(between + 1 / defaults)), "years": len(expected)}
