"""The protocols by name, and the settings of one."""

from dataclasses import dataclass
from typing import NamedTuple

from gbst_core.analysis.plan import OUT_OF_TIME, RANDOM
from gbst_core.analysis.tuning import check_whole
from gbst_core.errors import InputError

BOTH, K_FOLD, PAPER, EXPANDING, BOOTSTRAP = "both", "kfold", "paper", "expanding", "bootstrap"
WITH_CUT_OFF = (OUT_OF_TIME, BOTH, EXPANDING)
INNER_FOLDS, MOST_FOLDS = 5, 1000


class Kind(NamedTuple):
    """`folds` and `trials` are the usual numbers. A hold-out has no `unit`."""

    label: str
    description: str
    folds: int = 1
    unit: str = ""
    trials: int = 0


PROTOCOLS = {
    OUT_OF_TIME: Kind("Out of time", "Train on the older loans and test on the newest."),
    RANDOM: Kind("Random hold-out", "Test on a random share with the same mix of outcomes."),
    BOTH: Kind(
        "Out of time and random",
        "Both hold-outs side by side, to show what a random split hides.",
        2,
    ),
    K_FOLD: Kind("K-fold", "Random folds, each tested once by a model of the others.", 5, "fold"),
    PAPER: Kind(
        "Folds by issue date",
        "The GBST paper's design: each period of issue is tested by a model of all the others, "
        "later ones included, tuned on those others alone.",
        10,
        "fold",
        5,
    ),
    EXPANDING: Kind(
        "Expanding window",
        "Each period of issue is tested by a model of all the earlier ones.",
        5,
        "window",
    ),
    BOOTSTRAP: Kind(
        "Bootstrap cross-validation",
        "Train on loans drawn with replacement, and test on those never drawn.",
        20,
        "draw",
    ),
}


@dataclass(frozen=True)
class Protocol:
    """`kind` is a key of `PROTOCOLS`; `usual` fills in that kind's numbers.

    With `trials`, every model is tuned afresh in each fold: that many settings, its own among
    them, each cross-validated over `inner_folds` of the fold's training loans.
    """

    kind: str
    folds: int
    trials: int = 0
    inner_folds: int = INNER_FOLDS

    def __post_init__(self) -> None:
        usual = _kind(self.kind)
        if usual.unit:
            check_whole(f"number of {usual.unit}s", self.folds, 2)
        elif self.folds != usual.folds:
            raise InputError(f"The protocol '{self.kind}' has no folds. Leave their number out.")
        if self.folds > MOST_FOLDS:
            raise InputError(f"{self.folds} {usual.unit}s are too many. Give at most {MOST_FOLDS}.")
        check_tuning(self.trials, self.inner_folds)

    @classmethod
    def usual(
        cls,
        kind: str,
        folds: int | None = None,
        trials: int | None = None,
        inner_folds: int = INNER_FOLDS,
    ) -> "Protocol":
        usual = _kind(kind)
        folds = usual.folds if folds is None else folds
        return cls(kind, folds, usual.trials if trials is None else trials, inner_folds)

    @property
    def unit(self) -> str:
        """What one repeat is called, or nothing for a hold-out."""
        return PROTOCOLS[self.kind].unit

    @property
    def title(self) -> str:
        repeats = f", {self.folds} {self.unit}s" if self.unit else ""
        tuned = f", tuned with {self.trials} trials" if self.trials else ""
        return f"{PROTOCOLS[self.kind].label}{repeats}{tuned}"


def check_tuning(trials: int, inner_folds: int) -> None:
    check_whole("number of trials", trials, 0)
    if trials == 1:
        raise InputError("One trial tries only a model's own settings. Give 0, or 2 or more.")
    check_whole("number of tuning folds", inner_folds, 2)


def _kind(name: str) -> Kind:
    if name not in PROTOCOLS:
        raise InputError(f"There is no protocol '{name}'. Choose from: {', '.join(PROTOCOLS)}.")
    return PROTOCOLS[name]
