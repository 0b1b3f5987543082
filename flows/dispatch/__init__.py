"""Live dispatch, and what it keeps under `.fleetbid/` from one call to the next."""

from flows.dispatch.calls import Calls
from flows.dispatch.live import set_points

__all__ = ["Calls", "set_points"]
