"""What the grid of classifiers runs: learners x balancing x splits x steps."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from itertools import product
from typing import Any, NamedTuple

from gbst_core.analysis.fairness.steps import Step
from gbst_core.analysis.plan import FORMAT_VERSION, Plan, check_version
from gbst_core.errors import InputError

LEARNERS = {
    "logistic": "Logistic regression",
    "knn": "k-nearest neighbours",
    "tree": "Decision tree",
    "forest": "Random forest",
    "boosting": "Gradient boosting",
}
BALANCERS = {"bagging": "Balanced bagging", "smote": "SMOTE"}
SPLITS = {"random": "Random", "time": "Time window"}
MAX_WINDOWS = 12


class Cell(NamedTuple):
    """One configuration. `step` is a position in the plan's steps, where 0 drops nothing."""

    split: str
    balancer: str
    learner: str
    step: int


@dataclass(frozen=True)
class GridPlan:
    """The target is default within `horizon` months. `steps` come from `make_steps`."""

    horizon: int
    steps: tuple[Step, ...] = (Step(),)
    learners: tuple[str, ...] = tuple(LEARNERS)
    balancers: tuple[str, ...] = tuple(BALANCERS)
    splits: tuple[str, ...] = tuple(SPLITS)
    tune: bool = False
    windows: int = 3
    seed: int = 0

    def __post_init__(self) -> None:
        Plan(self.horizon, seed=self.seed)  # checks the two
        for noun, chosen, known in (
            ("learner", self.learners, LEARNERS),
            ("way of balancing", self.balancers, BALANCERS),
            ("split", self.splits, SPLITS),
        ):
            if not chosen:
                raise InputError(f"Choose at least one {noun}.")
            if unknown := [name for name in chosen if name not in known]:
                raise InputError(f"'{unknown[0]}' is no {noun}. Choose from: {', '.join(known)}.")
        if not self.steps or self.steps[0].dropped:
            raise InputError("The first step must drop nothing: the others are compared with it.")
        if self.windows not in range(1, MAX_WINDOWS + 1):
            raise InputError(f"There are {self.windows} time windows. Choose 1 to {MAX_WINDOWS}.")

    def cells(self) -> list[Cell]:
        """The steps of one setup are adjacent, so that each setup is soon comparable."""
        axes = product(self.splits, self.balancers, self.learners, range(len(self.steps)))
        return list(dict.fromkeys(Cell(*each) for each in axes))

    def to_dict(self) -> dict[str, Any]:
        steps = [step.to_dict() for step in self.steps]
        return {"version": FORMAT_VERSION, **asdict(self), "steps": steps}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "GridPlan":
        check_version(stored)
        return cls(
            stored["horizon"],
            tuple(map(Step.from_dict, stored["steps"])),
            tuple(stored["learners"]),
            tuple(stored["balancers"]),
            tuple(stored["splits"]),
            **{name: stored[name] for name in ("tune", "windows", "seed")},
        )
