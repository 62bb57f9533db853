"""The trials of a random search, and what they do and do not show."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.analysis.plan import FORMAT_VERSION, Plan

_FALSE_ALARMS = 0.05
_FIGURES = ["c_index", "c_index_sd", "integrated_brier", "integrated_brier_sd"]


@dataclass(frozen=True)
class Trial:
    """Default's scores on each fold. `changes` are relative to the current settings."""

    number: int
    changes: dict[str, Any]
    c_index: list[float]
    integrated_brier: list[float]
    seconds: float


@dataclass(frozen=True)
class Search:
    """The finished trials in order. The first has the model's settings in `plan`."""

    plan: Plan
    model: str
    trials: list[Trial]

    @property
    def best(self) -> Trial | None:
        """The highest mean C-index; of equals, the earliest."""
        return max(self.trials, key=lambda trial: float(np.mean(trial.c_index)), default=None)

    @property
    def best_settings(self) -> dict[str, Any]:
        """For `make_model`: the current settings, with the best trial's changes."""
        return {**self.plan.models.get(self.model, {}), **(self.best.changes if self.best else {})}

    @property
    def best_plan(self) -> Plan:
        return replace(self.plan, models={**self.plan.models, self.model: self.best_settings})

    @property
    def gain(self) -> float:
        """The best trial's lead over the first, in mean C-index."""
        if self.best is None:
            return 0.0
        return float(np.mean(self.best.c_index) - np.mean(self.trials[0].c_index))

    @property
    def noise(self) -> float:
        """The lead that the luckiest of so many equally good trials passes one time in 20."""
        from scipy.special import stdtrit

        if len(self.trials) < 2:
            return np.inf
        scores = np.array([trial.c_index for trial in self.trials])
        rivals, folds = len(scores) - 1, scores.shape[1]
        # Every trial meets the same folds, so a fold's difficulty is no part of the noise.
        residual = scores - scores.mean(axis=0) - scores.mean(axis=1)[:, None] + scores.mean()
        freedom = rivals * (folds - 1)
        variance = 2 * (residual**2).sum() / freedom
        # The second term is Nadeau and Bengio's allowance for folds that share training loans.
        error = np.sqrt(variance * (1 / folds + 1 / (folds - 1)))
        return float(stdtrit(freedom, 1 - _FALSE_ALARMS / rivals) * error)

    @property
    def beats_current(self) -> bool:
        return self.gain > self.noise

    @property
    def verdict(self) -> str:
        best = self.best
        if best is None:
            return "The time ran out before the first trial finished. Give a larger budget."
        if len(self.trials) == 1:
            return "Only the current settings were tried. A larger budget allows more trials."
        if best.number == 1:
            return f"The current settings are the best of the {len(self.trials)} tried. Keep them."
        lead = f"Trial {best.number} leads the current settings by {self.gain:.4f} in C-index"
        chance = f"in {len(self.trials)} trials, luck alone could give a lead of {self.noise:.4f}"
        if not self.beats_current:
            return f"{lead}. That is within noise: {chance}. The current settings will do."
        words = f"{lead}. That is more than noise: {chance}."
        if np.mean(best.integrated_brier) > np.mean(self.trials[0].integrated_brier):
            words += " Its Brier score is worse, though: it ranks better, with less accurate PDs."
        return words

    def table(self) -> pd.DataFrame:
        """Best first: means and standard deviations over the folds, seconds, and the changes."""
        rows = [
            (
                trial.number,
                np.mean(trial.c_index),
                np.std(trial.c_index, ddof=1),
                np.mean(trial.integrated_brier),
                np.std(trial.integrated_brier, ddof=1),
                trial.seconds,
                trial.changes,
            )
            for trial in self.trials
        ]
        table = pd.DataFrame(rows, columns=["trial", *_FIGURES, "seconds", "changes"])
        return table.sort_values("c_index", ascending=False, kind="stable", ignore_index=True)

    def to_dict(self) -> dict[str, Any]:
        return {
            "version": FORMAT_VERSION,
            "plan": self.plan.to_dict(),
            "model": self.model,
            "trials": [asdict(trial) for trial in self.trials],
            "best_trial": self.best.number if self.best else None,
            "best_settings": self.best_settings,
            "beats_current": self.beats_current,
            "verdict": self.verdict,
        }
