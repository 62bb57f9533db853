"""Any model's Shapley values, estimated from its predictions by shap's permutation explainer."""

from collections.abc import Callable
from threading import Lock

import numpy as np

from gbst_core.models.hazards import accumulate, multiply_odds
from gbst_core.models.shapley.contributions import Contributions, EconomyOdds, economy_name
from gbst_core.utils.progress import Progress, ProgressCallback

BACKGROUND_LOANS = 40
# Orders in which the columns join, each also run backwards.
_ORDERS = 2
# shap draws its orders from NumPy's global generator.
_global_generator = Lock()


def explain_predictions(
    predict_hazards: Callable[[np.ndarray, np.ndarray], np.ndarray],
    columns: list[str],
    matrix: np.ndarray,
    background: np.ndarray,
    terms: np.ndarray,
    months: np.ndarray,
    progress: ProgressCallback,
    economy: EconomyOdds | None = None,
) -> Contributions:
    """Return Shapley values of the curves that `predict_hazards(matrix, terms)` accumulates to.

    A column that is left out takes its values in a seeded sample of `background`.
    """
    import shap

    drawn = np.random.RandomState(0).permutation(len(background))[:BACKGROUND_LOANS]
    # shap is shown row numbers of this pool, whose last row is the loan being explained: it takes
    # values that are nearly equal for equal, and would then leave out their effect.
    pool = np.vstack([background[drawn], background[:1]]).astype(float)
    own = len(columns)
    columns = [*columns, economy_name(columns)] if economy else columns
    numbers = np.repeat(np.arange(len(pool), dtype=float)[:, None], len(columns), axis=1)
    shape = (predict_hazards(pool[:1], np.full(1, np.inf)).shape[1], len(months))
    base, values = np.empty((len(matrix), *shape)), np.zeros((len(matrix), len(columns), *shape))

    def predict(rows: np.ndarray) -> np.ndarray:
        mixed = np.take_along_axis(pool, rows[:, :own].astype(np.intp), axis=0)
        term = np.full(len(mixed), terms[loan])
        cif = np.require(predict_hazards(mixed, term), float, ["C", "W"])
        if economy:
            factors = economy.factors[economy.cohort[loan]]
            has_joined = (rows[:, own] == len(pool) - 1).astype(np.int64)
            multiply_odds(cif, np.stack([np.ones_like(factors), factors]), has_joined)
        accumulate(cif, term, True)
        return cif[:, :, months - 1].reshape(len(cif), -1)

    for loan in range(len(matrix)):
        progress(Progress(loan / len(matrix), f"Explaining loan {loan + 1:,} of {len(matrix):,}"))
        pool[-1] = matrix[loan]
        if not columns:
            base[loan] = predict(numbers[-1:]).reshape(shape)
            continue
        with _global_generator:
            state = np.random.get_state()  # noqa: NPY002
            try:
                masker = shap.maskers.Independent(numbers[:-1], max_samples=BACKGROUND_LOANS)
                evaluations = _ORDERS * (2 * len(columns) + 1)
                explanation = shap.PermutationExplainer(predict, masker, seed=0)(
                    numbers[-1:], max_evals=evaluations, batch_size=evaluations, silent=True
                )
            finally:
                np.random.set_state(state)  # noqa: NPY002
        base[loan] = explanation.base_values.reshape(shape)
        values[loan] = explanation.values.reshape(len(columns), *shape)
    return Contributions(columns, months, base, values, economy.start if economy else None)
