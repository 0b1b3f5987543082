"""`arrival`: every vehicle charges at once. The reference for doing nothing."""

from optimize.strategies.safe_plan import safe_plan as plan

__all__ = ["plan"]
