"""How the reserve that cohorts would hold differs from what cars hold whose stays are only forecast."""

from dataclasses import dataclass
from typing import Self

from domain.settings import Settings

# The share of the cars that are due which could still pause for the sustain time.
SPARE_SHARE = 0.85
# The share of the connected power that is there throughout an interval.
FIRM_SHARE = 0.95
# A cohort keeps its room in the very cars that will take it. Dispatch cannot tell those, and holds this share.
DOWN_SHARE = 0.88


@dataclass(frozen=True)
class Holding:
    """Under `learned`, a planned session ends when its charging is due to. The car itself usually stays on."""

    spare_hours: float = 0.0
    """The slack that upward reserve may use after a session's end."""
    firm_share: float | None = None
    """In place of the share that the sessions' ends would give."""
    down_share: float = 1.0

    @classmethod
    def of(cls, settings: Settings) -> Self:
        if not settings.fleet.learned:
            return cls()
        return cls(SPARE_SHARE * settings.market.sustain_hours / settings.market.power_margin, FIRM_SHARE, DOWN_SHARE)
