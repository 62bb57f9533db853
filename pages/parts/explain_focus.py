"""What every view of the Explain page is about."""

from dataclasses import dataclass

from gbst_core.report.explanation import QUANTITY
from gbst_core.workspace import Run, StoredPortfolio


@dataclass(frozen=True)
class Focus:
    stored: StoredPortfolio
    run: Run
    model: str
    month: int
    cause: str
    horizon: int

    @property
    def titled(self) -> tuple[int | None, str]:
        """The month and cause for a chart's axis. One period is not a month."""
        return self.month if self.horizon > 1 else None, self.cause

    @property
    def quantity(self) -> str:
        """'PD by month 12'."""
        return QUANTITY[self.cause] + (f" by month {self.month}" if self.horizon > 1 else "")
