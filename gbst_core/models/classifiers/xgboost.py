"""XGBoost as lenders commonly use it: a classifier of default within the horizon."""

from typing import Any

import numpy as np

from gbst_core.models.classifiers.base import HorizonClassifier, HorizonLabels
from gbst_core.models.ensembles.boosted_trees import MAX_MAGNITUDE
from gbst_core.models.holdout import MIN_CLASS_LOANS
from gbst_core.models.storage import saved_array
from gbst_core.outcomes import CAUSES
from gbst_core.utils.progress import Progress, ProgressCallback, nth_part
from gbst_core.utils.threads import thread_count

VALIDATION_SHARE = 0.15
PATIENCE = 50
ROUNDS_WITHOUT_VALIDATION = 100
# XGBoost's threads spin while they wait for each other. With little work each, on a busy machine,
# two of them were a hundred times slower than on an idle one.
CELLS_PER_THREAD = 5_000_000


class XGBoostClassifier(HorizonClassifier):
    """A classifier of default by the horizon, and one of prepayment among the other loans."""

    kind = "xgboost"

    def __init__(
        self,
        horizon: int | None = None,
        *,
        n_estimators: int = 1000,
        learning_rate: float = 0.05,
        max_depth: int = 3,
        subsample: float = 0.7,
        colsample: float = 0.5,
        early_stopping: bool = True,
        competing: bool = True,
        n_jobs: int | None = None,
        random_state: int | None = 0,
    ) -> None:
        self.horizon = horizon
        self.n_estimators = n_estimators
        self.learning_rate = learning_rate
        self.max_depth = max_depth
        self.subsample = subsample
        self.colsample = colsample
        self.early_stopping = early_stopping
        self.competing = competing
        self.n_jobs = n_jobs
        self.random_state = random_state

    def _fit_labels(
        self, matrix: np.ndarray, labels: list[HorizonLabels], progress: ProgressCallback
    ) -> None:
        encoded = _encode(matrix)
        self.boosters_ = []
        causes = self.n_causes_
        for cause, target in enumerate(labels):
            data = {
                "data": encoded[target.rows],
                "label": target.probability,
                "weight": target.weight,
                "base_margin": target.start,
            }
            step = nth_part(progress, cause, causes)
            self.boosters_.append(self._boost(data, CAUSES[cause], step))

    def _boost(self, data: dict[str, np.ndarray], cause: str, progress: ProgressCallback) -> Any:
        import xgboost

        random = np.random.default_rng(self.random_state)
        threads = min(thread_count(self.n_jobs), 1 + data["data"].size // CELLS_PER_THREAD)
        types = ["c" if codes else "q" for codes in self.schema_.category_counts] or ["q"]

        def matrix_of(rows: np.ndarray) -> Any:
            chosen = {name: values[rows] for name, values in data.items()}
            return xgboost.DMatrix(
                **chosen, feature_types=types, enable_categorical=True, nthread=threads
            )

        held_out = _hold_out(data["label"] == 1, random) if self.early_stopping else None
        rounds = self.n_estimators
        if self.early_stopping and held_out is None:
            rounds = min(rounds, ROUNDS_WITHOUT_VALIDATION)
            self.notes_.append(f"Too few loans to stop the {cause} classifier early.")

        class Report(xgboost.callback.TrainingCallback):
            def after_iteration(self, model: Any, epoch: int, evals_log: Any) -> bool:
                if epoch % 10 == 0:
                    progress(Progress(epoch / rounds, f"Boosting {cause}: {epoch + 1} trees"))
                return False

        settings = {
            "objective": "binary:logistic",
            "base_score": 0.5,  # a margin of 0: predictions are then log odds ratios
            "eta": self.learning_rate,
            "max_depth": self.max_depth,
            "subsample": self.subsample,
            "colsample_bytree": self.colsample,
            "lambda": 30,
            "min_child_weight": 5,
            "max_cat_to_onehot": 1000,
            "nthread": threads,
            "seed": int(random.integers(2**31)),
        }
        if held_out is None:
            everything = matrix_of(np.ones(len(data["label"]), dtype=bool))
            return xgboost.train(settings, everything, rounds, callbacks=[Report()])
        return xgboost.train(
            settings,
            matrix_of(~held_out),
            rounds,
            evals=[(matrix_of(held_out), "validation")],
            callbacks=[Report(), xgboost.callback.EarlyStopping(rounds=PATIENCE, save_best=True)],
            verbose_eval=False,
        )

    def _log_odds_ratios(self, matrix: np.ndarray) -> np.ndarray:
        encoded = _encode(matrix)
        margins = [
            booster.inplace_predict(encoded, predict_type="margin") for booster in self.boosters_
        ]
        return np.column_stack(margins).astype(float)

    def _state(self) -> dict[str, Any]:
        boosters = [np.frombuffer(booster.save_raw("ubj"), np.uint8) for booster in self.boosters_]
        return {"average": self.average_, "boosters": boosters}

    def _restore(self, state: dict[str, Any]) -> None:
        import xgboost

        self.average_ = saved_array(state["average"], (self.n_causes_, self.horizon_), 0, 1 - 1e-9)
        self.boosters_ = [
            xgboost.Booster(
                {"nthread": thread_count(self.n_jobs)},
                model_file=bytearray(state["boosters"][cause].tobytes()),
            )
            for cause in range(self.n_causes_)
        ]


def _hold_out(label: np.ndarray, random: np.random.Generator) -> np.ndarray | None:
    """Return a mask of validation loans from both classes, or None if either has too few."""
    held_out = np.zeros(len(label), dtype=bool)
    for rows in (np.flatnonzero(label), np.flatnonzero(~label)):
        if len(rows) < MIN_CLASS_LOANS:
            return None
        held_out[random.choice(rows, round(VALIDATION_SHARE * len(rows)), replace=False)] = True
    return held_out


def _encode(matrix: np.ndarray) -> np.ndarray:
    if not matrix.shape[1]:
        return np.zeros((len(matrix), 1), dtype=np.float32)
    return np.ascontiguousarray(np.clip(matrix, -MAX_MAGNITUDE, MAX_MAGNITUDE), dtype=np.float32)
