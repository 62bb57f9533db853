"""What a scenario does to the provision and its stages, by expected loss's own code."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gbst_core.analysis.expected_loss.economy import at_as_of
from gbst_core.analysis.expected_loss.exposures import Fallbacks
from gbst_core.analysis.expected_loss.provisions import measure_block, project_loans
from gbst_core.analysis.expected_loss.settings import Settings
from gbst_core.analysis.scenarios.definition import Scenario
from gbst_core.errors import InputError
from gbst_core.utils.formatting import SHORT_SHARE, format_count
from gbst_core.utils.threads import row_blocks

if TYPE_CHECKING:
    from gbst_core.models.base import LifetimeModel
    from gbst_core.models.lgd import LgdEstimate
    from gbst_core.portfolio.loan_status import LoanStatus

STAGES = (1, 2, 3)
MAX_LOANS = 250_000  # measured for one saved scenario
_SUMS = ["loans", "exposure", "provision"]
_BLOCK_LOANS = 5_000
_QUICK_LOAN_MONTHS, _MIN_QUICK_LOANS, _MAX_QUICK_LOANS = 150_000, 600, 2_000
_MIN_IN_STAGE = 50


@dataclass(frozen=True, eq=False)
class StagedLoss:
    """`stages` has the whole book's loans, exposure and provision in each of `STAGES`."""

    stages: pd.DataFrame
    loans_computed: int

    @property
    def provision(self) -> float:
        return float(self.stages["provision"].sum())

    @property
    def stage_2_share(self) -> float:
        """Of the exposure."""
        return float(self.stages["exposure"][2] / self.stages["exposure"].sum())


