"""Where data is fetched from."""

from domain.section import Section


class FetchSettings(Section):
    """The publishers' APIs."""
