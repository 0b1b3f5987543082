"""Live dispatch, and what it keeps under `.fleetbid/` from one call to the next."""

from flows.dispatch.live import set_points

__all__ = ["set_points"]
