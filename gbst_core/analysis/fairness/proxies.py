"""Which columns stand in for a dropped attribute, and which make up a gap in PD between groups."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gbst_core.analysis.explain.dependence import quantile_groups
from gbst_core.analysis.explain.gap import Gap, explain_gap
from gbst_core.analysis.fairness.attributes import DEFAULT_KINDS, NOT_GIVEN, Attributes
from gbst_core.analysis.fairness.groups import groups_of_kind, is_small
from gbst_core.analysis.weighting import sample_rows, sampling_weights, unless_equal
from gbst_core.errors import InputError
from gbst_core.metrics.estimate import Z_95, standard_error
from gbst_core.models.schema import FeatureSchema
from gbst_core.utils.formatting import SHORT_METRIC, format_list
from gbst_core.utils.progress import Progress, ProgressCallback, ignore_progress, nth_part
from gbst_core.utils.records import from_record, to_record

if TYPE_CHECKING:
    from gbst_core.comparison.split import Split
    from gbst_core.models.base import LifetimeModel
    from gbst_core.portfolio import Portfolio

MAX_LEARNED, MAX_TESTED = 20_000, 5_000
MIN_LOANS = 20  # of a group, both among those learned from and among those tested
# A large book makes any trace significant, so a proxy also has to be of some size.
MIN_AUC, MIN_AUC_LOSS = 0.55, 0.01
_MODERATE, _STRONG = 0.65, 0.8
_LEVEL = 0.05
_BINS, _PRIOR_LOANS = 20, 10
_MAX_NAMED = 3


@dataclass(frozen=True)
class ColumnProxy:
    """One column's AUC for an attribute when it is `alone`, and the `loss` from shuffling it."""

    column: str
    alone: float
    alone_low: float
    alone_high: float
    loss: float
    is_proxy: bool


@dataclass(frozen=True)
class Proxies:
    """How well the remaining columns predict one attribute.

    Attributes
    ----------
    attribute : str
        Its kind, such as "gender".
    auc, low, high : float or None
        Each group's AUC against the rest, averaged by the groups' sizes, with a 95% interval. 0.5
        is guessing. They are None if it could not be measured, and `notes` say why.
    groups : list of dict
        For each group: group, loans, auc, low and high.
    columns : list of ColumnProxy
        Every remaining column, with the proxies first.
    notes : list of str
        Which loans and groups were used.
    """

    attribute: str
    auc: float | None = None
    low: float | None = None
    high: float | None = None
    groups: list[dict[str, Any]] = field(default_factory=list)
    columns: list[ColumnProxy] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def proxies(self) -> list[str]:
        """The columns that stand in for the attribute, the strongest first."""
        return [column.column for column in self.columns if column.is_proxy]

    @property
    def strength(self) -> str:
        """One of "Strong", "Moderate", "Weak", "None" and "Not measured"."""
        if self.auc is None or self.low is None:
            return "Not measured"
        if self.low <= 0.5 or self.auc < MIN_AUC:
            return "None"
        return "Weak" if self.auc < _MODERATE else "Moderate" if self.auc < _STRONG else "Strong"

    @property
    def finding(self) -> str:
        """The result in one sentence."""
        if self.auc is None:
            return f"Proxies for {self.attribute} were not measured. {' '.join(self.notes)}"
        auc = f"AUC {SHORT_METRIC.interval(self.auc, self.low, self.high, '95% interval')}"
        if self.strength == "None" and not self.proxies:
            return f"No proxy for {self.attribute} was found: {auc}, where guessing gives 0.5."
        named = [f"'{name}'" for name in self.proxies]
        how = {"Strong": "well", "Moderate": "in part"}.get(self.strength, "weakly")
        through = (
            f"through {format_list(named, most=_MAX_NAMED)}"
            if named
            else "though no single column stands out"
        )
        return f"The remaining columns predict {self.attribute} {how}: {auc}, {through}."

    def to_dict(self) -> dict[str, Any]:
        return to_record(self, strength=self.strength, proxies=self.proxies, finding=self.finding)

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Proxies:
        return from_record(cls, stored)


@dataclass(frozen=True)
class ProxyReport:
    """What `report_proxies` finds.

    Attributes
    ----------
    found : list of Proxies
        One for each dropped attribute.
    """

    found: list[Proxies]

    def summary(self) -> list[str]:
        """Return a sentence for each attribute."""
        return [proxies.finding for proxies in self.found]

    def to_dict(self) -> dict[str, Any]:
        """Return the report as strict JSON."""
        return {"attributes": [proxies.to_dict() for proxies in self.found]}


