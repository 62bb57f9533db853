"""The proxies of every dropped attribute of a portfolio."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from gbst_core.analysis.fairness.attributes import Attributes
from gbst_core.analysis.fairness.groups import groups_of
from gbst_core.analysis.fairness.proxies import Proxies, find_proxies
from gbst_core.analysis.fairness.steps import USUAL
from gbst_core.errors import InputError
from gbst_core.progress import ProgressCallback, ignore_progress, nth_part

if TYPE_CHECKING:
    from gbst_core.analysis.split import Split
    from gbst_core.portfolio import Portfolio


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
