"""What fleetbid works out: runs, their plans and forecasts, and settlements."""