def report_proxies(
    book: Portfolio,
    split: Split,
    attributes: Attributes,
    table: pd.DataFrame | None = None,
    kinds: Sequence[str] | None = None,
    seed: int = 0,
    progress: ProgressCallback = ignore_progress,
    on_found: Callable[[ProxyReport], None] | None = None,
    earlier: Sequence[Proxies] = (),
) -> ProxyReport:
    """Drop some attributes together, and predict each from the features that are left.

    Parameters
    ----------
    book : Portfolio
        The loans.
    split : Split
        The prediction is learned on its training loans and measured on its held-out ones.
    attributes : Attributes
        The sensitive columns.
    table : DataFrame, optional
        From `attribute_table`. It is needed for attributes that are not features.
    kinds : sequence of str, optional
        What to drop. By default gender, education and age, or all if there is none of those.
    seed : int
        For sampling and shuffling.
    progress : callable, optional
        Called with each `Progress`.
    on_found : callable, optional
        Called with the report so far, after each attribute.
    earlier : sequence of Proxies
        The results for the first of `kinds`, from an interrupted call.

    Returns
    -------
    ProxyReport

    Examples
    --------
    >>> from gbst_core import read_portfolio
    >>> from gbst_core.analysis.fairness.attributes import suggest_attributes
    >>> from gbst_core.comparison.plan import Plan
    >>> from gbst_core.comparison.split import make_split
    >>> book = read_portfolio("data_samples/simulated_durations.csv")
    >>> split, attributes = make_split(book, Plan(12)), suggest_attributes(book)
    >>> [age] = report_proxies(book, split, attributes, kinds=["age"]).found
    >>> "housing" in age.proxies
    True
    """
    kinds = default_kinds_to_drop(attributes) if kinds is None else kinds
    remaining = book.features.drop(columns=attributes.columns_of(*kinds), errors="ignore")
    results, weights = list(earlier), sampling_weights(book)
    for index in range(len(results), len(kinds)):
        kind, part = kinds[index], nth_part(progress, index, len(kinds))
        groups = groups_of_kind(kind, attributes, book, table)
        parts = split.train, split.test
        results.append(
            find_proxies(remaining, groups, *parts, kind, seed, part, weights, book.groups)
        )
        if on_found:
            on_found(ProxyReport(results))
    return ProxyReport(results)


def default_kinds_to_drop(attributes: Attributes) -> list[str]:
    """Return the kinds of the ablation's last default step, or all if there is none of them."""
    return [kind for kind in DEFAULT_KINDS if attributes.of(kind)] or attributes.kinds


def find_proxies(
    features: pd.DataFrame,
    groups: pd.Categorical,
    learn: np.ndarray,
    test: np.ndarray,
    attribute: str,
    seed: int = 0,
    progress: ProgressCallback = ignore_progress,
    weights: np.ndarray | None = None,
    borrowers: np.ndarray | None = None,
) -> Proxies:
    """Learn one attribute's groups in the rows `learn`, and measure the AUC in the rows `test`.

    `features` must not hold the attribute, and `groups` and the sampling `weights` have one value
    for each of its rows. A column is a proxy if it predicts the groups alone, or if the joint
    prediction needs it. Each of the `borrowers` gives one row, or any column that tells them apart
    would pass for a proxy.
    """
    progress(Progress(0.0, f"Predicting {attribute} from the other columns"))
    if weights is not None:
        learn, test = (rows[weights[rows] > 0] for rows in (learn, test))
    unit = "loans" if borrowers is None else "borrowers"
    if borrowers is not None:
        learn, test, weights = _one_row_each(borrowers, learn, test, weights, seed)
    learn, test, names, notes = _sample_usable_loans(groups, learn, test, seed, unit)
    if len(names) < 2:
        reason = f"It takes two groups of {MIN_LOANS} {unit}, both to learn from and to test on."
        return Proxies(attribute, notes=[reason])
    features = features.loc[:, features.iloc[learn].nunique() > 0]
    if features.columns.empty:
        return Proxies(attribute, notes=["No other column is left."])
    codes = pd.Categorical(groups, categories=names).codes
    known, truth = codes[learn], codes[test]
    of_learned, of_tested = (
        None if weights is None else unless_equal(weights[rows]) for rows in (learn, test)
    )
    lesson = known, of_learned, learn, test
    measure = partial(mean_auc, truth=truth, weights=of_tested)
    predicted, when_shuffled = _predict_groups(features, *lesson, seed, progress)
    auc, influence = measure(predicted)
    # Bonferroni's correction, for two two-sided tests of each column.
    z = NormalDist().inv_cdf(1 - _LEVEL / (4 * features.shape[1]))
    columns = []
    for (name, column), shuffled in zip(features.items(), when_shuffled, strict=True):
        alone, alone_influence = measure(_predict_from_column(column, *lesson))
        shuffled_auc, shuffled_influence = measure(shuffled)
        loss, loss_error = auc - shuffled_auc, standard_error(influence - shuffled_influence)
        predicts_alone = alone >= MIN_AUC and alone - 0.5 > z * standard_error(alone_influence)
        is_needed = auc >= MIN_AUC and loss >= max(MIN_AUC_LOSS, z * loss_error)
        interval = _auc_interval(alone, alone_influence)
        columns.append(ColumnProxy(str(name), *interval, loss, bool(predicts_alone or is_needed)))
    columns.sort(key=lambda column: (not column.is_proxy, -(column.alone + column.loss)))
    by_group = []
    for code, group in enumerate(names):
        value, low, high = _auc_interval(*_auc(predicted[:, code], truth == code, of_tested))
        loans = int((truth == code).sum())
        by_group.append({"group": group, "loans": loans, "auc": value, "low": low, "high": high})
    return Proxies(attribute, *_auc_interval(auc, influence), by_group, columns, notes)


