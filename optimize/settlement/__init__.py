"""Simulating a day vehicle by vehicle, and billing it."""
