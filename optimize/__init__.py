"""Bidding strategies, per-vehicle dispatch and settlement."""
