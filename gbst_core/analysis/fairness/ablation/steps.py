"""The steps of an ablation: which attributes go at each one, and so which columns."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from gbst_core.analysis.fairness.attributes import DEFAULT_KINDS, Attributes
from gbst_core.errors import InputError
from gbst_core.utils.formatting import format_list
from gbst_core.utils.records import from_record, to_record

CUMULATIVE, ALONE, BOTH = PRESETS = ("cumulative", "alone", "both")

Sets = Sequence[Sequence[str]]  # for each step, the kinds of attribute that it drops


@dataclass(frozen=True)
class AblationStep:
    """What one step leaves out. The default is the full model, which drops nothing.

    Attributes
    ----------
    attributes : tuple of str
        The kinds of attribute, such as "gender".
    dropped : tuple of str
        The features that go with them.
    """

    attributes: tuple[str, ...] = ()
    dropped: tuple[str, ...] = ()

    @property
    def label(self) -> str:
        return f"Without {format_list(self.attributes)}" if self.attributes else "Nothing dropped"

    def to_dict(self) -> dict[str, Any]:
        return {"label": self.label} | to_record(self)

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "AblationStep":
        return from_record(cls, stored)


def make_steps(
    columns: Mapping[str, Iterable[str]], features: Iterable[str], sets: Sets | None = None
) -> tuple[list[AblationStep], list[str]]:
    """Make the steps that a portfolio allows, with notes on those that it does not.

    Parameters
    ----------
    columns : mapping of str to iterable of str
        By kind of attribute, its column and those derived from it.
    features : iterable of str
        The columns that the full model uses.
    sets : sequence of sequence of str, optional
        The kinds that each step drops. By default gender, then education too, then age too.

    Returns
    -------
    steps : list of AblationStep
        The full model first. A step that repeats another or leaves no feature is left out.
    notes : list of str
        What could not be dropped, and why.

    Examples
    --------
    >>> columns = {"gender": ["sex"], "age": ["age", "age_band"]}
    >>> steps, notes = make_steps(columns, ["sex", "age", "age_band", "income"])
    >>> [step.dropped for step in steps]
    [(), ('sex',), ('sex', 'age', 'age_band')]
    >>> notes
    ['No sensitive column holds education, so no step drops it.']
    """
    sets, features = preset_sets(CUMULATIVE) if sets is None else sets, list(features)
    in_file = {kind: list(names) for kind, names in columns.items()}
    in_features = {
        kind: [name for name in names if name in features] for kind, names in in_file.items()
    }
    asked = list(dict.fromkeys(kind for wanted in sets for kind in wanted))
    steps, notes = [AblationStep()], []
    if missing := [kind for kind in asked if not in_file.get(kind)]:
        them = "them" if len(missing) > 1 else "it"
        notes.append(
            f"No sensitive column holds {format_list(missing, 'or')}, so no step drops {them}."
        )
    if unseen := [kind for kind in asked if in_file.get(kind) and not in_features[kind]]:
        notes.append(
            f"The features already leave out {format_list(unseen)}, so there is nothing to drop. "
            "The disparity is measured all the same."
        )
    for wanted in sets:
        kinds = tuple(kind for kind in dict.fromkeys(wanted) if in_features.get(kind))
        step = AblationStep(
            kinds, tuple(dict.fromkeys(name for kind in kinds for name in in_features[kind]))
        )
        if any(set(step.dropped) == set(earlier.dropped) for earlier in steps):
            continue
        if len(step.dropped) == len(features):
            notes.append(
                f"No feature is left without {format_list(kinds)}, so that step is left out."
            )
        else:
            steps.append(step)
    return steps, list(dict.fromkeys(notes))


def preset_sets(preset: str, order: Sequence[str] = DEFAULT_KINDS) -> list[list[str]]:
    """Return the sets of one of `PRESETS`: one more kind at each step, each alone, or both."""
    cumulative = [list(order[: index + 1]) for index in range(len(order))]
    alone = [[kind] for kind in order]
    return {CUMULATIVE: cumulative, ALONE: alone, BOTH: cumulative + alone}[preset]


def parse_sets(text: str, order: Sequence[str] = DEFAULT_KINDS) -> list[list[str]]:
    """Read one of `PRESETS` in this `order`, or steps spelled out as in "age,age+gender"."""
    if text.strip() in PRESETS:
        return preset_sets(text.strip(), order)
    sets = [[kind.strip() for kind in step.split("+")] for step in text.split(",")]
    if not all(map(all, sets)):
        raise InputError(
            f"The steps are '{text}'. Choose {', '.join(PRESETS)}, or write them like "
            "age,age+gender."
        )
    return sets


def steps_are_current(
    steps: Iterable[AblationStep], attributes: Attributes, features: Iterable[str]
) -> bool:
    """Tell whether each step drops the features that its attributes have at present."""
    names = set(features)
    return all(
        set(step.dropped) == names & set(attributes.columns_of(*step.attributes)) for step in steps
    )
