"""Cutting loans into a few named segments by one column."""

import numpy as np
import pandas as pd

MAX_LEVELS = 12
BANDS = 5
BLANK, OTHERS = "(blank)", "(all others)"


def segment_by(values: pd.Series) -> pd.Categorical:
    """Return each loan's segment. Every loan is in exactly one, and blanks have their own.

    Dates are cut by year, numbers with many values into fifths, and anything else by its commonest
    values.
    """
    given = values.notna().to_numpy()
    present = values[given]
    if pd.api.types.is_datetime64_any_dtype(values):
        codes, years = pd.factorize(present.dt.year, sort=True)
        names = [str(year) for year in years]
    elif pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values):
        codes, names = _bands(present.to_numpy(dtype=float))
    else:
        codes, names = _commonest(present.astype(str))
    all_codes = np.full(len(values), len(names))
    all_codes[given] = codes
    names = [*names, _unique_name(BLANK, names)]
    return pd.Categorical.from_codes(all_codes, pd.Index(names)).remove_unused_categories()


def _bands(numbers: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Return each number's band and the bands' names, with enough digits to tell the ends apart."""
    if not len(tops := np.unique(numbers)):
        return np.zeros(0, dtype=int), []
    if len(tops) > MAX_LEVELS:
        tops = np.unique(np.quantile(numbers, np.arange(1, BANDS + 1) / BANDS, method="lower"))
    codes = np.searchsorted(tops, numbers)
    bottoms = [numbers[codes == code].min() for code in range(len(tops))]
    ends = {*bottoms, *tops}
    comma = "," if max(map(abs, ends)) >= 10_000 else ""  # not in years
    for digits in range(4, 18):
        text = {end: _format_number(end, digits, comma) for end in ends}
        if len(set(text.values())) == len(ends):
            break
    return codes, [
        text[top] if bottom == top else f"{text[bottom]} to {text[top]}"
        for bottom, top in zip(bottoms, tops, strict=True)
    ]


def _format_number(value: float, digits: int, comma: str) -> str:
    """Round to `digits` significant digits, but never round a whole number's own digits away."""
    whole_digits = len(f"{abs(value):.0f}")
    return format(value, f"{comma}.{max(digits, whole_digits)}g")


def _commonest(texts: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Return each text's code and the names: the commonest texts, and one for all the others."""
    counts = texts.value_counts().sort_index().sort_values(ascending=False, kind="stable")
    names = sorted(counts.index[:MAX_LEVELS])
    codes = pd.Index(names).get_indexer(pd.Index(texts))
    return np.where(codes < 0, len(names), codes), [*names, _unique_name(OTHERS, names)]


def _unique_name(name: str, taken: list[str]) -> str:
    """Put a name in brackets until it differs from the data's own values."""
    while name in taken:
        name = f"({name})"
    return name
