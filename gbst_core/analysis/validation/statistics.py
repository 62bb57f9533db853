"""The figures of a validation, from loans with their outcomes and a model's PDs."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.analysis.validation import weighting
from gbst_core.analysis.validation.grades import Scale
from gbst_core.analysis.validation.recent_months import NO_OUTCOMES, RecentMonths
from gbst_core.analysis.validation.sample import ValidationSample
from gbst_core.analysis.weighting import effective_size
from gbst_core.errors import InputError
from gbst_core.metrics import calibration, stability
from gbst_core.metrics.censoring import divide_or_zero
from gbst_core.metrics.discrimination import auc_interval
from gbst_core.metrics.estimate import holm, z_test
from gbst_core.outcomes import sum_by_borrower

SCORE, FEATURE = "score", "feature"
MIN_EXPECTED = 1.0  # defaults in a group, below which chi-square is no guide
_SHARE_OF_A_VINTAGE = 0.5  # that must have reached the month at which it is compared
IN_SAMPLE = "the training loans (in-sample)"
_COUNTS = ("defaults", "loans", "expected")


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
    calendar: RecentMonths = field(default=NO_OUTCOMES, kw_only=True)
    row_name: str = field(default="loan", kw_only=True)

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

    @property
    def cohort(self) -> str:
        """What a row of `vintages` is: a "vintage" of loans, or a "report period" of snapshots."""
        return "vintage" if self.row_name == "loan" else "report period"

    def by(self, month: int) -> str:
        """Return a month as a sentence gives it: 'by month 12'."""
        return "in the period" if self.horizon == 1 else f"by month {month}"


def grade_table(sample: ValidationSample, scale: Scale, month: int) -> pd.DataFrame:
    """Compare each grade's defaults by `month` with its PD. Empty grades have a row too."""
    codes, by_loan = scale.assign(sample.curves[:, scale.month - 1]).codes, _by_loan(sample, month)
    rows = [_compare(sample, month, codes == code, *by_loan) for code in range(len(scale.names))]
    table = pd.DataFrame(rows).assign(month=month, grade=scale.names, upper=scale.upper)
    weights = np.bincount(codes, sample.weight * sample.seen, len(table))
    return table.assign(
        share=weights / weights.sum(),
        jeffreys=calibration.jeffreys_test(*_counts(table)),
        binomial=calibration.binomial_test(*_whole_counts(table)),
    )


def fit_row(
    sample: ValidationSample, scale: Scale, grades: pd.DataFrame, month: int
) -> dict[str, Any]:
    """Test all grades together: the calibration line, Hosmer-Lemeshow and their ordering."""
    by_loan = _by_loan(sample, month)
    row = {"month": month, **_compare(sample, month, np.ones(len(sample), bool), *by_loan)}
    (spells, loans), expected = sample.spells, sample.expected_by_spell(month)
    # Given that it lasted to its entry, a loan's chance of default can be above its PD.
    predicted = np.maximum(sample.curves[loans, month - 1], expected)
    if spells.is_weighted or sample.groups is not None:
        line = weighting.weighted_line(
            spells.ended_by(month), predicted, expected, spells.weight, spells.groups
        )
    else:
        line = calibration.calibration_line(spells.ended_by(month), predicted, expected)
    for name, estimate in zip(("intercept", "slope"), line, strict=True):
        row |= {name: estimate.value, f"{name}_se": estimate.se, f"{name}_p": estimate.p_value}
    chi_square = _test_grades_together(sample, scale, grades, month, by_loan[1])
    row |= dict(zip(("chi_square", "degrees", "chi_square_p"), chi_square, strict=True))
    row |= {"inversions": 0, "inversion_p": np.nan, "inverted": ""}
    if len(used := grades[grades["observed"].notna()]) > 1:
        effective = _counts(used)[1] * used["in_view"].to_numpy()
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
    for code in np.unique(codes[sample.seen]):
        members = codes == code
        month = sample.month_reached(_SHARE_OF_A_VINTAGE, members)
        if month not in by_month:
            by_month[month] = _by_loan(sample, month)
        name = str(names[code]).replace("Q", " Q") if code >= 0 else "Undated"
        rates = _compare(sample, month, members, *by_month[month])
        rows.append({"vintage": name, "month": month, **rates})
    table = pd.DataFrame(rows)
    return table.assign(binomial=calibration.two_sided_binomial_test(*_whole_counts(table)))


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
    old_rows, new_rows = (
        weighting.representative_rows(loans.weight, loans.curves[:, month - 1])
        for loans in (development, sample)
    )
    worth = _independent_share(development, old_rows), _independent_share(sample, new_rows)
    rows, bins = [], []
    for kind, name, old, new in pairs:
        table = stability.count_in_bins(old.iloc[old_rows], new.iloc[new_rows])
        before, now = table["before"].to_numpy(float), table["now"].to_numpy(float)
        terms = stability.psi_terms(before, now)
        shares = {"before": before / before.sum(), "now": now / now.sum()}
        bins.append(table.assign(kind=kind, column=name, psi=terms, **shares))
        chance = stability.psi_by_chance(worth[0] * before, worth[1] * now)
        rows.append((kind, name, terms.sum(), chance, table["bin"].iloc[terms.argmax()]))
    summary = pd.DataFrame(rows, columns=["kind", "column", "psi", "by_chance", "moved"])
    summary = summary.sort_values(["kind", "psi"], ascending=False, ignore_index=True)
    return summary, pd.concat(bins, ignore_index=True)


