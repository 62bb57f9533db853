"""Classifiers of default by the horizon, with their probability spread over the months.

Logistic regression is fitted by scikit-learn, and XGBoost as lenders commonly use it.
"""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from gbst_core.models.base import LifetimeModel
from gbst_core.models.ensembles.boosted_trees import MAX_MAGNITUDE
from gbst_core.models.ensembles.weights import rounded_weights, sampling_notes
from gbst_core.models.hazards import (
    accumulate,
    average_hazards,
    hazards_from_incidence,
    incidence,
    ratio,
)
from gbst_core.models.holdout import MIN_CLASS_LOANS, folds, sample_rows
from gbst_core.models.linear.design import LinearScore, learn_terms, row_limit, scaled_design
from gbst_core.models.storage import saved_array
from gbst_core.outcomes import CAUSES, DEFAULT, PREPAYMENT, Outcomes
from gbst_core.utils.progress import Progress, ProgressCallback, nth_part
from gbst_core.utils.threads import row_blocks, thread_count

_CHECKED_LOANS, _TOLERATED_EXCESS = 20_000, 1.15
# Were every loan censored, the labels would be worked out again this many times.
_MAX_REFITS = 3
# With late entry, fits go on until the average loan's curve makes up this share of the labels.
_STARTING_SHARE, _MAX_LATE_ENTRY_FITS = 0.05, 10

PENALTIES = (1000.0, 300.0, 100.0, 30.0, 10.0, 3.0, 1.0, 0.1)
DEFAULT_PENALTY = 10.0

VALIDATION_SHARE = 0.15
PATIENCE = 50
ROUNDS_WITHOUT_VALIDATION = 100
# XGBoost's threads spin while they wait for each other. With little work each, on a busy machine,
# two of them were a hundred times slower than on an idle one.
CELLS_PER_THREAD = 5_000_000


class HorizonLabels(NamedTuple):
    """One cause's training loans.

    `probability` is 0 or 1 unless the loan is censored or entered late, and `happened` marks the
    loans known to have had the event. `start` is the average log odds by the end of its term.
    `groups` numbers their borrowers, if rows share them.
    """

    rows: np.ndarray
    probability: np.ndarray
    happened: np.ndarray
    weight: np.ndarray
    start: np.ndarray
    groups: np.ndarray | None = None


