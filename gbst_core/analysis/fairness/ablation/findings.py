"""An ablation in plain words: what accuracy it cost, and whether the disparity went too.

The lowest of several noisy rates always lies below the highest, so an adverse impact ratio under 1
proves nothing. The verdicts rest on gaps in approval between two groups, with Bonferroni's
correction, which makes an interval valid for a pair picked after looking.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import compress, permutations
from math import comb, sqrt
from statistics import NormalDist
from typing import Any

import numpy as np

from gbst_core.analysis.fairness.ablation.results import StepResult
from gbst_core.analysis.fairness.disparity import FOUR_FIFTHS, MAX_NAMED
from gbst_core.analysis.fairness.groups import is_small
from gbst_core.comparison.results import IntervalEstimate
from gbst_core.metrics.estimate import Z_95, holm
from gbst_core.utils.formatting import NumberFormat, format_list
from gbst_core.utils.records import to_record

METHOD = (
    "The finding rests on approval rates. Its intervals hold at 95% over all the attributes and "
    "pairs of groups at once, and a disparity is reported only if a gap is surely above 1 point, "
    "with the columns or without. A gap may reflect a real difference in risk. These are "
    "measurements, not a legal opinion."
)

# The verdicts on an attribute's disparity.
NONE = "none"  # there is none, with the columns or without
SURVIVES, GONE, UNCLEAR = "survives", "gone", "unclear"  # what dropping the columns did to it
APPEARS = "appears"  # it shows only without the columns
PRESENT = "present"  # there is one, and no step drops the attribute
SMALL_GROUP = "small_group"  # it shows only in a group too small for the tables

LEVEL = 0.05
# Chance in the training loans gives any model that sees an attribute a gap of about this size.
NEGLIGIBLE = 0.01

_CHANGE, _POINTS = NumberFormat("+z.4f"), NumberFormat("z.1f")

Group = Mapping[str, Any]  # a row of `StepResult.approvals`


@dataclass(frozen=True)
class Reading:
    """The verdict on one attribute's disparity, and the sentences that give its figures."""

    verdict: str
    text: str


@dataclass(frozen=True)
class Finding:
    """An ablation's conclusions.

    Attributes
    ----------
    accuracy : str
        What dropping the columns did to the C-index.
    disparity : dict of str to Reading
        By attribute.
    """

    accuracy: str
    disparity: dict[str, Reading]

    @property
    def sentences(self) -> list[str]:
        """The text on accuracy, then that on each attribute."""
        return [self.accuracy, *(reading.text for reading in self.disparity.values())]

    def to_dict(self) -> dict[str, Any]:
        return {"text": " ".join(self.sentences)} | to_record(self, method=METHOD)


@dataclass(frozen=True)
class ApprovalGap:
    """How much more often the group `above` is approved than the group `below`."""

    below: Group
    above: Group
    size: IntervalEstimate

    @property
    def is_clear(self) -> bool:
        return self.size.low > NEGLIGIBLE


def make_finding(results: Sequence[StepResult], approval_rate: float) -> Finding:
    """Draw the conclusions from an ablation's results, which start with the full model's."""
    scored = [result for result in results if not result.error]
    readings = {kind: _read_attribute(scored, kind, approval_rate) for kind in scored[0].approvals}
    if len(scored) > 1:
        return Finding(_describe_cost(scored), readings)
    why = "No step could be trained" if len(results) > 1 else "There was nothing to drop"
    return Finding(f"{why}. The full model's C-index is {_c_index(scored[0]):.3f}.", readings)


def _describe_cost(results: Sequence[StepResult]) -> str:
    """Describe the step that drops most, and any other whose change is clear by Holm's test."""
    full, *steps = results
    p_values = [result.accuracy["c_index"]["p_value"] for result in steps]
    adjusted = holm([float("nan") if p is None else p for p in p_values])
    widest, others, text = _dropping_most(steps), [], ""
    for result, p_value in zip(steps, adjusted, strict=True):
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
            f"Dropping {names} {effect}: {moves}, a change of "
            f"{_CHANGE.interval(change, low, high, '95% interval')}."
        )
    return text + (f" It also changes clearly {'; '.join(others)}." if others else "")


