"""The steps of an ablation: which attributes go at each one, and so which columns."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from gbst_core.errors import InputError
from gbst_core.words import listed

USUAL = ("gender", "education", "age")
CUMULATIVE, ALONE, BOTH = PRESETS = ("cumulative", "alone", "both")

Sets = Sequence[Sequence[str]]


@dataclass(frozen=True)
class Step:
    """`dropped` are the features that go with the attributes, whose kinds are `attributes`."""

    attributes: tuple[str, ...] = ()
    dropped: tuple[str, ...] = ()

    @property
    def label(self) -> str:
        return f"Without {listed(self.attributes)}" if self.attributes else "Nothing dropped"

    def to_dict(self) -> dict[str, Any]:
        return {
            "label": self.label,
            "attributes": list(self.attributes),
            "dropped": list(self.dropped),
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Step":
        return cls(tuple(stored["attributes"]), tuple(stored["dropped"]))


def cumulative(order: Sequence[str] = USUAL) -> list[list[str]]:
    return [list(order[: at + 1]) for at in range(len(order))]


def alone(kinds: Sequence[str] = USUAL) -> list[list[str]]:
    return [[kind] for kind in kinds]


def preset(name: str, order: Sequence[str] = USUAL) -> list[list[str]]:
    return (cumulative(order) if name != ALONE else []) + (
        alone(order) if name != CUMULATIVE else []
    )


def parse_sets(text: str, order: Sequence[str] = USUAL) -> list[list[str]]:
    """One of `PRESETS` in this `order`, or steps spelled out, as in "age,age+gender"."""
    if text.strip() in PRESETS:
        return preset(text.strip(), order)
    sets = [[kind.strip() for kind in step.split("+")] for step in text.split(",")]
    if not all(map(all, sets)):
        raise InputError(
            f"The steps are '{text}'. Choose {', '.join(PRESETS)}, or write them like "
            "age,age+gender."
        )
    return sets


def make_steps(
    columns: Mapping[str, Iterable[str]], features: Iterable[str], sets: Sets | None = None
) -> tuple[list[Step], list[str]]:
    """The steps that the portfolio allows, the full model first, and notes on those it does not.

    `columns` has, by kind of attribute, its column and those derived from it. Each of `sets`
    names the kinds that one step drops; by default gender, then education too, then age too.
    """
    sets, features = cumulative() if sets is None else sets, list(features)
    held = {kind: list(names) for kind, names in columns.items()}
    seen = {kind: [name for name in names if name in features] for kind, names in held.items()}
    asked = list(dict.fromkeys(kind for each in sets for kind in each))
    steps, notes = [Step()], []
    if missing := [kind for kind in asked if not held.get(kind)]:
        them = "them" if len(missing) > 1 else "it"
        notes.append(f"No sensitive column holds {listed(missing, 'or')}, so no step drops {them}.")
    if unseen := [kind for kind in asked if held.get(kind) and not seen[kind]]:
        notes.append(
            f"The features already leave out {listed(unseen)}, so there is nothing to drop. "
            "The disparity is measured all the same."
        )
    for each in sets:
        kinds = tuple(kind for kind in dict.fromkeys(each) if seen.get(kind))
        step = Step(kinds, tuple(dict.fromkeys(name for kind in kinds for name in seen[kind])))
        if any(set(step.dropped) == set(earlier.dropped) for earlier in steps):
            continue
        if len(step.dropped) == len(features):
            notes.append(f"No feature is left without {listed(kinds)}, so that step is left out.")
        else:
            steps.append(step)
    return steps, list(dict.fromkeys(notes))
