"""Set points for connected vehicles, one interval at a time. Live operation and settlement share all of it."""

from pkgutil import resolve_name

from optimize.dispatch.base import Commitments, Dispatcher
from optimize.registry import METHODS, REFERENCE_DISPATCHERS, require_method, strategy_named


def dispatcher_for(strategy: str, commitments: Commitments) -> Dispatcher:
    method = commitments.settings.dispatch.method
    require_method(method)
    own = strategy_named(strategy).dispatcher
    dispatcher: Dispatcher = resolve_name(REFERENCE_DISPATCHERS[own] if own else METHODS[method])(commitments)
    return dispatcher
