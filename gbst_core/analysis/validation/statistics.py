"""The figures of a validation, from loans with their outcomes and a model's PDs."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gbst_core.analysis.validation.grades import Scale
from gbst_core.comparison.curves import assign_deciles
from gbst_core.comparison.split import origination_months
from gbst_core.errors import InputError
from gbst_core.metrics import calibration, stability
from gbst_core.metrics.censoring import follow_up
from gbst_core.metrics.discrimination import auc_interval
from gbst_core.metrics.estimate import holm, z_test
from gbst_core.outcomes import Outcomes, as_outcomes
from gbst_core.utils.threads import row_blocks

if TYPE_CHECKING:
    from gbst_core.models.base import LifetimeModel
    from gbst_core.portfolio import Portfolio

SCORE, FEATURE = "score", "feature"
MIN_EXPECTED = 1.0  # defaults in a group, below which chi-square is no guide
_SHARE_OF_A_VINTAGE = 0.5  # that must have reached the month at which it is compared
LOANS_AT_ONCE = 50_000
IN_SAMPLE = "the training loans (in-sample)"


@dataclass(frozen=True, eq=False)
class ValidationSample:
    """Loans with a model's predictions for them.

    `curves` is the cumulative PD, (loans, months). `issued` is the month of origination.
    """

    features: pd.DataFrame
    outcomes: Outcomes | None
    issued: np.ndarray | None
    term: np.ndarray | None
    curves: np.ndarray

    @classmethod
    def of(
        cls, model: LifetimeModel, book: Portfolio, rows: np.ndarray, cif: np.ndarray | None = None
    ) -> ValidationSample:
        """Predict these rows of a book, unless `cif` holds the prediction already."""
        features, issued = model.schema_.select(book.features).iloc[rows], origination_months(book)
        term = None if book.term is None else book.term.to_numpy(float)[rows]
        curves = np.empty((len(rows), model.horizon_))
        for block in row_blocks(len(rows), LOANS_AT_ONCE):
            terms = None if term is None else term[block]
            causes = model.predict_cif(features.iloc[block], terms) if cif is None else cif[block]
            curves[block] = causes[:, 0]
        outcomes = None if book.outcomes is None else as_outcomes(book.outcomes)[rows]
        return cls(features, outcomes, None if issued is None else issued[rows], term, curves)

    def __len__(self) -> int:
        return len(self.curves)

    @cached_property
    def in_view(self) -> np.ndarray:
        """The chance that a default in each month would be on the tape, as (loans, months)."""
        assert self.outcomes is not None
        risk = assign_deciles(self.curves[:, -1])
        return follow_up(self.outcomes, self.curves.shape[1], self.issued, risk)

    def defaulted(self, month: int) -> np.ndarray:
        assert self.outcomes is not None
        return self.outcomes.ended_by(month)

    def expected(self, month: int, curves: np.ndarray | None = None) -> np.ndarray:
        """Return each loan's predicted chance of a default by `month` that the tape would show."""
        curves = (self.curves if curves is None else curves)[:, :month]
        unseen = np.diff(curves, axis=1, prepend=0.0) * (1 - self.in_view[:, :month])
        return np.asarray(np.maximum(curves[:, -1] - unseen.sum(axis=1), 0.0))

    def month_reached(self, share: float, rows: np.ndarray | slice = slice(None)) -> int:
        """Return the last month to which this share of the loans could be followed; at least 1."""
        return max(int((self.in_view[rows].mean(axis=0) >= share).sum()), 1)

    def last_testable_month(self) -> int:
        """Return the last month that 5% of the loans have reached.

        A later one would test only the model's timing.
        """
        return self.month_reached(0.05)


