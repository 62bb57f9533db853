"""A fitted GBST's trees for one cause, and the conditional hazards that they give."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gbst_core.models.gbst.encoding import encode_categories
from gbst_core.trees.ensemble import Ensemble
from gbst_core.utils.jit import bare_kernel


@dataclass(frozen=True)
class CauseModel:
    """A loan's odds in month j are `base_odds[j] * exp(sum of its leaves[band[j]])`.

    The trees see a text column as `category_values[column][code]`.
    """

    base_odds: np.ndarray
    band: np.ndarray
    category_values: dict[int, np.ndarray]
    trees: Ensemble

    def encode(self, matrix: np.ndarray) -> np.ndarray:
        """Return the inputs as the trees see them, (features, loans)."""
        return encode_categories(matrix, self.category_values)

    def fill_hazards(self, matrix: np.ndarray, out: np.ndarray, cause: int) -> None:
        """Write each loan's conditional hazards into `out[:, cause]`."""
        self.fill_from_scores(self.trees.sum_leaves(self.encode(matrix)), out, cause)

    def fill_from_scores(self, scores: np.ndarray, out: np.ndarray, cause: int) -> None:
        """Write the hazards as `fill_hazards` does, from sums of leaves (loans, bands)."""
        odds_ratio = np.exp(np.clip(scores, -300.0, 300.0))
        _fill_hazards(odds_ratio, self.base_odds, self.band, out, cause)

    def to_state(self) -> dict[str, Any]:
        return {
            "base_odds": self.base_odds,
            "band": self.band,
            "category_values": list(self.category_values.items()),
            "trees": self.trees.arrays(),
        }

    @classmethod
    def from_state(cls, state: dict[str, Any], horizon: int, n_features: int) -> "CauseModel":
        base_odds, band = state["base_odds"].astype(float), state["band"].astype(np.int64)
        if not (
            base_odds.shape == band.shape == (horizon,)
            and (np.isfinite(base_odds) & (base_odds >= 0) & (band >= 0)).all()
        ):
            raise ValueError("the baseline does not fit the horizon")
        trees = Ensemble(**state["trees"])
        trees.check(n_features, int(band.max()) + 1)
        return cls(base_odds, band, dict(state["category_values"]), trees)


@bare_kernel
def _fill_hazards(
    odds_ratio: np.ndarray, base_odds: np.ndarray, band: np.ndarray, out: np.ndarray, cause: int
) -> None:
    for loan in range(len(out)):
        for month in range(len(band)):
            odds = base_odds[month] * odds_ratio[loan, band[month]]
            out[loan, cause, month] = odds / (1.0 + odds)
