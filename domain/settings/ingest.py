"""How files are read."""

from domain.section import Section


class IngestSettings(Section):
    """Reading files."""