@dataclass(frozen=True, eq=False)
class ValidationFigures:
    """A validation's numbers, which no threshold changes. See `Validation` for the fields."""

    horizon: int
    benchmark: str
    grades: pd.DataFrame
    fit: pd.DataFrame
    vintages: pd.DataFrame
    discrimination: pd.DataFrame
    stability: pd.DataFrame
    bins: pd.DataFrame

    @property
    def months(self) -> list[int]:
        """The months on book at which the PDs were tested. There are none without outcomes."""
        return self.fit["month"].tolist() if len(self.fit) else []

    def grades_at(self, month: int) -> pd.DataFrame:
        """Return the rows of `grades` for one of `months`."""
        return self.grades[self.grades["month"] == month]

    def fit_at(self, month: int) -> pd.Series:
        """Return the row of `fit` for one of `months`."""
        return self.fit[self.fit["month"] == month].iloc[0]

    def by(self, month: int) -> str:
        """Return a month as a sentence gives it: 'by month 12'."""
        return "in the period" if self.horizon == 1 else f"by month {month}"


def grade_table(sample: ValidationSample, scale: Scale, month: int) -> pd.DataFrame:
    """Compare each grade's defaults by `month` with its PD. Empty grades have a row too."""
    codes, by_loan = scale.assign(sample.curves[:, scale.month - 1]).codes, _by_loan(sample, month)
    rows = [_compare(sample, month, codes == code, *by_loan) for code in range(len(scale.names))]
    table = pd.DataFrame(rows).assign(month=month, grade=scale.names, upper=scale.upper)
    counts = _counts(table)
    return table.assign(
        share=table["loans"] / len(sample),
        jeffreys=calibration.jeffreys_test(*counts),
        binomial=calibration.binomial_test(*counts),
    )


def fit_row(sample: ValidationSample, grades: pd.DataFrame, month: int) -> dict[str, Any]:
    """Test all grades together: the calibration line, Hosmer-Lemeshow and their ordering."""
    by_loan = _by_loan(sample, month)
    row = {"month": month, **_compare(sample, month, np.ones(len(sample), bool), *by_loan)}
    line = calibration.calibration_line(*by_loan)
    for name, estimate in zip(("intercept", "slope"), line, strict=True):
        row |= {name: estimate.value, f"{name}_se": estimate.se, f"{name}_p": estimate.p_value}
    groups = _pool_sparse_grades(grades)
    chi_square = calibration.hosmer_lemeshow(*_counts(groups)) if len(groups) else (np.nan,) * 3
    row |= dict(zip(("chi_square", "degrees", "chi_square_p"), chi_square, strict=True))
    row |= {"inversions": 0, "inversion_p": np.nan, "inverted": ""}
    if len(used := grades[grades["observed"].notna()]) > 1:
        effective = (used["loans"] * used["in_view"]).to_numpy()
        p_values = calibration.inversion_tests(used["observed"].to_numpy() * effective, effective)
        worst = int(p_values.argmin())
        row["inversions"] = int((np.diff(used["observed"]) < 0).sum())
        row["inversion_p"] = float(holm(p_values)[worst])
        row["inverted"] = " and ".join(used["grade"].iloc[worst : worst + 2])
    return row


def vintage_table(sample: ValidationSample) -> pd.DataFrame:
    """Backtest each vintage at the horizon, or the last month that half of it has reached."""
    if sample.issued is None or np.isnat(sample.issued).all():
        return pd.DataFrame()
    dates = pd.DatetimeIndex(sample.issued.astype("datetime64[s]"))
    periods = (dates.to_period(unit) for unit in "YQ")
    vintages = next((period for period in periods if period.nunique() >= 4), dates.to_period("M"))
    codes, names = pd.factorize(vintages, sort=True)
    rows, by_month = [], {}
    for code in np.unique(codes):
        members = codes == code
        month = sample.month_reached(_SHARE_OF_A_VINTAGE, members)
        if month not in by_month:
            by_month[month] = _by_loan(sample, month)
        name = str(names[code]).replace("Q", " Q") if code >= 0 else "Undated"
        rates = _compare(sample, month, members, *by_month[month])
        rows.append({"vintage": name, "month": month, **rates})
    table = pd.DataFrame(rows)
    return table.assign(binomial=calibration.two_sided_binomial_test(*_counts(table)))