class HorizonClassifier(LifetimeModel):
    """A classifier of default by the horizon, and one of prepayment among the other loans.

    A classifier gives one odds ratio per loan. Applied to the training loans' average curve in
    every month, that gives the loan's curve, which ends at the classifier's own probability.
    """

    learns_hazards = False
    handles_late_entry = True

    def _log_odds_ratios(self, matrix: np.ndarray) -> np.ndarray:
        """Return each loan's log odds ratios against the average loan, (loans, causes)."""
        raise NotImplementedError

    def _fit_labels(
        self, matrix: np.ndarray, labels: list[HorizonLabels], progress: ProgressCallback
    ) -> None:
        """Learn each cause from its labels, forgetting any earlier call."""
        raise NotImplementedError

    def _fit(
        self, matrix: np.ndarray, outcomes: Outcomes, weight: np.ndarray, progress: ProgressCallback
    ) -> None:
        horizon, causes = self.horizon_, self.n_causes_
        self.average_ = incidence(average_hazards(outcomes, weight, causes, horizon))
        self.average_[1:] = ratio(self.average_[1:], 1 - self.average_[0, -1])
        self.average_ = np.minimum(self.average_, 1 - 1e-9)

        if outcomes.entry.any():
            # A row counts by the months that it could show, which its outcome has no part in.
            rows = outcomes.entry < horizon
            matrix, outcomes = matrix[rows], outcomes[rows]
            weight = weight[rows] * (1 - outcomes.entry / horizon)
        late = outcomes.entry > 0
        # With one cause, a prepayment is a censoring too.
        lost = (outcomes.censored | (outcomes.event > causes)) & (outcomes.duration < horizon)
        self._add_notes(unknown=int(lost.sum()), late=int(late.sum()))
        # Weighting the other loans to stand for the censored ones would fail where some kind of
        # loan is all young: only its early exits would have labels.
        codes = np.array([DEFAULT, PREPAYMENT])[:causes]
        happened = (outcomes.event[:, None] == codes) & (outcomes.duration <= horizon)[:, None]
        notes, scores, partly_seen = self.notes_, np.zeros(happened.shape), lost | late
        fits = _count_fits(outcomes, lost, weight, horizon)
        for fit in range(fits):
            if fit:
                scores[partly_seen] = self._log_odds_ratios(matrix[partly_seen])
            ending, term = happened.astype(float), outcomes.term
            ending[lost] = self._ending_after(scores[lost], outcomes.duration[lost], term[lost])
            # A late entrant also stands for the loans like it that ended before they could be seen.
            before = self._ending_by(scores[late], outcomes.entry[late])
            ending[late] = before + (1 - before.sum(axis=1, keepdims=True)) * ending[late]
            self.notes_ = list(notes)
            step = nth_part(progress, fit, fits)
            self._fit_labels(matrix, self._labels(ending, happened, outcomes, weight), step)
        self._check_level(matrix, weight)

    def _ending_after(
        self, log_odds_ratios: np.ndarray, months: np.ndarray, term: np.ndarray
    ) -> np.ndarray:
        """Return the probability (loans, causes) of each event from `months` to the horizon."""
        hazards = self._hazards_from_odds_ratios(log_odds_ratios)
        hazards *= (np.arange(self.horizon_) >= months[:, None])[:, None]
        accumulate(hazards, np.array(term, dtype=float), True)
        return hazards[:, :, -1]

    def _ending_by(self, log_odds_ratios: np.ndarray, months: np.ndarray) -> np.ndarray:
        """Return the probability (loans, causes) of each event in the first `months`."""
        cif = self._hazards_from_odds_ratios(log_odds_ratios)
        accumulate(cif, np.full(len(cif), np.inf), True)
        return np.asarray(cif[np.arange(len(cif)), :, months - 1])

    def _check_level(self, matrix: np.ndarray, weight: np.ndarray) -> None:
        """Add a note if the mean prediction is well above the training loans' rate."""
        rows = slice(None, None, len(matrix) // _CHECKED_LOANS + 1)
        hazards = self._conditional_hazards(matrix[rows])
        accumulate(hazards, np.full(len(hazards), np.inf), True)
        predicted = np.average(hazards[:, :, -1], axis=0, weights=weight[rows])
        observed = self.average_[:, -1] * [1, 1 - self.average_[0, -1]][: self.n_causes_]
        for cause, mean, rate in zip(CAUSES, predicted, observed, strict=False):
            if mean > _TOLERATED_EXCESS * rate + 0.01:
                self.notes_.append(
                    f"It predicts {mean:.1%} {cause} on average, where the training loans had "
                    f"{rate:.1%}. Use it to rank loans, and not for their probabilities."
                )

    def _labels(
        self, ending: np.ndarray, happened: np.ndarray, outcomes: Outcomes, weight: np.ndarray
    ) -> list[HorizonLabels]:
        # A loan that ends before the horizon had less time in which to default: it starts from the
        # average curve at its term, so that the short term is not counted a second time.
        last_month = np.minimum(np.maximum(outcomes.term, outcomes.last_month), self.horizon_)
        labels = []
        for cause in range(self.n_causes_):
            eligible = 1 - ending[:, :cause].sum(axis=1)
            rows = eligible > 0
            start = np.maximum(self.average_[cause, last_month[rows].astype(int) - 1], 1e-9)
            probability = ratio(ending[rows, cause], eligible[rows])
            log_odds = np.log(start / (1 - start))
            known, counted = happened[rows, cause] | (probability == 1), (weight * eligible)[rows]
            groups = outcomes[rows].groups
            labels.append(HorizonLabels(rows, probability, known, counted, log_odds, groups))
        return labels

    def _add_notes(self, unknown: int, late: int) -> None:
        if self.horizon_ > 1:
            self.notes_.append(
                f"The classifier predicts month {self.horizon_} only. Its monthly curves are "
                "calibrated on the training loans' average timing."
            )
        if unknown:
            self.notes_.append(
                f"Training loans censored before the horizon ({unknown:,}) have no label; "
                "each counts by its estimated chance of the event in the months left."
            )
        if late:
            self.notes_.append(
                "The label of a loan that entered late, or came back after months set aside, "
                "includes its estimated chance of the event in the months before."
            )

    def _conditional_hazards(self, matrix: np.ndarray) -> np.ndarray:
        return self._hazards_from_odds_ratios(self._log_odds_ratios(matrix))

    def _hazards_from_odds_ratios(self, log_odds_ratios: np.ndarray) -> np.ndarray:
        odds_ratio = np.exp(np.clip(log_odds_ratios, -30, 30))
        hazards = np.empty((len(odds_ratio), self.n_causes_, self.horizon_))
        for rows in row_blocks(len(odds_ratio), 10_000):
            odds = odds_ratio[rows, :, None] * (self.average_ / (1 - self.average_))
            cif = odds / (1 + odds)
            cif[:, 1:] *= 1 - cif[:, :1, -1:]
            hazards[rows] = hazards_from_incidence(cif)
        return hazards


def _count_fits(outcomes: Outcomes, lost: np.ndarray, weight: np.ndarray, horizon: int) -> int:
    """Return how often to fit. The first labels fill the unseen months from the average loan."""
    if not outcomes.entry.any():
        return int(1 + round(_MAX_REFITS * np.average(lost, weights=weight)))
    unseen = outcomes.entry + np.where(lost, horizon - outcomes.duration, 0)
    # Each fit leaves about this share of the pull towards the average that the one before had.
    share = np.average(unseen, weights=weight) / horizon
    return min(int(np.ceil(np.log(_STARTING_SHARE) / np.log(share))), _MAX_LATE_ENTRY_FITS)


class Logistic(HorizonClassifier):
    """One logistic regression for each cause, with a ridge of ½·penalty·β².

    `penalty=None` chooses it by cross-validation. After fitting, `penalty_` has each cause's, and
    `coef_` the log odds ratios per unit of each column.
    """

    kind = "logistic"

    def __init__(
        self,
        horizon: int | None = None,
        *,
        penalty: float | None = None,
        max_loans: int = 200_000,
        competing: bool = True,
        n_jobs: int | None = None,
        random_state: int | None = 0,
    ) -> None:
        self.horizon = horizon
        self.penalty = penalty
        self.max_loans = max_loans
        self.competing = competing
        self.n_jobs = n_jobs
        self.random_state = random_state

    @property
    def coef_(self) -> pd.DataFrame:
        """Log odds ratios per unit of each column, (terms, causes)."""
        return self.score_.table()

    def _fit_labels(
        self, matrix: np.ndarray, labels: list[HorizonLabels], progress: ProgressCallback
    ) -> None:
        terms, causes = learn_terms(matrix, self.schema_), self.n_causes_
        limit = row_limit(self.max_loans, terms)
        sample = sample_rows(len(matrix), limit, self.random_state, self.notes_)
        sampled = np.zeros(len(matrix), dtype=bool)
        sampled[sample] = True
        design, scaling = scaled_design(terms, matrix[sample], labels[0].weight[sample])
        slopes = np.zeros((len(terms), causes))
        self.shift_, self.penalty_ = np.zeros(causes), np.zeros(causes)
        for cause, target in enumerate(labels):
            kept = sampled[target.rows]
            probability, happened = target.probability[kept], target.happened[kept]
            if not terms or happened.all() or not happened.any():
                continue
            average = max(self.average_[cause, -1], 1e-9)
            at_horizon = np.log(average / (1 - average))
            # The library takes no offset. Weighting the loans without the event by it moves the
            # odds of a short loan just as far.
            offset = target.start[kept] - at_horizon
            weights = target.weight[kept] * np.array(
                [(1 - probability) * np.exp(offset), probability]
            )
            data = (design[target.rows[sample]], weights)
            groups = None if target.groups is None else target.groups[kept]
            step = nth_part(progress, cause, causes)
            with threadpool_limits(1, user_api="blas"):
                self.penalty_[cause] = self.penalty or self._choose_penalty(
                    *data, happened, groups, CAUSES[cause], step
                )
                step(Progress(0.9, f"Fitting the {CAUSES[cause]} regression"))
                fitted = next(_path(*data, [self.penalty_[cause]]))
            slopes[:, cause] = fitted.coef_[0]
            self.shift_[cause] = fitted.intercept_[0] - at_horizon
        self.score_ = scaling.score(slopes)

    def _choose_penalty(
        self,
        design: np.ndarray,
        weights: np.ndarray,
        happened: np.ndarray,
        groups: np.ndarray | None,
        cause: str,
        progress: ProgressCallback,
    ) -> float:
        if not (masks := folds(happened, self.random_state, groups=groups)):
            self.notes_.append(f"Too few loans to choose the {cause} penalty.")
            return DEFAULT_PENALTY
        losses = np.zeros(len(PENALTIES))
        for fold, held in enumerate(masks):
            path = _path(design[~held], weights[:, ~held], PENALTIES)
            for position, fitted in enumerate(path):
                fraction = (fold + position / len(PENALTIES)) / len(masks)
                progress(Progress(0.9 * fraction, f"Choosing the {cause} penalty"))
                margin = (design @ fitted.coef_[0] + fitted.intercept_[0])[held]
                losses[position] += (weights[:, held] * np.logaddexp(0, [margin, -margin])).sum()
        return PENALTIES[int(losses.argmin())]

    def _log_odds_ratios(self, matrix: np.ndarray) -> np.ndarray:
        return np.asarray(self.score_.of(matrix) + self.shift_)

    def _state(self) -> dict[str, Any]:
        arrays = {"average": self.average_, "shift": self.shift_, "penalty": self.penalty_}
        return self.score_.state() | arrays

    def _restore(self, state: dict[str, Any]) -> None:
        causes = self.n_causes_
        self.score_ = LinearScore.restore(state, self.n_features_in_, causes)
        self.average_ = saved_array(state["average"], (causes, self.horizon_), 0, 1 - 1e-9)
        self.shift_ = saved_array(state["shift"], (causes,))
        self.penalty_ = saved_array(state["penalty"], (causes,), low=0)


def _path(design: np.ndarray, weights: np.ndarray, penalties: Sequence[float]) -> Iterator[Any]:
    """Yield the regression at each penalty in turn, each starting from the one before.

    `weights` is (2, loans): without the event, and with it. A censored loan has some of both.
    """
    from scipy.linalg import LinAlgWarning
    from sklearn.linear_model import LogisticRegression

    loans, happened = np.nonzero(weights.T)
    design, weight = design[loans], weights[happened, loans]
    regression = LogisticRegression(solver="newton-cholesky", warm_start=True, tol=1e-6)
    for penalty in penalties:
        with warnings.catch_warnings():
            # It says that it has gone over to its other solver.
            warnings.simplefilter("ignore", LinAlgWarning)
            regression.set_params(C=1 / penalty).fit(design, happened, sample_weight=weight)
        yield regression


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

    def _fit(
        self, matrix: np.ndarray, outcomes: Outcomes, weight: np.ndarray, progress: ProgressCallback
    ) -> None:
        super()._fit(matrix, outcomes, rounded_weights(weight), progress)
        self.notes_ += sampling_notes(self.kind, outcomes)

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
            self.boosters_.append(self._boost(data, target, CAUSES[cause], step))

    def _boost(
        self,
        data: dict[str, np.ndarray],
        target: HorizonLabels,
        cause: str,
        progress: ProgressCallback,
    ) -> Any:
        import xgboost

        random = np.random.default_rng(self.random_state)
        threads = min(thread_count(self.n_jobs), 1 + data["data"].size // CELLS_PER_THREAD)
        types = ["c" if codes else "q" for codes in self.schema_.category_counts] or ["q"]

        def matrix_of(rows: np.ndarray) -> Any:
            chosen = {name: values[rows] for name, values in data.items()}
            return xgboost.DMatrix(
                **chosen, feature_types=types, enable_categorical=True, nthread=threads
            )

        held_out = (
            _hold_out(target.happened, random, target.groups) if self.early_stopping else None
        )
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


def _hold_out(
    label: np.ndarray, random: np.random.Generator, groups: np.ndarray | None = None
) -> np.ndarray | None:
    """Return a mask of validation loans from both classes, or None if either has too few."""
    if groups is not None:
        borrowers = _hold_out(np.bincount(groups, label) > 0, random)
        return None if borrowers is None else borrowers[groups]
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
