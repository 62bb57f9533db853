"""How well the remaining columns predict a dropped attribute, and which columns do it.

The proxies of every dropped attribute of a portfolio.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gbst_core.analysis.explain.shap import draw, quantile_groups
from gbst_core.analysis.fairness.ablation.results import USUAL
from gbst_core.analysis.fairness.attributes import Attributes, groups_of
from gbst_core.errors import InputError
from gbst_core.metrics.estimate import standard_error
from gbst_core.metrics.inputs import Z_95
from gbst_core.models.schema import FeatureSchema
from gbst_core.utils.formatting import format_list
from gbst_core.utils.progress import Progress, ProgressCallback, ignore_progress, nth_part

if TYPE_CHECKING:
    from gbst_core.comparison.split import Split
    from gbst_core.portfolio import Portfolio

MAX_LEARNED, MAX_TESTED = 20_000, 5_000
MIN_LOANS = 20  # of a group, both among those learned from and among those tested
# A large book makes any trace significant, so a proxy also has to be of some size.
LEAST_AUC, LEAST_LOSS = 0.55, 0.01
_MODERATE, _STRONG = 0.65, 0.8
_LEVEL, _BINS, _PRIOR_LOANS, _NAMED = 0.05, 20, 10, 3


@dataclass(frozen=True)
class ColumnProxy:
    """`alone` is the column's AUC by itself, and `loss` the AUC that shuffling it costs."""

    column: str
    alone: float
    alone_low: float
    alone_high: float
    loss: float
    is_proxy: bool


@dataclass(frozen=True)
class Proxies:
    """One attribute. `auc` is each group's AUC against the rest, averaged by the groups' sizes,
    with a 95% interval; None where `notes` say why. `columns` has the proxies first."""

    attribute: str
    auc: float | None = None
    low: float | None = None
    high: float | None = None
    groups: list[dict[str, Any]] = field(default_factory=list)
    columns: list[ColumnProxy] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def proxies(self) -> list[str]:
        return [each.column for each in self.columns if each.is_proxy]

    @property
    def strength(self) -> str:
        if self.auc is None or self.low is None:
            return "Not measured"
        if self.low <= 0.5 or self.auc < LEAST_AUC:
            return "None"
        return "Weak" if self.auc < _MODERATE else "Moderate" if self.auc < _STRONG else "Strong"

    @property
    def finding(self) -> str:
        if self.auc is None:
            return f"Proxies for {self.attribute} were not measured. {' '.join(self.notes)}"
        auc = f"AUC {self.auc:.3f} (95% interval {self.low:.3f} to {self.high:.3f})"
        if self.strength == "None" and not self.proxies:
            return f"No proxy for {self.attribute} was found: {auc}, where guessing gives 0.5."
        named = [f"'{name}'" for name in self.proxies]
        how = {"Strong": "well", "Moderate": "in part"}.get(self.strength, "weakly")
        through = (
            f"through {format_list(named, most=_NAMED)}"
            if named
            else "though no single column stands out"
        )
        return f"The remaining columns predict {self.attribute} {how}: {auc}, {through}."

    def to_dict(self) -> dict[str, Any]:
        words = {"strength": self.strength, "proxies": self.proxies, "finding": self.finding}
        return asdict(self) | words

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Proxies:
        figures = (stored[name] for name in ("attribute", "auc", "low", "high", "groups"))
        columns = [ColumnProxy(**each) for each in stored["columns"]]
        return cls(*figures, columns=columns, notes=stored["notes"])  # type: ignore[misc]


def find_proxies(
    features: pd.DataFrame,
    groups: pd.Categorical,
    learn: np.ndarray,
    test: np.ndarray,
    attribute: str,
    seed: int = 0,
    progress: ProgressCallback = ignore_progress,
) -> Proxies:
    """Learn the groups from `features` (without the attributes) in the rows `learn`, and measure
    in the rows `test`. `groups` has one value for each row of `features`."""
    progress(Progress(0.0, f"Predicting {attribute} from the other columns"))
    learn, test, names, notes = _usable(groups, learn, test, seed)
    if len(names) < 2:
        reason = f"It takes two groups of {MIN_LOANS} loans, both to learn from and to test on."
        return Proxies(attribute, notes=[reason])
    features = features.loc[:, features.iloc[learn].nunique() > 0]
    if features.columns.empty:
        return Proxies(attribute, notes=["No other column is left."])
    codes = pd.Categorical(groups, categories=names).codes
    known, truth = codes[learn], codes[test]
    chances, shuffled = _predict(features, known, learn, test, seed, progress)
    auc, influence = mean_auc(chances, truth)
    # Each column gets two chances to pass for a proxy.
    clear = NormalDist().inv_cdf(1 - _LEVEL / (4 * features.shape[1]))
    columns = []
    for (name, column), without in zip(features.items(), shuffled, strict=True):
        alone, own = mean_auc(_by_itself(column, known, learn, test), truth)
        left, other = mean_auc(without, truth)
        tells = alone >= LEAST_AUC and alone - 0.5 > clear * standard_error(own)
        needed = auc - left >= max(LEAST_LOSS, clear * standard_error(influence - other))
        needed = needed and auc >= LEAST_AUC
        found = *_with_interval(alone, own), auc - left, bool(tells or needed)
        columns.append(ColumnProxy(str(name), *found))
    columns.sort(key=lambda each: (not each.is_proxy, -(each.alone + each.loss)))
    by_group = [
        {"group": name, "loans": int((truth == at).sum())}
        | dict(
            zip(
                ("auc", "low", "high"),
                _with_interval(*_auc(chances[:, at], truth == at)),
                strict=True,
            )
        )
        for at, name in enumerate(names)
    ]
    return Proxies(attribute, *_with_interval(auc, influence), by_group, columns, notes)


