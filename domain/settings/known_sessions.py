"""Options of the strategies that bid for known sessions."""

from domain.section import Section


class SdirSettings(Section):
    """Price and volume bids for known sessions."""
