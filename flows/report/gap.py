"""How much better the best bids could be, in words that do not mislead."""

from dataclasses import dataclass
from typing import Self

from domain.plan import Plan
from flows.report.wording import percent

IN_MONEY = "gap_cost"  # among a plan's figures
# A solver that ends a little above its gap has done its usual work. That is told, but is no reason to hold bids back.
TOLERATED_GAP = 0.05
# In the currency: less is never worth a second look, whatever share it is.
TRIFLE = 1.0


@dataclass(frozen=True)
class Gap:
    share: float | None
    """Of roughly what the energy costs in cheap hours, which may be next to nothing."""
    money: float | None
    expected_cost: float
    currency: str

    @classmethod
    def of(cls, plan: Plan, currency: str) -> Self:
        return cls(plan.gap, plan.figures.get(IN_MONEY), plan.expected_cost, currency)

    @property
    def is_wide(self) -> bool:
        matters = self.money is None or self.money > max(TRIFLE, TOLERATED_GAP * abs(self.expected_cost))
        return (self.share or 0) > TOLERATED_GAP and matters

    @property
    def _share_misleads(self) -> bool:
        """It is large only because what it is a share of is small."""
        share = self.share or 0
        return self.money is not None and share > TOLERATED_GAP and (share > 1 or not self.is_wide)

    @property
    def text(self) -> str:
        """Empty if the plan has no gap."""
        if self.share is None:
            return ""
        if self.money is None:
            return percent(self.share, 2)
        money = f"{self.money:,.2f} {self.currency}"
        return money if self._share_misleads else f"{percent(self.share, 2)} ({money})"

    def warnings(self, asked: float) -> list[str]:
        if self.share is None or round(self.share, 4) <= asked:
            return []
        meaning = "It is the most that better bids could gain"
        if self._share_misleads:
            return [f"The solver's gap is {self.text}. {meaning}."]
        return [
            f"The solver's gap is {self.text}, above its target of {percent(asked, 2)}. "
            f"{meaning}, as a share of roughly what the energy costs in cheap hours."
        ]