def mean_auc(chances: np.ndarray, truth: np.ndarray) -> tuple[float, np.ndarray]:
    """Each class against the rest, weighted by size, and each loan's influence (DeLong's)."""
    shares = np.bincount(truth) / len(truth)
    aucs, influences = zip(
        *(_auc(chances[:, at], truth == at) for at in range(len(shares))), strict=True
    )
    return float(shares @ np.array(aucs)), shares @ np.array(influences)


def _auc(score: np.ndarray, member: np.ndarray) -> tuple[float, np.ndarray]:
    values, place = np.unique(score, return_inverse=True)
    inside, outside = (
        np.bincount(place[rows], minlength=len(values)) for rows in (member, ~member)
    )
    beats = (np.cumsum(outside) - outside / 2) / outside.sum()
    beaten = 1 - (np.cumsum(inside) - inside / 2) / inside.sum()
    auc = float(inside @ beats / inside.sum())
    pulls = (beats - auc) / inside.sum(), (beaten - auc) / outside.sum()
    return auc, np.where(member, pulls[0][place], pulls[1][place])


def _with_interval(auc: float, influence: np.ndarray) -> tuple[float, float, float]:
    reach = Z_95 * standard_error(influence)
    return auc, max(auc - reach, 0.0), min(auc + reach, 1.0)


def _usable(
    groups: pd.Categorical, learn: np.ndarray, test: np.ndarray, seed: int
) -> tuple[np.ndarray, np.ndarray, list[str], list[str]]:
    parts = draw(learn, MAX_LEARNED, seed), draw(test, MAX_TESTED, seed)
    sizes = pd.concat([groups[rows].value_counts() for rows in parts], axis=1)
    enough = sizes.min(axis=1) >= MIN_LOANS
    names = list(sizes.index[enough])
    learned, tested = (rows[groups[rows].isin(names)] for rows in parts)
    notes = [f"Learned from {len(learned):,} loans and measured on {len(tested):,} others."]
    if len(learn) > MAX_LEARNED or len(test) > MAX_TESTED:
        notes[0] += f" They are random samples of {len(learn):,} and {len(test):,}."
    if small := [f"'{name}'" for name in sizes.index[~enough & (sizes.sum(axis=1) > 0)]]:
        notes.append(
            f"Too few loans to predict (under {MIN_LOANS} in a part): {format_list(small)}."
        )
    return learned, tested, names, notes


def _predict(
    features: pd.DataFrame,
    known: np.ndarray,
    learn: np.ndarray,
    test: np.ndarray,
    seed: int,
    progress: ProgressCallback,
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The tested loans' chances of each group: as they are, and with each column shuffled."""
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
        model.fit(schema.transform(features.iloc[learn]), known)
        chances = model.predict_proba(matrix)
        for at, name in enumerate(schema.names):
            progress(Progress(0.3 + 0.7 * at / len(schema.names), f"Shuffling {name}"))
            kept = matrix[:, at].copy()
            matrix[:, at] = kept[order]
            shuffled.append(model.predict_proba(matrix))
            matrix[:, at] = kept
    return chances, shuffled


def _by_itself(
    column: pd.Series, known: np.ndarray, learn: np.ndarray, test: np.ndarray
) -> np.ndarray:
    """The groups' shares among the learned loans in each tested loan's bin of the column."""
    bins = quantile_groups(column.iloc[np.concatenate([learn, test])], _BINS)
    counts = np.tile(_PRIOR_LOANS * np.bincount(known) / len(known), (_BINS + 2, 1))
    np.add.at(counts, (bins[: len(learn)], known), 1)
    return np.asarray((counts / counts.sum(axis=1, keepdims=True))[bins[len(learn) :]])


@dataclass(frozen=True)
class ProxyReport:
    found: list[Proxies]

    def summary(self) -> list[str]:
        return [each.finding for each in self.found]

    def to_dict(self) -> dict[str, Any]:
        return {"attributes": [each.to_dict() for each in self.found]}


def usually_dropped(attributes: Attributes) -> list[str]:
    """Those of the ablation's last step, or all where the portfolio has none of them."""
    return [kind for kind in USUAL if attributes.of(kind)] or attributes.kinds


def groups_by(
    kind: str, attributes: Attributes, book: Portfolio, table: pd.DataFrame | None
) -> pd.Categorical:
    if (attribute := attributes.of(kind)) is None:
        known = ", ".join(attributes.kinds)
        remedy = f"Choose from: {known}." if known else "Name the sensitive columns first."
        raise InputError(f"No sensitive column holds '{kind}'. {remedy}")
    return groups_of(attribute, book, table)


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
    """Drop all of `kinds`, and predict each from the features that are left: learned on the
    training loans, measured on the held-out ones. `table` is `attribute_table`'s."""
    kinds = usually_dropped(attributes) if kinds is None else kinds
    remaining = book.features.drop(columns=attributes.columns_of(*kinds), errors="ignore")
    found = list(earlier)
    for at in range(len(found), len(kinds)):
        groups = groups_by(kinds[at], attributes, book, table)
        within = nth_part(progress, at, len(kinds))
        found.append(
            find_proxies(remaining, groups, split.train, split.test, kinds[at], seed, within)
        )
        if on_found:
            on_found(ProxyReport(found))
    return ProxyReport(found)
