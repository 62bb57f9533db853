"""Which columns hold a protected attribute, or were derived from one. A suggestion, not law."""

from dataclasses import dataclass, replace

import pandas as pd

from gbst_core.analysis import sensitive_names as names
from gbst_core.analysis.sensitive_values import as_numbers, could_be_ages, read_labels, tie

LOANS_LOOKED_AT = 5000


@dataclass(frozen=True)
class Sensitive:
    """`kind` is gender, education, age (a birth date too), marital status, ethnicity,
    nationality, religion or disability. `derived_from` is a column that is itself not derived."""

    column: str
    kind: str
    why: str
    derived_from: str | None = None


def find_sensitive(table: pd.DataFrame) -> list[Sensitive]:
    """In the table's order. Values are judged on a seeded sample of up to 5,000 rows."""
    if len(table) > LOANS_LOOKED_AT:
        table = table.sample(LOANS_LOOKED_AT, random_state=0)
    columns = {str(name): values.reset_index(drop=True) for name, values in table.items()}
    found = {name: hit for name, values in columns.items() if (hit := _alone(name, values))}
    sources: list[str] = []
    for name in sorted(found, key=lambda each: (_is_reworked(each), -columns[each].nunique())):
        alike = [source for source in sources if found[source].kind == found[name].kind]
        tied = (s for s in alike if tie(columns[s], columns[name], suspected=True))
        # Too few rows for evidence leave the name: an age band beside an age.
        by_name = alike if _is_reworked(name) and columns[name].count() < 100 else []
        if source := next(tied, None) or next(iter(by_name), None):
            found[name] = replace(found[name], derived_from=source)
        else:
            sources.append(name)
    for name in [name for name in columns if name not in found]:
        for source in sources:
            if how := tie(columns[source], columns[name]):
                why = f"It seems derived from '{source}': {how}."
                found[name] = Sensitive(name, found[source].kind, why, source)
                break
    return [found[name] for name in columns if name in found]


def derived_from(table: pd.DataFrame, source: str) -> list[str]:
    """The columns whose values follow from those of `source`, or give them away."""
    if len(table) > LOANS_LOOKED_AT:
        table = table.sample(LOANS_LOOKED_AT, random_state=0)
    return [str(name) for name in table if name != source and tie(table[source], table[name])]


def _alone(name: str, values: pd.Series) -> Sensitive | None:
    named, labelled = names.read_name(name), read_labels(name, values)
    # Gender goes first where a column mixes it with something else: "male single".
    if named and _values_agree(named, values) and not (labelled and labelled[0] == names.GENDER):
        what = "a date or year of birth" if named.birth else named.kind
        return Sensitive(name, named.kind, f"Its name suggests {what}.")
    if labelled:
        return Sensitive(name, labelled[0], f"Its values include {labelled[1]}.")
    return None


def _values_agree(named: names.Named, values: pd.Series) -> bool:
    doubtful, numbers = named.word in names.DOUBTFUL, as_numbers(values)
    if named.kind != names.AGE:
        # A share of women in a district, or a sum spent on education, is no attribute.
        measured = numbers is not None and numbers.nunique() > 300
        return not measured and not (doubtful and values.nunique() > 10)
    if named.birth:
        return True
    if doubtful:
        return numbers is not None and 18 <= numbers.median() <= 80 and could_be_ages(values)
    return named.reworked or could_be_ages(values)


def _is_reworked(name: str) -> bool:
    named = names.read_name(name)
    return named is None or named.reworked
