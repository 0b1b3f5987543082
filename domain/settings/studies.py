"""Options of the chance-constrained, capacity-ratio and predictive-control strategies."""

from domain.section import Section


class ChanceSettings(Section):
    """The chance-constrained strategy."""


class CapacityRatioSettings(Section):
    """The capacity-ratio strategy and dispatcher."""


class SmpcSettings(Section):
    """The predictive-control strategy and dispatcher."""
