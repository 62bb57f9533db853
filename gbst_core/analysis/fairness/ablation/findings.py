"""An ablation in plain words: what accuracy it cost, and whether the disparity went too.

Gaps in approval between two groups, with intervals that hold for all pairs at once.

The lowest of several noisy rates always lies below the highest, so an adverse impact ratio under 1
proves nothing. Bonferroni's correction makes an interval valid for a pair picked after looking.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import compress, permutations
from math import comb, sqrt
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from gbst_core.analysis.fairness.ablation.results import StepResult
from gbst_core.analysis.fairness.disparity import FOUR_FIFTHS, MAX_NAMED, is_small
from gbst_core.metrics.estimate import holm
from gbst_core.metrics.inputs import Z_95
from gbst_core.utils.formatting import format_list

NONE, SURVIVES, GONE, UNCLEAR = "none", "survives", "gone", "unclear"
APPEARS, PRESENT, SMALL_GROUP = "appears", "present", "small_group"
METHOD = (
    "The finding rests on approval rates. Its intervals hold at 95% over all the attributes and "
    "pairs of groups at once, and a disparity is reported only if a gap is surely above 1 point, "
    "with the columns or without. A gap may reflect a real difference in risk. These are "
    "measurements, not a legal opinion."
)

LEVEL = 0.05
# Chance in the training loans gives any model that sees an attribute a gap of about this size.
NEGLIGIBLE = 0.01

Group = Mapping[str, Any]


@dataclass(frozen=True)
class Reading:
    """One attribute's `verdict`. "present" is a disparity in an attribute that no step drops."""

    verdict: str
    text: str


@dataclass(frozen=True)
class Finding:
    accuracy: str
    disparity: dict[str, Reading]

    @property
    def sentences(self) -> list[str]:
        return [self.accuracy, *(reading.text for reading in self.disparity.values())]

    def to_dict(self) -> dict[str, Any]:
        return {
            "text": " ".join(self.sentences),
            "accuracy": self.accuracy,
            "disparity": {kind: vars(reading) for kind, reading in self.disparity.items()},
            "method": METHOD,
        }


def find(results: Sequence[StepResult], approval_rate: float) -> Finding:
    """`results` start with the full model's."""
    scored = [result for result in results if not result.error]
    readings = {kind: _reading(scored, kind, approval_rate) for kind in scored[0].approvals}
    if len(scored) > 1:
        return Finding(_cost(scored), readings)
    why = "No step could be trained" if len(results) > 1 else "There was nothing to drop"
    return Finding(f"{why}. The full model's C-index is {_c_index(scored[0]):.3f}.", readings)


def _cost(results: Sequence[StepResult]) -> str:
    """The step that drops most, and any other whose change is clear after Holm's correction."""
    full, *steps = results
    p_values = [each.accuracy["c_index"]["p_value"] for each in steps]
    corrected = holm([float("nan") if p is None else p for p in p_values])
    widest, others, text = _widest(steps), [], ""
    for result, p_value in zip(steps, corrected, strict=True):
        figure, names = result.accuracy["c_index"], format_list(result.step.attributes)
        change, low, high = figure["change"], figure["change_low"], figure["change_high"]
        if result is not widest:
            if p_value < LEVEL:
                others.append(f"without {names} ({change:+.4f})")
            continue
        moves = f"the C-index goes from {_c_index(full):.3f} to {_c_index(result):.3f}"
        if change is None or low is None or high is None:
            text = f"Without {names}, {moves}, but there are too few defaults to test that."
            continue
        if p_value < LEVEL:
            effect = "costs accuracy" if change < 0 else "improves accuracy"
        elif low > 0 or high < 0:
            effect = f"may {'cost' if change < 0 else 'add'} accuracy, though with {len(steps)} "
            effect += "steps tested that could be chance"
        else:
            effect = "has no cost in accuracy that these loans can detect"
        text = (
            f"Dropping {names} {effect}: {moves}, a change of {change:+z.4f} "
            f"(95% interval {low:+z.4f} to {high:+z.4f})."
        )
    return text + (f" It also changes clearly {'; '.join(others)}." if others else "")