def discrimination_row(
    development: ValidationSample, sample: ValidationSample, month: int
) -> dict[str, Any]:
    """Compare the AUC at `month` with that at development, as two independent samples."""
    row: dict[str, Any] = {"month": month}
    errors = []
    for name, loans in (("before", development), ("now", sample)):
        try:
            auc = auc_interval(loans.outcomes, loans.curves[:, month - 1], month)
            value, low, high, se = auc.value, auc.low, auc.high, auc.se
        except InputError:  # no defaults, or nothing else
            value = low = high = se = np.nan
        row |= {name: value, f"{name}_low": low, f"{name}_high": high}
        errors.append(se)
    fall, se = row["before"] - row["now"], float(np.linalg.norm(errors))
    p_value = np.nan if np.isnan(fall) else z_test(fall, se).p_value
    return row | {"fall": fall, "p_value": p_value}


def stability_tables(
    development: ValidationSample, sample: ValidationSample, month: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the PSI of the score and of each feature, largest first, and the bins behind them."""
    old, new = (pd.Series(100 * loans.curves[:, month - 1]) for loans in (development, sample))
    pairs = [(SCORE, "PD (%)", old.round(9), new.round(9))]
    pairs += [(FEATURE, str(n), old, sample.features[n]) for n, old in development.features.items()]
    rows, bins = [], []
    for kind, name, old, new in pairs:
        table = stability.count_in_bins(old, new)
        before, now = table["before"].to_numpy(float), table["now"].to_numpy(float)
        terms = stability.psi_terms(before, now)
        shares = {"before": before / before.sum(), "now": now / now.sum()}
        bins.append(table.assign(kind=kind, column=name, psi=terms, **shares))
        moved, chance = table["bin"].iloc[terms.argmax()], stability.psi_by_chance(before, now)
        rows.append((kind, name, terms.sum(), chance, moved))
    summary = pd.DataFrame(rows, columns=["kind", "column", "psi", "by_chance", "moved"])
    summary = summary.sort_values(["kind", "psi"], ascending=False, ignore_index=True)
    return summary, pd.concat(bins, ignore_index=True)


def _by_loan(sample: ValidationSample, month: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return whether each loan defaulted by `month`, its PD, and the part of that in view."""
    return sample.defaulted(month), sample.curves[:, month - 1], sample.expected(month)


def _compare(
    sample: ValidationSample,
    month: int,
    members: np.ndarray,
    defaulted: np.ndarray,
    predicted: np.ndarray,
    expected: np.ndarray,
) -> dict[str, Any]:
    """Set the defaults of the `members` against their PDs.

    `observed` is the defaults over the loans, each counted for the part of its PD in view.
    """
    assert sample.outcomes is not None
    loans, defaults = int(members.sum()), int(defaulted[members].sum())
    cut_short = sample.outcomes.unknown_at(month)
    row: dict[str, Any] = {"loans": loans, "defaults": defaults}
    row |= {"censored": int(cut_short[members].sum()), "expected": float(expected[members].sum())}
    row |= dict.fromkeys(("predicted", "in_view", "observed", "low", "high"), np.nan)
    if not loans:
        return row
    total = float(predicted[members].sum())
    in_view = row["expected"] / total if total else float(sample.in_view[members, :month].mean())
    row |= {"predicted": total / loans, "in_view": in_view}
    if in_view > 0:
        seen = (defaults / loans, *calibration.jeffreys_interval(defaults, loans))
        for name, rate in zip(("observed", "low", "high"), seen, strict=True):
            row[name] = min(float(rate) / in_view, 1.0)
    return row


def _counts(table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each row's defaults, loans and PD in view, as the tests take them."""
    loans = table["loans"].to_numpy(int)
    mean_pd = table["expected"].to_numpy(float) / np.maximum(loans, 1)
    known = table["observed"].notna() if "observed" in table else loans > 0
    return table["defaults"].to_numpy(int), loans, np.where(known, np.minimum(mean_pd, 1), np.nan)


def _pool_sparse_grades(grades: pd.DataFrame) -> pd.DataFrame:
    """Join each grade that expects too few defaults to the next."""
    group, waiting, groups = 0, 0.0, []
    for expected in grades["expected"]:
        groups.append(group)
        if (waiting := waiting + expected) >= MIN_EXPECTED:
            group, waiting = group + 1, 0.0
    table = grades[["defaults", "loans", "expected"]].groupby(np.minimum(groups, group - 1)).sum()
    return table if group else table.iloc[:0]