def mean_auc(
    probabilities: np.ndarray, truth: np.ndarray, weights: np.ndarray | None = None
) -> tuple[float, np.ndarray]:
    """Return the size-weighted AUC of each class against the rest, and each loan's influence."""
    shares = np.bincount(truth, weights)
    shares = shares / shares.sum()
    aucs, influences = zip(
        *(_auc(probabilities[:, code], truth == code, weights) for code in range(len(shares))),
        strict=True,
    )
    return float(shares @ np.array(aucs)), shares @ np.array(influences)


def _auc(
    score: np.ndarray, member: np.ndarray, weights: np.ndarray | None
) -> tuple[float, np.ndarray]:
    """Return the AUC for membership, and each loan's influence on it as DeLong defines it."""
    weights = np.ones(len(score)) if weights is None else weights
    values, place = np.unique(score, return_inverse=True)
    inside, outside = (
        np.bincount(place[rows], weights[rows], len(values)) for rows in (member, ~member)
    )
    beats = (np.cumsum(outside) - outside / 2) / outside.sum()
    beaten = 1 - (np.cumsum(inside) - inside / 2) / inside.sum()
    auc = float(inside @ beats / inside.sum())
    pulls = (beats - auc) / inside.sum(), (beaten - auc) / outside.sum()
    return auc, weights * np.where(member, pulls[0][place], pulls[1][place])


def _auc_interval(auc: float, influence: np.ndarray) -> tuple[float, float, float]:
    margin = Z_95 * standard_error(influence)
    return auc, max(auc - margin, 0.0), min(auc + margin, 1.0)


