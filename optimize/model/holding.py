"""How the reserve that cohorts would hold differs from what the cars hold."""

from dataclasses import dataclass
from typing import Self

from domain.market.services import Service
from domain.market.stack import Tier
from domain.settings import Settings

# The share of the cars that are due which could still pause for up to SPARE_HOURS, and again for each such time more.
SPARE_SHARE, SPARE_HOURS = 0.85, 0.75
# The share of the connected power that is there throughout an interval.
FIRM_SHARE = 0.95
# A cohort keeps its room in the very cars that will take it. Dispatch cannot tell those, and holds this share.
DOWN_SHARE = 0.88
# A cohort pools its cars' free energy, which the cars cannot. Each hour of an award beyond LONG_HOURS loses this.
LASTING_LOSS, LONG_HOURS = 0.05, 1.0


@dataclass(frozen=True)
class Holding:
    """Under `learned`, a planned session ends when its charging is due to. The car itself usually stays on."""

    stays_on: bool = False
    firm_share: float | None = None
    """In place of the share that the sessions' ends would give."""
    down_share: float = 1.0

    @classmethod
    def of(cls, settings: Settings) -> Self:
        return cls(True, FIRM_SHARE, DOWN_SHARE) if settings.fleet.learned else cls()

    def spare_hours(self, tier: Tier) -> float:
        """The slack that upward reserve may use after a session's end."""
        return float(self.stays_on * tier.hours * SPARE_SHARE ** max(tier.hours / SPARE_HOURS, 1))

    def share(self, tier: Tier) -> float:
        """Of what the cohorts hold, what the fleet can count on."""
        return 1.0 if tier.sign > 0 else self.down_share


def allowance(service: Service) -> float:
    """What cohorts must hold for each kW that the cars are to hold of a service."""
    return 1 + LASTING_LOSS * max(service.sustain_hours / service.power_margin - LONG_HOURS, 0)
