"""The inputs that GBST's trees see: the analyst's columns, or those of the paper's preprocessing.

Each value of a text column is replaced by its risk, so that trees can split it like a number.
"""

from dataclasses import dataclass

import numpy as np

from gbst_core.trees.binning import Binned, bin_features
from gbst_core.trees.booster import CauseTarget

MAX_BLANK_SHARE = 0.8
AS_IS, FILLED, IS_BLANK, EQUALS = range(4)

# A category's observed and expected events each start from this many.
PRIOR_EVENTS = 10.0
# With more categories, a loan's own outcome would show in its value, and noise such as a postcode
# would look predictive. Each part of the loans then takes its values from the other parts.
MAX_PLAIN_CATEGORIES = 12
_PARTS, _CROSS_FITTED_BINS = 5, 64


@dataclass(frozen=True)
class TreeInputs:
    """How each input of the trees is made from a column.

    By its `form`, input i is column `source[i]` as it is, with blanks filled by `constant[i]`, as a
    flag for blanks, or as a flag for the category `constant[i]`.
    """

    source: np.ndarray
    form: np.ndarray
    constant: np.ndarray

    @classmethod
    def native(cls, n_columns: int) -> "TreeInputs":
        """Take every column as it is."""
        return cls(np.arange(n_columns), np.full(n_columns, AS_IS), np.zeros(n_columns))

    @classmethod
    def paper(cls, matrix: np.ndarray, category_counts: np.ndarray) -> "TreeInputs":
        """Drop mostly blank columns, one-hot encode text, fill blanks and flag them."""
        inputs: list[tuple[int, int, float]] = []
        for source, (column, categories) in enumerate(zip(matrix.T, category_counts, strict=True)):
            blank = np.isnan(column)
            if blank.mean() > MAX_BLANK_SHARE:
                continue
            if categories:
                inputs += [(source, EQUALS, code) for code in np.unique(column[~blank])]
            else:
                inputs.append((source, FILLED, np.median(column[~blank])))
            if blank.any():
                inputs.append((source, IS_BLANK, 0.0))
        sources, forms, constants = np.array(inputs, dtype=float).reshape(-1, 3).T
        return cls(sources.astype(np.int64), forms.astype(np.int64), constants)

    def keep(self, positions: np.ndarray) -> "TreeInputs":
        return TreeInputs(self.source[positions], self.form[positions], self.constant[positions])

    def inherit(self, by_column: np.ndarray) -> np.ndarray:
        """Return a property of the columns for each input. Flags get 0."""
        return np.where(self.form <= FILLED, by_column[self.source], 0)

    def names(self, columns: list[str]) -> list[str | int]:
        """Return each input's column, or for a flag its own position."""
        inputs = enumerate(zip(self.source, self.form, strict=True))
        return [columns[source] if form <= FILLED else place for place, (source, form) in inputs]

    def apply(self, matrix: np.ndarray) -> np.ndarray:
        """Return the inputs (loans, inputs) of the model's matrix."""
        if len(self.source) == matrix.shape[1] and not self.form.any():
            return matrix
        inputs = np.asfortranarray(matrix[:, self.source], dtype=float)
        for column, form, constant in zip(inputs.T, self.form, self.constant, strict=True):
            if form == FILLED:
                column[np.isnan(column)] = constant
            elif form != AS_IS:
                column[:] = np.isnan(column) if form == IS_BLANK else column == constant
        return inputs


def order_categories(
    matrix: np.ndarray,
    binned: Binned,
    category_counts: np.ndarray,
    target: CauseTarget,
    random: np.random.Generator,
    groups: np.ndarray | None = None,
) -> tuple[Binned, dict[int, np.ndarray]]:
    """Return the bins with text columns in order of risk, and each category's value.

    The rows of each of the `groups` take their values from the same parts of the loans.
    """
    if not category_counts.any():
        return binned, {}
    observed, expected = target.weight * target.happened, target.weight * target.expected
    part = random.integers(_PARTS, size=len(matrix))
    part = part if groups is None else part[groups]
    codes, edges, values = binned.codes.copy(), list(binned.edges), {}
    for feature in map(int, np.flatnonzero(category_counts)):
        count, blank = int(category_counts[feature]), np.isnan(matrix[:, feature])
        category = np.where(blank, count, matrix[:, feature]).astype(np.intp)
        # (observed or expected, part, category), with blanks as the last category.
        events = np.reshape(
            [
                np.bincount(part * (count + 1) + category, per_loan, _PARTS * (count + 1))
                for per_loan in (observed, expected)
            ],
            (2, _PARTS, count + 1),
        )
        overall = _relative_risk(events.sum(axis=1))
        column = overall[category]
        if count > MAX_PLAIN_CATEGORIES:
            column = _relative_risk(events.sum(axis=1, keepdims=True) - events)[part, category]
        column[blank] = np.nan
        ordered = bin_features(column[:, None], target.weight, _CROSS_FITTED_BINS, n_threads=1)
        codes[feature], edges[feature] = ordered.codes[0], ordered.edges[0]
        values[feature] = overall[:count]
    return Binned(codes, edges), values


def encode_categories(matrix: np.ndarray, category_values: dict[int, np.ndarray]) -> np.ndarray:
    """Return (features, loans), with each text value replaced by its risk. Blanks stay blank."""
    columns = np.array(matrix.T, dtype=float, order="C")
    for feature, values in category_values.items():
        codes = np.nan_to_num(columns[feature], nan=len(values)).astype(np.intp)
        columns[feature] = np.append(values, np.nan)[codes]
    return columns


def _relative_risk(events: np.ndarray) -> np.ndarray:
    observed, expected = events + PRIOR_EVENTS
    return np.asarray(np.log(observed / expected))