def _reading(results: Sequence[StepResult], kind: str, approval_rate: float) -> Reading:
    """On the groups that the tables compare, and then on the small ones, which they leave out."""
    title, full = kind[:1].upper() + kind[1:], results[0].approvals[kind]
    if len(full) < 2:
        return Reading(NONE, f"{title}: the held-out loans are all in one group.")
    dropping = [each for each in results if kind.partition(" (")[0] in each.step.attributes]
    last = _widest(dropping) if dropping else results[0]
    z, after = reach(results, kind), last.approvals[kind]
    small = is_small(np.array([group["loans"] for group in full]))
    if (~small).sum() < 2:
        small[:] = False
    large = [list(compress(groups, ~small)) for groups in (full, after)]
    first = f"Approving {100 * approval_rate:.4g}% of loans, the full model"
    without = f"Without {format_list(last.step.attributes)}" if dropping else None
    verdict, text = _judge(large[0], large[1], z, first, without)
    if verdict in (NONE, GONE) and small.any():
        names = [group["group"] for group in compress(full, small)]
        text += f" Too small for the tables: {format_list(names, most=MAX_NAMED)}."
        gap = clearest(after, z)
        if gap.shown:
            verdict, model = SMALL_GROUP, f"{without}, the model" if without else first
            text += f" There a disparity shows. {model} {_approves(gap)}."
        elif (gap := clearest(full, z)).shown and verdict == NONE:
            verdict = SMALL_GROUP
            left = same_pair(gap, after, z).span
            text += f" There a disparity shows. {first} {_approves(gap)}."
            text += f" {without}, that gap is {_points(left)}."
    return Reading(verdict, f"{title}: {text}")


def _judge(
    full: Sequence[Group], dropped: Sequence[Group], z: float, first: str, without: str | None
) -> tuple[str, str]:
    """`first` and `without` open a sentence on the full model and on the step, if there is one."""
    before, left = clearest(full, z), clearest(dropped, z)
    if not before.shown and not left.shown:
        lower, higher = sorted(sorted(dropped, key=lambda g: -g["loans"])[:2], key=rate)
        gap = between(lower, higher, z)
        largest = ", the two largest groups," if len(full) > 2 else ""
        return NONE, (
            f"no disparity was found among the {len(full)} groups compared"
            f"{', with or without the columns' if without else ''}. The gap between "
            f"'{lower['group']}' and '{higher['group']}'{largest}"
            f" is {_points(gap.span)}{' without them' if without else ''}."
        )
    if not without:
        text = f"there is a disparity, and no step drops it. {first} {_approves(before)}."
        return PRESENT, text + _four_fifths(before)
    if not before.shown:
        before = same_pair(left, full, z)
    if before.span.low <= 0:
        return APPEARS, (
            f"there is a disparity without the columns. {without}, the model {_approves(left)}."
            f"{_four_fifths(left)} In the full model that gap is {_points(before.span)}, so the "
            f"change is {_points(change(left, z))}."
        )

    after = same_pair(before, dropped, z)
    moved = change(after, z)
    narrows = moved.high < 0
    figures = (
        f"{first} {_approves(before)}. {without}, the gap is {_points(after.span)}, a change of "
        f"{_points(moved)}."
    )
    if after.span.low > 0:  # once a disparity is established, any that surely remains counts
        trend = "narrows, but " if narrows else "widens, and " if moved.low > 0 else ""
        return SURVIVES, f"the disparity {trend}survives. {figures}{_four_fifths(after)}"
    if left.shown:
        other = f"That model {_approves(left)}.{_four_fifths(left)}"
        return SURVIVES, f"a disparity survives, between other groups. {figures} {other}"
    # No longer significant is not the same as gone: it must have narrowed by over half, to a
    # gap that even an uncorrected interval cannot tell from none.
    closed = same_pair(before, dropped, Z_95).span.low <= 0
    if narrows and closed and after.span.value < before.span.value / 2:
        return GONE, f"the disparity went with the columns, as far as can be told. {figures}"
    if narrows:
        return UNCLEAR, f"the disparity narrows, but some of it may remain. {figures}"
    return UNCLEAR, f"these loans cannot tell if the disparity went. {figures}"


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


def _approves(gap: Gap) -> str:
    below, above = (
        f"{rate(group):.1%} of '{group['group']}' ({group['loans']:,} loans)"
        for group in (gap.below, gap.above)
    )
    return f"approves {below} and {above}, a gap of {_points(gap.span)}"


def _four_fifths(gap: Gap) -> str:
    ratio = rate(gap.below) / rate(gap.above)
    side = "below" if ratio < FOUR_FIFTHS else "not below"
    digits = 3 if abs(ratio - FOUR_FIFTHS) < 0.01 else 2
    return f" That leaves these two groups a ratio of {ratio:.{digits}f}, {side} four fifths."


def _points(span: Span) -> str:
    value, low, high = (f"{100 * share:z.1f}" for share in span)
    return f"{value} points ({low} to {high})"


def _widest(results: Sequence[StepResult]) -> StepResult:
    return max(results, key=lambda result: (len(result.step.attributes), len(result.step.dropped)))


def _c_index(result: StepResult) -> float | None:
    return result.accuracy["c_index"]["value"]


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
