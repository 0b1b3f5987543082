"""The forecasts and scenarios by themselves, without a bid."""
