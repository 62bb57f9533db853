"""The baseline that knows a loan's application and its age, and nothing of how it has behaved."""

import numpy as np

from gbst_core.errors import InputError
from gbst_core.models.gbst.cause import CauseModel
from gbst_core.models.gbst.model import GBST
from gbst_core.outcomes import Outcomes
from gbst_core.portfolio.history.summaries import AGE, NAMES
from gbst_core.utils.formatting import format_list
from gbst_core.utils.progress import ProgressCallback

# Of the borrowers. Fewer changes are corrections, or two loans taken for one.
_MIN_CHANGING_SHARE = 0.02


class OriginationOnly(GBST):
    """GBST on the snapshots' months on book, and on the columns that do not change within a loan.

    It finds those from the training rows, which must be in the order of `History.snapshots`.
    """

    kind = "origination"

    def _train(
        self, matrix: np.ndarray, outcomes: Outcomes, weight: np.ndarray, progress: ProgressCallback
    ) -> list[CauseModel]:
        names = np.array(self.schema_.names)
        changing = _changing_columns(matrix, self.schema_.names, outcomes)
        used = (names == AGE) | ~(changing | np.isin(names, NAMES))
        self.inputs_ = self.inputs_.keep(np.flatnonzero(used[self.inputs_.source]))
        note = f"It uses only {format_list(names[used].tolist(), most=12)}."
        self.notes_ += [note] * (note not in self.notes_)
        return super()._train(matrix, outcomes, weight, progress)


def _changing_columns(matrix: np.ndarray, names: list[str], outcomes: Outcomes) -> np.ndarray:
    """Say which columns differ between two rows of a borrower that are one report date apart."""
    borrower = outcomes.borrower
    older = np.diff(matrix[:, names.index(AGE)]) if AGE in names else np.zeros(len(matrix) - 1)
    follows = (np.diff(borrower) == 0) & (borrower[1:] >= 0) & (older > 0)
    if not follows.any():
        raise InputError(
            f"Origination features alone are found from several snapshots of a loan, with '{AGE}'. "
            "Read a history as behavioural, or choose another model."
        )
    steps, counts = np.unique(older[follows], return_counts=True)
    rows = np.flatnonzero(follows & (older == steps[counts.argmax()]))
    before, after = matrix[rows], matrix[rows + 1]
    differs = (before != after) & ~(np.isnan(before) & np.isnan(after))
    changed = [len(np.unique(borrower[rows[column]])) for column in differs.T]
    return np.array(changed) > _MIN_CHANGING_SHARE * len(np.unique(borrower[rows]))