def _by_loan(sample: ValidationSample, month: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each loan's weight in a mean PD, and its chance of a default in view by `month`."""
    return sample.cohort_weight(), sample.expected(month)


def _compare(
    sample: ValidationSample,
    month: int,
    members: np.ndarray,
    cohort_weight: np.ndarray,
    expected: np.ndarray,
) -> dict[str, Any]:
    """Set the defaults of the `members` that were observed against their PDs.

    `observed` is the mean PD, times the defaults over those expected in the months in view. Under
    sampling weights or shared borrowers the counts are of rows, and the tests take the `effective_`
    ones.
    """
    assert sample.outcomes is not None
    members = members & sample.seen
    loans, (defaults, in_rows) = int(members.sum()), sample.counts(month, members, expected)
    cut_short = sample.outcomes.unknown_at(month)
    row: dict[str, Any] = {"loans": loans, "defaults": defaults}
    row |= {"censored": int(cut_short[members].sum()), "expected": in_rows}
    row |= dict.fromkeys(("predicted", "in_view", "observed", "low", "high"), np.nan)
    counts: tuple[float, ...] = (defaults, loans, in_rows)
    if sample.outcomes.is_weighted or sample.groups is not None:
        weight, defaulted = sample.weight[members], sample.defaulted(month)[members]
        groups = None if sample.groups is None else sample.groups[members]
        counts = weighting.effective_counts(weight, defaulted, expected[members], groups)
        row |= {f"effective_{name}": count for name, count in zip(_COUNTS, counts, strict=True)}
    if not loans:
        return row
    predicted = float(np.average(sample.curves[members, month - 1], weights=cohort_weight[members]))
    if predicted:
        in_view = counts[2] / counts[1] / predicted
    else:
        in_view = float(sample.in_view[members[sample.spells[1]], :month].mean())
    row |= {"predicted": predicted, "in_view": in_view}
    if in_view > 0:
        seen = (counts[0] / counts[1], *calibration.jeffreys_interval(*counts[:2]))
        for name, rate in zip(("observed", "low", "high"), seen, strict=True):
            row[name] = min(float(rate) / in_view, 1.0)
    return row


def _tested(table: pd.DataFrame) -> pd.DataFrame:
    """Return each row's defaults, loans and expected defaults: under weights, effective ones."""
    prefix = "effective_" if "effective_loans" in table else ""
    return pd.DataFrame({name: table[prefix + name] for name in _COUNTS})


def _counts(table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each row's defaults, loans and PD in view, as the tests take them."""
    defaults, loans, expected = _tested(table).to_numpy(float).T
    known = table["observed"].notna() if "observed" in table else loans > 0
    return defaults, loans, np.where(known, np.minimum(divide_or_zero(expected, loans), 1), np.nan)


def _whole_counts(table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return `_counts` for the binomial distribution, which has whole defaults and loans."""
    defaults, loans, mean_pd = _counts(table)
    return defaults.round().astype(int), loans.round().astype(int), mean_pd


def _test_grades_together(
    sample: ValidationSample, scale: Scale, grades: pd.DataFrame, month: int, expected: np.ndarray
) -> tuple[float, ...]:
    """Return Hosmer and Lemeshow's statistic, its degrees of freedom and its p-value."""
    counts = _tested(grades)
    if (pools := _pool_sparse_grades(counts["expected"])).max() < 0:
        return (np.nan,) * 3
    chi_square = calibration.hosmer_lemeshow(*_counts(counts.groupby(pools).sum()))
    if sample.groups is None:
        return chi_square
    pool = pools[scale.assign(sample.curves[:, scale.month - 1]).codes]
    errors = sample.weight * (sample.defaulted(month) - expected)
    pulls = sum_by_borrower(errors * (pool == np.unique(pools)[:, None]), sample.groups)
    return weighting.allow_for_overlap(chi_square[0], pulls)


def _pool_sparse_grades(expected_defaults: pd.Series) -> np.ndarray:
    """Number the grades so that one that expects too few defaults joins the next. -1 is no pool."""
    group, waiting, groups = 0, 0.0, []
    for expected in expected_defaults:
        groups.append(group)
        if (waiting := waiting + expected) >= MIN_EXPECTED:
            group, waiting = group + 1, 0.0
    return np.asarray(np.minimum(groups, group - 1))


def _independent_share(sample: ValidationSample, rows: np.ndarray) -> float:
    """Return what one of these rows is worth if a borrower's rows all agree, and else 1."""
    if sample.groups is None:
        return 1.0
    return effective_size(np.bincount(sample.groups[rows])) / len(rows)
