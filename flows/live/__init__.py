"""What live dispatch keeps under `.fleetbid/` from one call to the next."""
