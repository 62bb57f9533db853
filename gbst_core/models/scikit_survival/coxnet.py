"""Cox regressions with a ridge, a lasso or both, fitted by scikit-survival (GPL-3.0)."""

import warnings
from typing import Any, ClassVar

import numpy as np

from gbst_core.models.holdout import folds
from gbst_core.models.linear.design import not_converged_error
from gbst_core.models.linear.proportional import CoxRiskSet, LinearCox
from gbst_core.models.storage import saved_array
from gbst_core.outcomes import CAUSES
from gbst_core.utils.progress import Progress, ProgressCallback

PATH_LENGTH = 12
MAX_PASSES = 10_000
# Unequal weights become this many copies of the average loan.
COPIES = 2


class PenalisedCox(LinearCox):
    """Each cause's partial likelihood, less penalty·(l1_ratio·|β| + ½(1 - l1_ratio)·β²).

    `penalty=None` chooses it by cross-validation. After fitting, `penalty_` has each cause's.
    """

    l1_ratio: ClassVar[float]

    def __init__(
        self,
        horizon: int | None = None,
        *,
        penalty: float | None = None,
        max_loans: int = 50_000,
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

    def _learn(
        self, matrix: np.ndarray, risks: list[CoxRiskSet], progress: ProgressCallback
    ) -> None:
        if np.ptp(risks[0].weight):
            self.notes_.append(
                "The library takes no weights, so loans are drawn in proportion to theirs."
            )
        self.penalty_ = np.zeros(self.n_causes_)
        super()._learn(matrix, risks, progress)

    def _regress(
        self, design: np.ndarray, risk: CoxRiskSet, cause: int, progress: ProgressCallback
    ) -> np.ndarray:
        name, events = CAUSES[cause], risk.weight @ risk.happened
        # A term's score varies by √events under chance alone, and its information is the events.
        top, bottom = (10 * events**0.5, 0.05 * events**0.5) if self.l1_ratio else (10 * events, 2)
        penalties = np.geomspace(top, min(bottom, top / 10), PATH_LENGTH)
        wanted = self.penalty or self._choose_penalty(design, risk, penalties, name, progress)
        progress(Progress(0.75, f"Fitting the {name} regression"))
        penalties = np.append(penalties[penalties > wanted], wanted)
        path = self._path(design, risk, penalties)
        if not len(path):
            raise not_converged_error("Cox regression", name)
        self.penalty_[cause] = penalties[len(path) - 1]
        if len(path) < len(penalties):
            self.notes_.append(
                f"The {name} regression converged only with a penalty of "
                f"{self.penalty_[cause]:.3g}."
            )
        return np.asarray(path[-1])

    def _choose_penalty(
        self,
        design: np.ndarray,
        risk: CoxRiskSet,
        penalties: np.ndarray,
        cause: str,
        progress: ProgressCallback,
    ) -> float:
        if not (masks := folds(risk.happened, self.random_state, groups=risk.groups)):
            self.notes_.append(f"Too few loans to choose the {cause} penalty.")
            return float(penalties[PATH_LENGTH // 2])
        losses = np.zeros(PATH_LENGTH)
        for fold, held in enumerate(masks):
            progress(Progress(0.75 * fold / len(masks), f"Choosing the {cause} penalty"))
            path = self._path(design[~held], risk[~held], penalties)
            losses[: len(path)] += [risk[held].loss(score) for score in path @ design[held].T]
            losses[len(path) :] = np.inf
        return float(penalties[losses.argmin()])

    def _path(self, design: np.ndarray, risk: CoxRiskSet, penalties: np.ndarray) -> np.ndarray:
        """Return coefficients (penalties, terms), for as many falling penalties as converge."""
        from sklearn.exceptions import ConvergenceWarning
        from sksurv.linear_model import CoxnetSurvivalAnalysis
        from sksurv.util import Surv

        alphas = penalties / risk.weight.sum()
        if np.ptp(risk.weight):
            rows = _rows_by_weight(risk)
            design, risk = design[rows], risk[rows]
        if not risk.can_rank:
            return np.zeros((len(alphas), design.shape[1]))
        # Censoring a little later changes no risk set, and steadies the library's solver on ties.
        target = Surv.from_arrays(risk.happened, risk.months + 0.5 * ~risk.happened)
        for count in range(len(alphas), 0, -1):
            # The library refuses a pure ridge, so that gets a lasso too slight to matter.
            net = CoxnetSurvivalAnalysis(
                alphas=alphas[:count], l1_ratio=self.l1_ratio or 1e-9, max_iter=MAX_PASSES
            )
            try:
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "all coefficients are zero")
                    warnings.simplefilter("error", ConvergenceWarning)
                    return np.asarray(net.fit(design, target).coef_.T)
            except (ArithmeticError, ConvergenceWarning):
                continue
        return np.zeros((0, design.shape[1]))

    def _state(self) -> dict[str, Any]:
        return super()._state() | {"penalty": self.penalty_}

    def _restore(self, state: dict[str, Any]) -> None:
        super()._restore(state)
        self.penalty_ = saved_array(state["penalty"], (self.n_causes_,), low=0)


class CoxRidge(PenalisedCox):
    """Cox regression with a ridge, which shrinks every coefficient."""

    kind = "cox_ridge"
    l1_ratio = 0.0


class CoxLasso(PenalisedCox):
    """Cox regression with a lasso, which sets weak coefficients to zero."""

    kind = "cox_lasso"
    l1_ratio = 1.0


class CoxNet(PenalisedCox):
    """Cox regression with an elastic net: half ridge and half lasso."""

    kind = "cox_net"
    l1_ratio = 0.5


def _rows_by_weight(risk: CoxRiskSet) -> np.ndarray:
    """Return rows repeated in proportion to their weights, to within one copy."""
    order = np.lexsort((risk.months, risk.happened))
    passed, draws = np.cumsum(risk.weight[order]), COPIES * len(order)
    return np.asarray(order[np.searchsorted(passed, (np.arange(draws) + 0.5) * passed[-1] / draws)])
