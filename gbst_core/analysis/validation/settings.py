"""What the analyst decides about a validation: the grades and the traffic lights' thresholds."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf, isnan
from typing import Any, NamedTuple

from gbst_core.analysis.validation.grades import DEFAULT_GRADES, MAX_GRADES, Scale
from gbst_core.errors import InputError
from gbst_core.utils.records import from_record, to_record

GREEN, AMBER, RED, NOT_TESTED = "Green", "Amber", "Red", "Not tested"
P_VALUE = "p-value"


class Check(NamedTuple):
    """A check with the figure that it judges, and its default thresholds."""

    title: str
    measure: str
    amber: float
    red: float

    @property
    def side(self) -> str:
        """The side of a threshold on which the check fails."""
        return "below" if self.measure == P_VALUE else "above"


CHECKS = {
    "jeffreys": Check("Jeffreys test by grade", P_VALUE, 0.05, 0.01),
    "binomial": Check("Binomial test by grade", P_VALUE, 0.05, 0.01),
    "hosmer_lemeshow": Check("Hosmer-Lemeshow", P_VALUE, 0.05, 0.01),
    "intercept": Check("Calibration intercept", P_VALUE, 0.05, 0.01),
    "slope": Check("Calibration slope", P_VALUE, 0.05, 0.01),
    "ordering": Check("Ordering of grades", P_VALUE, 0.05, 0.01),
    "concentration": Check("Concentration of grades", "Herfindahl index", 0.2, 0.3),
    "vintages": Check("Backtest by vintage", P_VALUE, 0.05, 0.01),
    "calendar": Check("Defaults by calendar month", P_VALUE, 0.05, 0.01),
    "discrimination": Check("Discrimination", "fall in AUC", 0.05, 0.1),
    "score_psi": Check("Stability of the score", "PSI", 0.1, 0.25),
    "feature_psi": Check("Stability of the features", "PSI", 0.1, 0.25),
}


@dataclass(frozen=True)
class ValidationSettings:
    """The number of quantile `grades` or a `master` scale in their place, and the thresholds.

    `thresholds` has (amber, red) by key of `CHECKS`. A check that it leaves out keeps its own.
    """

    grades: int = DEFAULT_GRADES
    master: Scale | None = None
    thresholds: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.grades not in range(2, MAX_GRADES + 1):
            raise InputError(f"There are {self.grades} grades. Choose from 2 to {MAX_GRADES}.")
        for key, (amber, red) in self.thresholds.items():
            if key not in CHECKS:
                raise InputError(f"There is no check '{key}'. Choose from: {', '.join(CHECKS)}.")
            title = CHECKS[key].title
            if CHECKS[key].measure == P_VALUE:
                if not 0 <= red <= amber <= 1:
                    raise InputError(f"{title}: give p-values from 0 to 1, red at most amber.")
            elif not 0 <= amber <= red < inf:
                raise InputError(f"{title}: give thresholds from 0, amber at most red.")

    def limits(self, key: str) -> tuple[float, float]:
        """Return a check's amber and red thresholds."""
        return self.thresholds.get(key, (CHECKS[key].amber, CHECKS[key].red))

    def light(self, key: str, value: float) -> str:
        """Return the colour that a check gives to this figure."""
        if isnan(value):
            return NOT_TESTED
        (amber, red), sign = self.limits(key), -1 if CHECKS[key].measure == P_VALUE else 1
        past = sign * value - 1e-12  # five equal grades are at 0.2, not above it
        return RED if past > sign * red else AMBER if past > sign * amber else GREEN

    def describe_rule(self, key: str) -> str:
        (amber, red), side = self.limits(key), CHECKS[key].side
        return f"Amber {side} {amber:g}, red {side} {red:g}"

    def to_dict(self) -> dict[str, Any]:
        thresholds = {key: self.limits(key) for key in CHECKS}
        # Stored reports are matched to their settings by a record that may lack this check.
        if thresholds["calendar"] == ValidationSettings().limits("calendar"):
            del thresholds["calendar"]
        return to_record(self, thresholds=thresholds)

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "ValidationSettings":
        return from_record(cls, {**stored, "master": stored.get("master") or None})
