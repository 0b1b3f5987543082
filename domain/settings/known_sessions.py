"""Options of the strategies that bid for known sessions."""

from pydantic import Field

from domain.section import Section


class SdirSettings(Section):
    """The sdir, ddir, lagrangian, greedy and virtual-battery strategies."""

    redispatch: bool = True
    """A dispatcher makes up for activated energy. If false, as in `solve`, one schedule must fit every scenario."""
    quantity_only: bool = False
    """Bid reserve at the price floor instead of choosing a price."""
    imbalance_trade: bool = False
    """Buy flat power day-ahead and trade the rest as imbalance, never in the opposite direction."""
    linear_taper: bool = False
    """Charging power falls in a straight line from 80% of the battery to zero when full. Replaces fleet.taper."""
    acceptance_probability: float = Field(0.9, gt=0, le=1)
    """ddir prices each reserve bid to be accepted this often."""
    effort: float = Field(1, ge=0)
    """Scales the work spent on improving the first plan. Work is counted, not timed, so plans repeat."""
