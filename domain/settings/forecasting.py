"""How forecasts and scenarios are made."""

from domain.section import Section


class ForecastSettings(Section):
    """The price and fleet models."""


class ScenarioSettings(Section):
    """Drawing and reducing scenarios."""
