"""The analyst's assumptions."""

from dataclasses import dataclass, field, fields
from typing import Any

from gbst_core.analysis.scenarios.definition import Scenario
from gbst_core.errors import InputError
from gbst_core.outcomes import MAX_MONTHS
from gbst_core.portfolio.loan_status import LABELS

VERSION = 1
SCHEDULES = ("annuity", "linear", "bullet")
# For a default with no current balance.
DEFAULT_RULES = {
    "recent": "Still owed if recent",
    "owed": "All still owed",
    "written_off": "All written off",
}
DEFAULT_LGD = 0.45
BASELINE = Scenario("Baseline")


@dataclass(frozen=True)
class Settings:
    """Shares and rates are fractions. In `columns`, "" is none and a role left out is guessed."""

    columns: dict[str, str] = field(default_factory=dict)
    status: str | None = None
    as_of: str | None = None
    lgd: float | None = None  # also for loans that the column or the segments leave out
    lgd_by_segment: dict[str, float] = field(default_factory=dict)
    schedule: str = "annuity"
    rate_unit: str | None = None
    missing_rate: float | None = None
    missing_term: int | None = None
    overdue_months: int = 12
    stage_2_days: int = 30  # more than
    stage_3_days: int = 90  # at least
    pd_ratio: float = 2.0
    cecl: bool = False
    scenarios: tuple[tuple[Scenario, float], ...] = ()
    worked_loan: str | None = None
    defaults_without_balance: str = "recent"
    write_off_months: int = 24  # a default is recent for so long

    def __post_init__(self) -> None:
        shares = [self.lgd or 0.0, *self.lgd_by_segment.values()]
        term = 1 if self.missing_term is None else self.missing_term
        lives = (self.overdue_months, self.write_off_months, term)
        weights = [weight for _, weight in self.scenarios]
        names = [scenario.name.casefold() for scenario, _ in self.scenarios]
        changed = any(s.name.casefold() == "baseline" and s != BASELINE for s, _ in self.scenarios)
        for holds, problem in (
            (set(self.columns) <= set(LABELS), f"A column's role is one of: {', '.join(LABELS)}."),
            (all(0 <= each <= 1 for each in shares), "Give LGD from 0 to 1, like 0.45 or 45%."),
            (self.schedule in SCHEDULES, f"The schedule is one of: {', '.join(SCHEDULES)}."),
            (
                self.defaults_without_balance in DEFAULT_RULES,
                f"Defaults without a balance are one of: {', '.join(DEFAULT_RULES)}.",
            ),
            (self.rate_unit in (None, "percent", "fraction"), "A rate is percent or fraction."),
            (0 <= (self.missing_rate or 0) <= 3, "Give the rate up to 300%, like 0.08 or 8%."),
            (all(1 <= n <= MAX_MONTHS for n in lives), f"Give months from 1 to {MAX_MONTHS}."),
            (0 <= self.stage_2_days < self.stage_3_days, "Give stage 3 more days than stage 2."),
            (self.pd_ratio > 1, "The rise in PD that means stage 2 is a ratio above 1, like 2."),
            (all(weight > 0 for weight in weights), "Give each scenario a weight above 0."),
            (sum(weights) <= 1 + 1e-9, f"The weights add up to {sum(weights):.1%}. Keep to 100%."),
            (len(set(names)) == len(names), "Two scenarios have the same name. Rename one."),
            (not changed, "'Baseline' names the portfolio without changes. Rename that scenario."),
            (
                "baseline" not in names or sum(weights) >= 1 - 1e-9,
                "With a weight for the baseline, the weights must add up to 100%.",
            ),
            (
                bool(self.lgd_by_segment) == bool(self.columns.get("lgd_segment")),
                "LGD by segment needs both a column and an LGD for its values.",
            ),
        ):
            if not holds:
                raise InputError(problem)

    @property
    def weighted(self) -> list[tuple[Scenario, float]]:
        """The baseline takes whatever weight the scenarios leave."""
        left = 1.0 - sum(weight for _, weight in self.scenarios)
        return [*([(BASELINE, left)] if left > 1e-9 else []), *self.scenarios]

    def to_dict(self) -> dict[str, Any]:
        saved = {each.name: getattr(self, each.name) for each in fields(self)}
        saved["scenarios"] = [[each.to_dict(), weight] for each, weight in self.scenarios]
        return {"version": VERSION, **saved}

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> "Settings":
        given = dict(saved)
        if given.pop("version", VERSION) != VERSION:
            raise InputError("These expected loss settings are newer. Upgrade GBST Workbench.")
        if "version" in saved:  # a record without the rule must still give its own figures
            given.setdefault("defaults_without_balance", "owed")
        try:
            pairs = given.pop("scenarios", ())
            return cls(**given, scenarios=tuple((Scenario.from_dict(s), w) for s, w in pairs))
        except TypeError:
            raise InputError("The expected loss settings have an unknown key or value.") from None
