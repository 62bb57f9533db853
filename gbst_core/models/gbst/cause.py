"""GBST for one cause: its fitted trees, its target and time bands, boosting and early stopping."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gbst_core.models.gbst.encoding import encode_categories
from gbst_core.models.gbst.sampling import level_factors
from gbst_core.models.hazards import monthly_totals, months_at_risk, ratio
from gbst_core.outcomes import Outcomes
from gbst_core.trees.binning import Binned
from gbst_core.trees.booster import Booster, CauseTarget, TreeParams
from gbst_core.trees.ensemble import Ensemble
from gbst_core.utils.jit import bare_kernel
from gbst_core.utils.progress import LossPoint, Progress, ProgressCallback
from gbst_core.utils.threads import map_threads

FOLDS = 4
# Above this many loans one held-out tenth stops as well as folds do, at a quarter of the cost.
MAX_LOANS_FOR_FOLDS = 200_000
# With so many borrowers that had the event, two of the folds do as well as all.
_PLENTY_OF_BORROWERS = 5_000
PATIENCE = 50
# Rounds between two progress reports.
_BATCH = 25
# Loans times features that keep one more thread busy.
_WORK_PER_THREAD = 50_000

# Events up to this many horizons out still say who is risky within the horizon.
HORIZONS_USED = 3
# With this share of the events, the months past the horizon get a band of their own.
_OWN_BAND_SHARE = 0.1
_MIN_HAZARD, _MAX_HAZARD = 1e-9, 1 - 1e-6
# A month that late entry leaves with fewer loans borrows from the nearest with this many events.
_MIN_AT_RISK, _BORROWED_EVENTS = 100, 30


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


@dataclass(frozen=True)
class BoostingPlan:
    """How long to boost, and on how many threads. `cause` is the name shown in progress."""

    cause: str
    rounds: int
    early_stopping: bool
    threads: int


def boost(
    binned: Binned,
    target: CauseTarget,
    tree_params: TreeParams,
    plan: BoostingPlan,
    random: np.random.Generator,
    progress: ProgressCallback,
    groups: np.ndarray | None = None,
) -> tuple[Ensemble, np.ndarray]:
    """Return the boosted trees, and the base odds that go with them.

    With early stopping, folds grow side by side, stop together, and are averaged. The rows of
    each of the `groups` share a fold.
    """
    if not len(binned.codes):
        return Ensemble.empty(int(target.band[-1]) + 1), target.base_odds
    held_out = _held_out_sets(target, random, groups) if plan.early_stopping else []
    masks = held_out or [np.zeros(len(target.weight), bool)]
    n_threads = max(1, min(plan.threads // len(masks), binned.codes.size // _WORK_PER_THREAD))
    bins = binned.pack(n_threads)
    boosters = [
        Booster(binned, bins, target, mask, tree_params, int(random.integers(2**62)))
        for mask in masks
    ]
    trained_weight = sum(target.weight[~mask].sum() for mask in masks)
    held_weight = sum(target.weight[mask].sum() for mask in held_out)

    grown = best = reported = 0
    while grown < plan.rounds and grown - best < PATIENCE:
        batch = min(_BATCH, plan.rounds - grown)
        _advance(boosters, batch, n_threads, plan.threads)
        grown += batch
        trained, held = np.sum([booster.losses for booster in boosters], axis=0).T.tolist()
        best = int(np.argmin(held)) if held_out else grown
        points = tuple(
            LossPoint(
                plan.cause,
                trees,
                trained[trees] / float(trained_weight),
                held[trees] / float(held_weight) if held_out else None,
            )
            for trees in range(reported, grown + 1)
        )
        reported = grown + 1
        message = f"Learning {plan.cause}: {grown:,} trees"
        progress(Progress(grown / plan.rounds, message, points))
    kept = [booster.trees().head(best) for booster in boosters]
    base_odds = target.base_odds
    if held_out and best and np.ptp(target.weight):
        base_odds = base_odds * level_factors(binned, target, kept, held_out)
    return Ensemble.join(kept).scaled(1 / len(kept)), base_odds


def make_target(
    outcomes: Outcomes,
    weight: np.ndarray,
    cause: int,
    horizon: int,
    n_bands: int | None,
    past_horizon: bool,
    own_bands: int = 0,
) -> CauseTarget:
    """Return one cause's months at risk, base odds and bands. `n_bands` None is one a month.

    The first `own_bands` months each get a further band.
    """
    span = horizon
    if past_horizon:
        span = min(HORIZONS_USED * horizon, int(outcomes.duration.max()))
    months, happened = months_at_risk(outcomes, cause, span)
    entry = np.minimum(outcomes.entry, months)
    events, at_risk = monthly_totals(months, happened, weight, span, entry)
    hazard = ratio(events, at_risk)
    if entry.any():
        hazard = _fill_thin_months(hazard, at_risk, entry, months, happened)
    hazard = np.clip(hazard, _MIN_HAZARD, _MAX_HAZARD)
    band = np.arange(span) if n_bands is None else time_bands(events, horizon, n_bands)
    if own_bands:
        band = np.unique(band + np.minimum(np.arange(span), own_bands), return_inverse=True)[1]
    return CauseTarget(entry, months, happened, weight, hazard / (1 - hazard), band)


def time_bands(events: np.ndarray, horizon: int, n_bands: int) -> np.ndarray:
    """Return each month's band: at most `n_bands` runs of months with about equal events."""
    if n_bands > 1 and events[horizon:].sum() > _OWN_BAND_SHARE * events.sum():
        within = time_bands(events[:horizon], horizon, n_bands - 1)
        return np.pad(within, (0, len(events) - horizon), constant_values=within[-1] + 1)
    middle = (np.cumsum(events) - events / 2) / events.sum()
    band = np.minimum((middle * n_bands).astype(int), n_bands - 1)
    # A month without events joins a neighbour that has some.
    band = np.maximum.accumulate(np.where(events > 0, band, band[events > 0][0]))
    return np.asarray(np.unique(band, return_inverse=True)[1])


