"""Set points for connected vehicles, one interval at a time. Live operation and settlement share all of it."""

from pkgutil import resolve_name

from domain.errors import FleetbidError, suggestion
from optimize.dispatch.base import Commitments, Dispatcher
from optimize.strategies import strategy_named

# The choices of `dispatch.method`.
METHODS = {
    "follow": "optimize.dispatch.netting:following",
    "capacity-ratio": "optimize.dispatch.capacity_ratio:CapacityRatioDispatcher",
    "smpc": "optimize.dispatch.smpc:SmpcDispatcher",
}
_YARDSTICKS = {
    "at-once": "optimize.dispatch.yardsticks:AtOnceDispatcher",
    "schedule": "optimize.dispatch.yardsticks:ScheduleDispatcher",
}


def require_method(method: str) -> None:
    if method not in METHODS:
        raise FleetbidError(f"dispatch.method: there is no dispatcher {method!r}. {suggestion(method, METHODS)}")


def dispatcher_for(strategy: str, commitments: Commitments) -> Dispatcher:
    method = commitments.settings.dispatch.method
    require_method(method)
    own = strategy_named(strategy).dispatcher
    dispatcher: Dispatcher = resolve_name(_YARDSTICKS[own] if own else METHODS[method])(commitments)
    return dispatcher
