"""The columns that GBST's trees see: the analyst's own, or those of the paper's preprocessing."""

from dataclasses import dataclass

import numpy as np

MAX_BLANK_SHARE = 0.8
AS_IS, FILLED, IS_BLANK, EQUALS = range(4)


@dataclass(frozen=True)
class Inputs:
    """Input i is column `source[i]` as it is, with blanks filled by `constant[i]`, as a flag for
    blanks, or as a flag for the category `constant[i]`."""

    source: np.ndarray
    form: np.ndarray
    constant: np.ndarray

    @classmethod
    def native(cls, n_columns: int) -> "Inputs":
        return cls(np.arange(n_columns), np.full(n_columns, AS_IS), np.zeros(n_columns))

    @classmethod
    def paper(cls, matrix: np.ndarray, category_counts: np.ndarray) -> "Inputs":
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

    def keep(self, positions: np.ndarray) -> "Inputs":
        return Inputs(self.source[positions], self.form[positions], self.constant[positions])

    def inherit(self, by_column: np.ndarray) -> np.ndarray:
        """A property of the columns, for each input. Flags get 0."""
        return np.where(self.form <= FILLED, by_column[self.source], 0)

    def apply(self, matrix: np.ndarray) -> np.ndarray:
        if len(self.source) == matrix.shape[1] and not self.form.any():
            return matrix
        inputs = np.asfortranarray(matrix[:, self.source], dtype=float)
        for column, form, constant in zip(inputs.T, self.form, self.constant, strict=True):
            if form == FILLED:
                column[np.isnan(column)] = constant
            elif form != AS_IS:
                column[:] = np.isnan(column) if form == IS_BLANK else column == constant
        return inputs
