"""Trees under sampling weights, where a kind of sound loan that was missed seems not to exist."""

import numpy as np

from gbst_core.models.catalogue import traits
from gbst_core.outcomes import DEFAULT, Outcomes

# With one sound loan kept in five, the trees already ran up to 4% high in simulations.
_HEAVY_SAMPLING = 4.5
# A larger leaf than this share of the sample would leave too few splits.
_MAX_LEAF_SHARE = 0.1


def rounded_weights(weight: np.ndarray) -> np.ndarray:
    """Drop the last digits, which depend on the weights' scale and would decide tied splits."""
    return weight.astype(np.float32).astype(float)


def sampling_ratio(outcomes: Outcomes) -> float:
    """Return how many times a default's weight a typical other loan has, and at least 1."""
    defaulted, weight = outcomes.event == DEFAULT, rounded_weights(outcomes.weight)
    if defaulted.all() or not defaulted.any():
        return 1.0
    # A plain mean would be diluted by the earlier spells of the loans that default.
    sound, default = (part @ part / part.sum() for part in (weight[~defaulted], weight[defaulted]))
    return max(float(sound / default), 1.0)


def widened_leaf(leaf: int, ratio: float, draws: int) -> int:
    """Return a forest's default leaf size under this `sampling_ratio`.

    The whole ratio would remove more of the bias than its root does, but would cost ranking.
    """
    return max(leaf, int(min(leaf * ratio**0.5, _MAX_LEAF_SHARE * draws)))


def sampling_notes(kind: str, outcomes: Outcomes) -> list[str]:
    """Warn if so few sound loans were kept that the model's level of PD is in doubt."""
    if (ratio := sampling_ratio(outcomes)) < _HEAVY_SAMPLING:
        return []
    return [
        f"A sound loan weighs about {ratio:,.0f} times as much as a default. {traits(kind).label} "
        "tends to overstate the PD of new loans under such sampling weights. Compare its mean with "
        "the observed rate of held-out loans."
    ]
