"""The strategies and dispatchers by name. Their modules load on first use, since Pyomo is slow to import."""

from dataclasses import dataclass

from domain.errors import FleetbidError, suggestion
from domain.fleet.boundaries import LIMITS
from domain.market.series import ACTIVATIONS, IMBALANCE, RESERVES, SERIES

# The two reference strategies: doing nothing, and knowing everything.
ARRIVAL, FORESIGHT = "arrival", "perfect-foresight"


@dataclass(frozen=True)
class Strategy:
    module: str
    foresight: bool = False
    """It is planned from the day's actuals and the charge carried in, so it can only be replayed."""
    dispatcher: str | None = None
    """It is always dispatched this way, whatever `dispatch.method` says."""
    billed_at_day_ahead: bool = False
    """All that it meters counts as bought."""
    stacks: bool = False
    """It can bid where `market.services` lists any services."""
    ignores: tuple[str, ...] = ()
    """The columns of a scenarios file that cannot change its bids."""


STRATEGIES = {
    "fleet": Strategy("optimize.strategies.fleet.strategy", stacks=True),
    "energy-only": Strategy("optimize.strategies.energy_only", stacks=True, ignores=(*RESERVES, *ACTIVATIONS)),
    "arrival": Strategy(
        "optimize.strategies.arrival",
        dispatcher="at-once",
        billed_at_day_ahead=True,
        stacks=True,
        ignores=(*SERIES, *LIMITS),
    ),
    "perfect-foresight": Strategy(
        "optimize.strategies.foresight.strategy", foresight=True, dispatcher="schedule", stacks=True
    ),
    "sdir": Strategy("optimize.papers.delft.strategies.sdir"),
    "ddir": Strategy("optimize.papers.delft.strategies.ddir"),
    "lagrangian": Strategy("optimize.papers.delft.strategies.lagrangian"),
    "greedy": Strategy("optimize.papers.delft.strategies.greedy"),
    "virtual-battery": Strategy("optimize.papers.delft.strategies.virtual_battery"),
    "chance-constrained": Strategy("optimize.papers.faria.strategy", ignores=(IMBALANCE,)),
    "capacity-ratio": Strategy("optimize.papers.wang.strategy", ignores=(IMBALANCE,)),
    "smpc": Strategy("optimize.papers.thran.strategy", ignores=(IMBALANCE,)),
}


FALLBACK = "energy-only"


def strategy_named(name: str) -> Strategy:
    if name not in STRATEGIES:
        raise FleetbidError(f"There is no strategy {name!r}. {suggestion(name, STRATEGIES)}")
    return STRATEGIES[name]


# The choices of `dispatch.method`.
FOLLOW = "follow"
METHODS = {
    FOLLOW: "optimize.dispatch.look_ahead:following",
    "capacity-ratio": "optimize.papers.wang.dispatcher:CapacityRatioDispatcher",
    "smpc": "optimize.papers.thran.dispatcher:SmpcDispatcher",
}


REFERENCE_DISPATCHERS = {
    "at-once": "optimize.dispatch.reference:AtOnceDispatcher",
    "schedule": "optimize.dispatch.reference:ScheduleDispatcher",
}


def require_method(method: str) -> None:
    if method not in METHODS:
        raise FleetbidError(f"dispatch.method: there is no dispatcher {method!r}. {suggestion(method, METHODS)}")
