"""How backfills and the daily schedule run."""

from domain.section import Section


class BackfillSettings(Section):
    """Replaying history."""


class ServeSettings(Section):
    """The daily schedule."""