def _read_attribute(results: Sequence[StepResult], kind: str, approval_rate: float) -> Reading:
    """Judge the groups that the tables compare, and then the small ones, which they leave out."""
    title, full = kind[:1].upper() + kind[1:], results[0].approvals[kind]
    if len(full) < 2:
        return Reading(NONE, f"{title}: the held-out loans are all in one group.")
    dropping = [result for result in results if kind.partition(" (")[0] in result.step.attributes]
    last = _dropping_most(dropping) if dropping else results[0]
    z, after = _critical_value(results, kind), last.approvals[kind]
    small = is_small(np.array([group.get("borrowers", group["loans"]) for group in full]))
    if (~small).sum() < 2:
        small[:] = False
    large = [list(compress(groups, ~small)) for groups in (full, after)]
    full_phrase = f"Approving {100 * approval_rate:.4g}% of loans, the full model"
    step_phrase = f"Without {format_list(last.step.attributes)}" if dropping else None
    verdict, text = _judge_gaps(large[0], large[1], z, full_phrase, step_phrase)
    if verdict in (NONE, GONE) and small.any():
        names = [group["group"] for group in compress(full, small)]
        text += f" Too small for the tables: {format_list(names, most=MAX_NAMED)}."
        gap = _clearest_gap(after, z)
        if gap.is_clear:
            verdict = SMALL_GROUP
            model = f"{step_phrase}, the model" if step_phrase else full_phrase
            text += f" There a disparity shows. {model} {_describe_gap(gap)}."
        elif (gap := _clearest_gap(full, z)).is_clear and verdict == NONE:
            verdict = SMALL_GROUP
            remaining = _gap_of_same_pair(gap, after, z).size
            text += f" There a disparity shows. {full_phrase} {_describe_gap(gap)}."
            text += f" {step_phrase}, that gap is {_format_points(remaining)}."
    return Reading(verdict, f"{title}: {text}")


def _judge_gaps(
    full: Sequence[Group],
    dropped: Sequence[Group],
    z: float,
    full_phrase: str,
    step_phrase: str | None,
) -> tuple[str, str]:
    """Return a verdict and its text, from the groups' approvals before and after dropping.

    The phrases open a sentence on the full model and on the step, if there is one.
    """
    before, remaining = _clearest_gap(full, z), _clearest_gap(dropped, z)
    if not before.is_clear and not remaining.is_clear:
        lower, higher = sorted(sorted(dropped, key=lambda g: -g["loans"])[:2], key=_approval_rate)
        gap = gap_between(lower, higher, z)
        largest = ", the two largest groups," if len(full) > 2 else ""
        return NONE, (
            f"no disparity was found among the {len(full)} groups compared"
            f"{', with or without the columns' if step_phrase else ''}. The gap between "
            f"'{lower['group']}' and '{higher['group']}'{largest}"
            f" is {_format_points(gap.size)}{' without them' if step_phrase else ''}."
        )
    if not step_phrase:
        text = f"there is a disparity, and no step drops it. {full_phrase} {_describe_gap(before)}."
        return PRESENT, text + _describe_ratio(before)
    if not before.is_clear:
        before = _gap_of_same_pair(remaining, full, z)
    if before.size.low <= 0:
        return APPEARS, (
            f"there is a disparity without the columns. {step_phrase}, the model "
            f"{_describe_gap(remaining)}.{_describe_ratio(remaining)} "
            f"In the full model that gap is {_format_points(before.size)}, so the "
            f"change is {_format_points(_gap_change(remaining, z))}."
        )

    after = _gap_of_same_pair(before, dropped, z)
    moved = _gap_change(after, z)
    narrows = moved.high < 0
    figures = (
        f"{full_phrase} {_describe_gap(before)}. {step_phrase}, the gap is "
        f"{_format_points(after.size)}, a change of {_format_points(moved)}."
    )
    if after.size.low > 0:  # once a disparity is established, any that surely remains counts
        trend = "narrows, but " if narrows else "widens, and " if moved.low > 0 else ""
        return SURVIVES, f"the disparity {trend}survives. {figures}{_describe_ratio(after)}"
    if remaining.is_clear:
        other = f"That model {_describe_gap(remaining)}.{_describe_ratio(remaining)}"
        return SURVIVES, f"a disparity survives, between other groups. {figures} {other}"
    # No longer significant is not the same as gone: it must have narrowed by over half, to a
    # gap that even an uncorrected interval cannot tell from none.
    closed = _gap_of_same_pair(before, dropped, Z_95).size.low <= 0
    if narrows and closed and after.size.value < before.size.value / 2:
        return GONE, f"the disparity went with the columns, as far as can be told. {figures}"
    if narrows:
        return UNCLEAR, f"the disparity narrows, but some of it may remain. {figures}"
    return UNCLEAR, f"these loans cannot tell if the disparity went. {figures}"


