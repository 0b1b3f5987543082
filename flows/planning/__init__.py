"""From history to a plan, live or replayed."""