def _fill_thin_months(
    hazard: np.ndarray,
    at_risk: np.ndarray,
    entry: np.ndarray,
    months: np.ndarray,
    happened: np.ndarray,
) -> np.ndarray:
    """Make up the loans that late entry takes from a thin month, at the nearest months' hazard.

    Every later PD passes through such a month. With nobody at risk it would be free of risk, and
    one default among two loans would put every PD above a half.
    """
    span, each = len(hazard), np.ones(len(months))
    events, in_view = monthly_totals(months, happened, each, span, entry)
    on_book = monthly_totals(months, happened, each, span)[1]
    missing = np.minimum(on_book, _MIN_AT_RISK) - in_view
    filled = hazard.copy()
    for month in np.flatnonzero(missing > 0):
        nearest = np.argsort(np.abs(np.arange(span) - month), kind="stable")
        nearest = nearest[: np.searchsorted(events[nearest].cumsum(), _BORROWED_EVENTS) + 1]
        borrowed = np.average(hazard[nearest], weights=at_risk[nearest])
        filled[month] += (borrowed - hazard[month]) * missing[month] / (missing + in_view)[month]
    return filled


def _advance(boosters: list[Booster], rounds: int, n_threads: int, threads: int) -> None:
    map_threads(lambda booster: booster.advance(rounds, n_threads), boosters, threads)


def _held_out_sets(
    target: CauseTarget, random: np.random.Generator, groups: np.ndarray | None
) -> list[np.ndarray]:
    """Return masks of held-out loans, each with its share of the events."""
    events = target.happened if groups is None else np.bincount(groups, target.happened)
    dealt = np.empty(len(events), np.int64)
    shuffled = random.permutation(len(events))
    dealt[shuffled[np.argsort(events[shuffled], kind="stable")]] = np.arange(len(events))
    dealt = dealt if groups is None else dealt[groups]
    if len(dealt) > MAX_LOANS_FOR_FOLDS:
        return [dealt % 10 == 0]
    is_plentiful = groups is not None and np.count_nonzero(events) >= _PLENTY_OF_BORROWERS
    return [dealt % FOLDS == fold for fold in range(FOLDS // 2 if is_plentiful else FOLDS)]