def _describe_gap(gap: ApprovalGap) -> str:
    below, above = (
        f"{_approval_rate(group):.1%} of '{group['group']}' ({_describe_size(group)})"
        for group in (gap.below, gap.above)
    )
    return f"approves {below} and {above}, a gap of {_format_points(gap.size)}"


def _describe_size(group: Group) -> str:
    unit = "borrowers" if "borrowers" in group else "loans"
    return f"{group[unit]:,} {unit}"


def _describe_ratio(gap: ApprovalGap) -> str:
    ratio = _approval_rate(gap.below) / _approval_rate(gap.above)
    side = "below" if ratio < FOUR_FIFTHS else "not below"
    digits = 3 if abs(ratio - FOUR_FIFTHS) < 0.01 else 2
    return f" That leaves these two groups a ratio of {ratio:.{digits}f}, {side} four fifths."


def _format_points(shares: IntervalEstimate) -> str:
    value, low, high = (100 * share for share in shares)
    return f"{_POINTS(value)} points ({_POINTS.range(low, high)})"


def _dropping_most(results: Sequence[StepResult]) -> StepResult:
    return max(results, key=lambda result: (len(result.step.attributes), len(result.step.dropped)))


def _c_index(result: StepResult) -> float | None:
    return result.accuracy["c_index"]["value"]


def _critical_value(results: Sequence[StepResult], kind: str) -> float:
    """Return the standard errors to each side of a gap.

    The level is shared among the attributes, the pairs of groups, and before and after.
    """
    approvals = results[0].approvals
    comparisons = len(approvals) * comb(len(approvals[kind]), 2) * min(len(results), 2)
    return NormalDist().inv_cdf(1 - LEVEL / (2 * comparisons))


def gap_between(below: Group, above: Group, z: float) -> ApprovalGap:
    """Return the gap with Newcombe's interval, which holds for a small group all approved."""
    one, other = _wilson_interval(below, z), _wilson_interval(above, z)
    gap = other.value - one.value
    down = sqrt((other.value - other.low) ** 2 + (one.high - one.value) ** 2)
    up = sqrt((other.high - other.value) ** 2 + (one.value - one.low) ** 2)
    return ApprovalGap(below, above, IntervalEstimate(gap, gap - down, gap + up))


def _clearest_gap(groups: Sequence[Group], z: float) -> ApprovalGap:
    """Return the gap that is surely the widest, which a tiny group's seldom is."""
    gaps = (gap_between(*pair, z) for pair in permutations(groups, 2))
    return max(gaps, key=lambda gap: gap.size.low)


def _gap_of_same_pair(gap: ApprovalGap, groups: Sequence[Group], z: float) -> ApprovalGap:
    named = {group["group"]: group for group in groups}
    return gap_between(named[gap.below["group"]], named[gap.above["group"]], z)


def _gap_change(gap: ApprovalGap, z: float) -> IntervalEstimate:
    """Return how a step's gap differs from the full model's. Only flipped decisions count."""
    value = variance = 0.0
    for group, sign in ((gap.above, 1), (gap.below, -1)):
        value += sign * (group["gained"] - group["lost"]) / group["loans"]
        # Bonett and Price's added flips, so that a group without any is not taken as certain.
        size = _effective_loans(group)
        loans, scale = size + 2, size / group["loans"]
        gained, lost = ((scale * group[flips] + 1) / loans for flips in ("gained", "lost"))
        variance += (gained + lost - (gained - lost) ** 2) / loans
    return IntervalEstimate(value, value - z * sqrt(variance), value + z * sqrt(variance))


def _wilson_interval(group: Group, z: float) -> IntervalEstimate:
    """Return Wilson's interval, corrected for continuity so that tiny groups raise no alarm."""
    loans = _effective_loans(group)
    approved, shrinkage, ends = group["approved"] * (loans / group["loans"]), z**2 / loans, []
    for side in (-1, 1):
        share = min(max((approved + side / 2) / loans, 0.0), 1.0)
        half = sqrt(shrinkage * share * (1 - share) + shrinkage**2 / 4)
        ends.append((share + shrinkage / 2 + side * half) / (1 + shrinkage))
    return IntervalEstimate(_approval_rate(group), *ends)


def _effective_loans(group: Group) -> float:
    return float(group.get("effective_loans", group["loans"]))


def _approval_rate(group: Group) -> float:
    return float(group["approved"] / group["loans"])
