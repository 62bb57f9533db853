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

    @property
    def quantity(self) -> str:
        """'PD by month 12'."""
        return f"{QUANTITY[self.cause]} by month {self.month}"
