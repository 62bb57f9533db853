"""Cut loans into a few named groups by one column."""

import numpy as np
import pandas as pd

MAX_LEVELS = 12
BANDS = 5
BLANK, OTHERS = "(blank)", "(all others)"


def segment_by(values: pd.Series) -> pd.Categorical:
    """Dates by year, many-valued numbers in fifths, and anything else by its commonest values.

    Every loan is in exactly one segment; blanks have their own.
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
    names = [*names, _unused(BLANK, names)]
    return pd.Categorical.from_codes(all_codes, pd.Index(names)).remove_unused_categories()


def _bands(numbers: np.ndarray) -> tuple[np.ndarray, list[str]]:
    if not len(tops := np.unique(numbers)):
        return np.zeros(0, dtype=int), []
    if len(tops) > MAX_LEVELS:
        tops = np.unique(np.quantile(numbers, np.arange(1, BANDS + 1) / BANDS, method="lower"))
    codes = np.searchsorted(tops, numbers)
    bottoms = [numbers[codes == code].min() for code in range(len(tops))]
    ends = {*bottoms, *tops}
    comma = "," if max(map(abs, ends)) >= 10_000 else ""  # not in years
    for digits in range(4, 18):
        text = {end: _number(end, digits, comma) for end in ends}
        if len(set(text.values())) == len(ends):
            break
    return codes, [
        text[top] if bottom == top else f"{text[bottom]} to {text[top]}"
        for bottom, top in zip(bottoms, tops, strict=True)
    ]


def _number(value: float, digits: int, comma: str) -> str:
    """To `digits` significant digits, but never rounding a whole number's own digits away."""
    whole_digits = len(f"{abs(value):.0f}")
    return format(value, f"{comma}.{max(digits, whole_digits)}g")


def _commonest(texts: pd.Series) -> tuple[np.ndarray, list[str]]:
    counts = texts.value_counts().sort_index().sort_values(ascending=False, kind="stable")
    names = sorted(counts.index[:MAX_LEVELS])
    codes = pd.Index(names).get_indexer(pd.Index(texts))
    return np.where(codes < 0, len(names), codes), [*names, _unused(OTHERS, names)]


def _unused(name: str, taken: list[str]) -> str:
    while name in taken:
        name = f"({name})"
    return name
