"""Gaps in approval between two groups, with intervals that hold for all pairs at once.

The lowest of several noisy rates always lies below the highest, so an adverse impact ratio under 1
proves nothing. Bonferroni's correction makes an interval valid for a pair picked after looking.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import permutations
from math import comb, sqrt
from statistics import NormalDist
from typing import Any, NamedTuple

from gbst_core.analysis.fairness.ablation.results import StepResult

LEVEL = 0.05
# Chance in the training loans gives any model that sees an attribute a gap of about this size.
NEGLIGIBLE = 0.01

Group = Mapping[str, Any]


class Span(NamedTuple):
    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Gap:
    """How much more often the group `above` is approved than the group `below`."""

    below: Group
    above: Group
    span: Span

    @property
    def shown(self) -> bool:
        return self.span.low > NEGLIGIBLE


def reach(results: Sequence[StepResult], kind: str) -> float:
    """Standard errors to each side. The level is shared by attributes, pairs, before and after."""
    approvals = results[0].approvals
    looks = len(approvals) * comb(len(approvals[kind]), 2) * min(len(results), 2)
    return NormalDist().inv_cdf(1 - LEVEL / (2 * looks))


def rate(group: Group) -> float:
    return float(group["approved"] / group["loans"])


def between(below: Group, above: Group, z: float) -> Gap:
    """Newcombe's interval, which stays honest for a small group that is all approved."""
    one, other = _wilson(below, z), _wilson(above, z)
    gap = other.value - one.value
    down = sqrt((other.value - other.low) ** 2 + (one.high - one.value) ** 2)
    up = sqrt((other.high - other.value) ** 2 + (one.value - one.low) ** 2)
    return Gap(below, above, Span(gap, gap - down, gap + up))


def clearest(groups: Sequence[Group], z: float) -> Gap:
    """The pair whose gap is surely the widest, which a tiny group's seldom is."""
    return max((between(*pair, z) for pair in permutations(groups, 2)), key=lambda g: g.span.low)


def same_pair(gap: Gap, groups: Sequence[Group], z: float) -> Gap:
    named = {group["group"]: group for group in groups}
    return between(named[gap.below["group"]], named[gap.above["group"]], z)


def change(gap: Gap, z: float) -> Span:
    """In a step's gap since the full model. Paired: only loans whose decision flipped count."""
    value = variance = 0.0
    for group, sign in ((gap.above, 1), (gap.below, -1)):
        value += sign * (group["gained"] - group["lost"]) / group["loans"]
        # Bonett and Price's added flips, so that a group without any is not taken as certain.
        loans = group["loans"] + 2
        gained, lost = (group["gained"] + 1) / loans, (group["lost"] + 1) / loans
        variance += (gained + lost - (gained - lost) ** 2) / loans
    return Span(value, value - z * sqrt(variance), value + z * sqrt(variance))


def _wilson(group: Group, z: float) -> Span:
    """With the continuity correction, or groups of a dozen loans raise false alarms."""
    pull, ends = z**2 / group["loans"], []
    for side in (-1, 1):
        share = min(max((group["approved"] + side / 2) / group["loans"], 0.0), 1.0)
        half = sqrt(pull * share * (1 - share) + pull**2 / 4)
        ends.append((share + pull / 2 + side * half) / (1 + pull))
    return Span(rate(group), *ends)
