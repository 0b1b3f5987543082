"""The constraint families that strategies share."""