def _one_row_each(
    borrowers: np.ndarray,
    learn: np.ndarray,
    test: np.ndarray,
    weights: np.ndarray | None,
    seed: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Draw a row of each borrower by weight, and give it the weight of them all.

    Return the drawn rows of `learn` and of `test`, and the new weights.
    """
    rows = np.concatenate([learn, test])
    weight = np.ones(len(rows)) if weights is None else weights[rows]
    order = np.argsort(np.random.default_rng(seed).exponential(1 / weight))
    drawn = rows[order[np.unique(borrowers[rows[order]], return_index=True)[1]]]
    totals = np.bincount(borrowers[rows], weight, borrowers.max() + 1)
    return np.intersect1d(learn, drawn), np.intersect1d(test, drawn), totals[borrowers]


def _sample_usable_loans(
    groups: pd.Categorical, learn: np.ndarray, test: np.ndarray, seed: int, unit: str
) -> tuple[np.ndarray, np.ndarray, list[str], list[str]]:
    """Return the rows to learn from and to test on, the groups large enough in both, and notes."""
    parts = sample_rows(learn, MAX_LEARNED, seed), sample_rows(test, MAX_TESTED, seed)
    sizes = pd.concat([groups[rows].value_counts() for rows in parts], axis=1)
    enough = sizes.min(axis=1) >= MIN_LOANS
    names = list(sizes.index[enough])
    learned, tested = (rows[groups[rows].isin(names)] for rows in parts)
    notes = [f"Learned from {len(learned):,} {unit} and measured on {len(tested):,} others."]
    if len(learn) > MAX_LEARNED or len(test) > MAX_TESTED:
        notes[0] += f" They are random samples of {len(learn):,} and {len(test):,}."
    if small := [f"'{name}'" for name in sizes.index[~enough & (sizes.sum(axis=1) > 0)]]:
        notes.append(
            f"Too few {unit} to predict (under {MIN_LOANS} in a part): {format_list(small)}."
        )
    return learned, tested, names, notes


def _predict_groups(
    features: pd.DataFrame,
    known: np.ndarray,
    weights: np.ndarray | None,
    learn: np.ndarray,
    test: np.ndarray,
    seed: int,
    progress: ProgressCallback,
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return the tested loans' probability of each group, then that with each column shuffled."""
    from sklearn.ensemble import HistGradientBoostingClassifier
    from threadpoolctl import threadpool_limits

    schema = FeatureSchema.learn(features.iloc[learn])
    model = HistGradientBoostingClassifier(
        max_iter=60,
        learning_rate=0.15,
        max_leaf_nodes=12,
        l2_regularization=5.0,
        early_stopping=False,
        categorical_features=schema.category_counts > 0,
        random_state=seed,
    )
    matrix = np.array(schema.transform(features.iloc[test]), dtype=float)
    order, shuffled = np.random.default_rng(seed).permutation(len(test)), []
    with threadpool_limits(1, "openmp"):  # trees this small lose more to waiting than they gain
        model.fit(schema.transform(features.iloc[learn]), known, sample_weight=weights)
        probabilities = model.predict_proba(matrix)
        for index, name in enumerate(schema.names):
            progress(Progress(0.3 + 0.7 * index / len(schema.names), f"Shuffling {name}"))
            kept = matrix[:, index].copy()
            matrix[:, index] = kept[order]
            shuffled.append(model.predict_proba(matrix))
            matrix[:, index] = kept
    return probabilities, shuffled


def _predict_from_column(
    column: pd.Series,
    known: np.ndarray,
    weights: np.ndarray | None,
    learn: np.ndarray,
    test: np.ndarray,
) -> np.ndarray:
    """Return the groups' shares among the learned loans in each tested loan's bin of the column."""
    bins = quantile_groups(column.iloc[np.concatenate([learn, test])], _BINS)
    counts = np.tile(_PRIOR_LOANS * np.bincount(known, weights) / len(known), (_BINS + 2, 1))
    np.add.at(counts, (bins[: len(learn)], known), 1 if weights is None else weights)
    return np.asarray((counts / counts.sum(axis=1, keepdims=True))[bins[len(learn) :]])


# The gap in predicted PD between two groups of held-out loans


def furthest_apart(
    groups: pd.Categorical, risk: np.ndarray, weights: np.ndarray | None = None
) -> tuple[str, str] | None:
    """Return the groups of lowest and highest mean risk, or None if there is only one.

    Large groups with a name are preferred, as long as there are two of them.
    """
    weights = np.ones(len(risk)) if weights is None else weights
    loans = pd.DataFrame({"risk": weights * risk, "weight": weights, "size": weights > 0})
    means = loans.groupby(groups, observed=True).sum().query("size > 0")
    means["mean"] = means["risk"] / means["weight"]
    large = means[~is_small(means["size"].to_numpy())]
    for table in (large[large.index != NOT_GIVEN], large, means):
        if len(table) > 1:
            order = table["mean"].sort_values(kind="stable").index
            return str(order[0]), str(order[-1])
    return None


def explain_group_gap(
    model: LifetimeModel,
    book: Portfolio,
    split: Split,
    groups: pd.Categorical,
    pair: tuple[str, str],
    size: int = 1000,
    progress: ProgressCallback = ignore_progress,
) -> Gap:
    """Share the gap in mean PD between a `pair` of groups among the model's columns.

    `groups` covers the whole portfolio. At most `size` held-out loans of each are explained.
    """
    first, second = (split.test[groups[split.test] == name] for name in pair)
    for name, rows in zip(pair, (first, second), strict=True):
        if not len(rows):
            raise InputError(f"No held-out loan is in the group '{name}'. Choose another.")
    return explain_gap(model, book, first, second, size, split.train, progress)


def describe_gap(
    gap: Gap,
    pair: tuple[str, str],
    attribute_columns: Collection[str],
    proxies: Collection[str] = (),
) -> str:
    """Say how wide the gap is at the horizon, and how much the attribute and its proxies add."""
    steps = gap.steps(gap.first.cif.shape[1])
    parts = 100 * steps.parts.set_index("column")["contribution"]
    parts = parts[parts.index.isin(gap.first.columns)]
    lines = [
        f"Mean predicted PD is {steps.start:.2%} for '{pair[0]}' and {steps.end:.2%} for "
        f"'{pair[1]}', a gap of {100 * (steps.end - steps.start):+.2f} points."
    ]
    largest = [f"'{name}' ({size:+.2f})" for name, size in parts[:_MAX_NAMED].items() if size]
    if largest:
        lines.append(f"The largest parts: {format_list(largest)}.")
    if (seen := parts.index.isin(attribute_columns)).any():
        lines.append(f"The attribute itself makes up {parts[seen].sum():+.2f} points.")
    else:
        lines.append("The model does not see the attribute.")
    if (standing_in := parts.index.isin(proxies)).any():
        lines.append(f"Its proxies make up {parts[standing_in].sum():+.2f} points.")
    return " ".join(lines)