class LossBaseline:
    """The provision of all the loans on book with no scenario, from which each scenario starts.

    A scenario has all the weight here, and so stages the loans by itself. The weights and the
    overlay of `settings` play no part. `lgd` goes before the model's own estimate.
    """

    def __init__(
        self,
        model: LifetimeModel,
        current: LoanStatus,
        settings: Settings,
        lgd: LgdEstimate | None = None,
    ) -> None:
        self.model = model = at_as_of(model, current.book, settings.as_of)
        self.settings = replace(settings, scenarios=())
        self._fallbacks = Fallbacks.of(current, self.settings, model, lgd)
        loans = self._measure(current, self.settings)
        if not (is_on_book := loans["stage"].notna().to_numpy()).any():
            raise InputError("No loan in the file is still on book.")
        self._current, self._loans = current.take(is_on_book), loans[is_on_book]
        self.result = StagedLoss(_by_stage(self._loans), len(self))
        self._sample = lru_cache(maxsize=2)(self._draw_sample)

    def __len__(self) -> int:
        return len(self._loans)

    @property
    def quick_limit(self) -> int:
        """How many loans can be measured while a slider moves. Long lives allow fewer."""
        fitting = _QUICK_LOAN_MONTHS // int(self._loans["months_left"].max())
        limit = int(np.clip(fitting, _MIN_QUICK_LOANS, _MAX_QUICK_LOANS))
        return len(self) if len(self) <= 1.5 * limit else limit

    def evaluate(self, scenario: Scenario, limit: int = MAX_LOANS) -> StagedLoss:
        """Return the loss under a scenario, estimated from about `limit` loans if there are more.

        In each of the baseline's stages, the sample's change is applied to that stage's known sums.
        """
        settings = replace(self.settings, scenarios=((replace(scenario, name="Scenario"), 1.0),))
        if len(self) <= limit:
            return StagedLoss(_by_stage(self._measure(self._current, settings)), len(self))
        sample, factors = self._sample(limit)
        loans = self._measure(sample, settings)
        loans[_SUMS] = loans[_SUMS].to_numpy(float) * factors
        return StagedLoss(_by_stage(loans), len(loans))

    def notes(self, loss: StagedLoss) -> list[str]:
        """Say what a loss rests on."""
        settings, fallbacks = self.settings, self._fallbacks
        notes = [
            f"The provision is under {settings.standard}, for the "
            f"{format_count(len(self), 'loan')} on book, with the Expected loss page's last "
            "assumptions and no overlay. Each scenario has all the weight, and stages the loans "
            "by itself."
        ]
        if settings.lgd is None and fallbacks.experience.lgd is None:
            notes.append(
                f"A loan without an LGD of its own has a placeholder of "
                f"{SHORT_SHARE(settings.constant_lgd)}. Give yours on the Expected loss page."
            )
        if self._current.first_seen is None and "origination_pd" not in fallbacks.roles:
            notes.append(
                "No scenario moves a loan to stage 2: that takes a behavioural model, or a column "
                "with the PD at origination."
            )
        if loss.loans_computed < len(self):
            notes.append(
                f"The change in provision and stages is estimated from a sample of "
                f"{format_count(loss.loans_computed, 'loan')}, which favours the larger losses. "
                "The baseline's are of all loans."
            )
        return notes

    def _measure(self, current: LoanStatus, settings: Settings) -> pd.DataFrame:
        kept, tables = ["stage", "months_left", "exposure", "provision", "ecl_lifetime"], []
        for rows in row_blocks(len(current.book), _BLOCK_LOANS):
            block = current.take(rows)
            projection = project_loans(self.model, block, settings, self._fallbacks)
            table, _ = measure_block(self.model, block, projection, settings, self._fallbacks)
            tables.append(table[kept])
        return pd.concat(tables, ignore_index=True).assign(loans=1.0)

    def _draw_sample(self, limit: int) -> tuple[LoanStatus, np.ndarray]:
        """Return some loans, and for each the factors that scale its `_SUMS` up to the book's."""
        stage = self._loans["stage"].to_numpy(int)
        sums = self._loans[_SUMS].to_numpy(float)
        lifetime = self._loans["ecl_lifetime"].to_numpy(float)
        # A loan in default has little left to lose, so its loss earns it no place.
        at_stake = lifetime * (stage < 3)
        size = 2 * _shares(at_stake) + _shares(sums[:, 0]) + _shares(sums[:, 1])
        factors = np.full(sums.shape, np.nan)
        for rows in (np.flatnonzero(stage == number) for number in np.unique(stage)):
            rows = rows[np.argsort(lifetime[rows] / sums[rows, 1], kind="stable")]
            count = max(limit * size[rows].sum() / size.sum(), _MIN_IN_STAGE)
            chance = np.minimum(count * _shares(size[rows]), 1)
            # Evenly along the order of risk, so that the sample has the stage's mix.
            is_drawn = np.diff(np.floor(0.5 + np.r_[0, np.cumsum(chance)])) > 0
            drawn, weight = rows[is_drawn], 1 / chance[is_drawn]
            whole, estimate = sums[rows].sum(axis=0), weight @ sums[drawn]
            ratio = np.divide(whole, estimate, out=np.ones(len(_SUMS)), where=estimate > 0)
            factors[drawn] = weight[:, None] * ratio
        is_drawn = ~np.isnan(factors[:, 0])
        return self._current.take(is_drawn), factors[is_drawn]


def stage_table(before: StagedLoss, after: StagedLoss) -> pd.DataFrame:
    """Return a row for each stage and one for all, with each sum before and after a scenario."""
    columns = {
        f"{name.capitalize()}, {side}": np.r_[loss.stages[name], loss.stages[name].sum()]
        for name in _SUMS
        for side, loss in (("baseline", before), ("scenario", after))
    }
    return pd.DataFrame({"Stage": [*(f"Stage {stage}" for stage in STAGES), "All"], **columns})


def with_losses(summary: pd.DataFrame, losses: list[StagedLoss]) -> pd.DataFrame:
    """Add to the rows of `impact.summary` their losses, of which the baseline's is the first."""
    return summary.assign(
        provision=[loss.provision for loss in losses],
        provision_change=[loss.provision - losses[0].provision for loss in losses],
        stage_2_share=[loss.stage_2_share for loss in losses],
        loans_computed_for_loss=[loss.loans_computed for loss in losses],
    )


def _by_stage(loans: pd.DataFrame) -> pd.DataFrame:
    stage = loans["stage"].to_numpy(int)
    sums = {name: np.bincount(stage, loans[name], len(STAGES) + 1)[1:] for name in _SUMS}
    return pd.DataFrame(sums, pd.Index(STAGES, name="stage"))


def _shares(values: np.ndarray) -> np.ndarray:
    return values / (values.sum() or 1.0)
