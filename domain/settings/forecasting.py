"""How forecasts and scenarios are made."""

from typing import Literal

from pydantic import Field

from domain.section import Section

# A reduction takes memory that grows with the square of the draws: 200 MB at this many.
MOST_DRAWS = 5000


class ForecastSettings(Section):
    """The price and fleet models."""

    fleet_model: Literal["regression", "arima"] = "regression"
    """The model of the fleet's boundaries. arima is the same regression with ARIMA errors from day to day."""
    history_days: int = Field(112, ge=14, le=730)
    """Days before the delivery day that the models learn from."""
    price_history_days: int = Field(365, ge=14, le=2200)
    """Days that the energy price's regression learns from, if they are loaded and more than `history_days`."""
    price_model: Literal["blend", "arima", "regression", "given"] = "blend"
    """The model of energy and reserve prices. given takes the series `energy_forecast`, and blend for reserves."""

    @property
    def all_price_days(self) -> int:
        return max(self.history_days, self.price_history_days)


class ScenarioSettings(Section):
    """Drawing and reducing scenarios."""

    draws: int = Field(400, ge=20, le=MOST_DRAWS)
    """Joint draws of prices and fleet boundaries. Probabilities and tails are read from these."""
    count: int = Field(12, ge=1)
    """Scenarios that the draws are reduced to for the optimiser."""
    reduction: Literal["k-means", "moments"] = "k-means"
    """How to reduce: k-means (cluster means, which keep the mean) or moments (draws that match mean and variance)."""
    corrected: bool = True
    """Give the reduced scenarios the draws' mean and spread in each interval. false reduces as the papers do."""
