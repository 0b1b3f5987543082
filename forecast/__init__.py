"""Price and fleet forecasts, and their scores."""
