"""The shared vocabulary: time, market rules, sessions, boundaries, scenarios, plans and settings."""
