"""The register of strategies, and the one way to run them.

A strategy is a module with `plan(problem) -> Plan`. If there are rules that it cannot express, it also has
`unsupported(settings) -> str | None`, which says why. Modules load on first use, since Pyomo is slow to import.
"""

from dataclasses import dataclass, replace
from importlib import import_module

from domain.bid_rules import broken_rules
from domain.errors import FleetbidError, UnsupportedMarketError, suggestion
from domain.plan import Plan, SolverStatus
from domain.problem import Problem
from domain.settings import Settings
from optimize.signals import expected_values


@dataclass(frozen=True)
class Strategy:
    module: str
    foresight: bool = False
    """It is planned from the day's actuals and the charge carried in, so it can only be replayed."""
    dispatcher: str | None = None
    """It is always dispatched this way, whatever `dispatch.method` says."""
    billed_at_day_ahead: bool = False
    """All that it meters counts as bought."""


STRATEGIES = {
    "fleet": Strategy("optimize.strategies.fleet"),
    "energy-only": Strategy("optimize.strategies.energy_only"),
    "arrival": Strategy("optimize.strategies.arrival", dispatcher="at-once", billed_at_day_ahead=True),
    "perfect-foresight": Strategy("optimize.strategies.perfect_foresight", foresight=True, dispatcher="schedule"),
    "sdir": Strategy("optimize.strategies.sdir"),
    "ddir": Strategy("optimize.strategies.ddir"),
    "lagrangian": Strategy("optimize.strategies.lagrangian"),
    "greedy": Strategy("optimize.strategies.greedy"),
    "virtual-battery": Strategy("optimize.strategies.virtual_battery"),
    "chance-constrained": Strategy("optimize.strategies.chance_constrained"),
    "capacity-ratio": Strategy("optimize.strategies.capacity_ratio"),
    "smpc": Strategy("optimize.strategies.smpc"),
}
FALLBACK = "energy-only"


def strategy_named(name: str) -> Strategy:
    if name not in STRATEGIES:
        raise FleetbidError(f"There is no strategy {name!r}. {suggestion(name, STRATEGIES)}")
    return STRATEGIES[name]


def require_support(name: str, settings: Settings) -> None:
    """Raise `UnsupportedMarketError` if the strategy cannot serve these rules."""
    unsupported = getattr(import_module(strategy_named(name).module), "unsupported", None)
    if unsupported and (reason := unsupported(settings)):
        raise UnsupportedMarketError(f"{name} cannot bid in {settings.market.name}: {reason}.")


def make_plan(name: str, problem: Problem) -> Plan:
    """The strategy's plan, checked against the market's rules; failing that, an energy-only one that says why."""
    from optimize.safe_plan import safe_plan

    require_support(name, problem.settings)
    plan = _valid_plan(name, problem)
    if isinstance(plan, Plan):
        stopped = "The solver reached solver.time_limit_seconds; these are the best bids that it had found."
        return replace(plan, warnings=(stopped, *plan.warnings)) if plan.status is SolverStatus.TIME_LIMIT else plan
    warning = f"{name} gave no valid plan ({plan}). These are safe energy-only bids."
    second = _valid_plan(FALLBACK, problem) if name != FALLBACK else None
    fallback = second if isinstance(second, Plan) else safe_plan(problem)
    return replace(fallback, status=SolverStatus.FALLBACK, warnings=(warning,), bound=None, gap=None)


def _valid_plan(name: str, problem: Problem) -> Plan | str:
    """The plan, or why there is none."""
    try:
        plan: Plan = import_module(strategy_named(name).module).plan(problem)
    except FleetbidError:
        raise
    except Exception as error:  # A missed gate costs more than any one fault, which the fallback reports.
        return f"{type(error).__name__}: {error}"
    if broken := broken_rules(plan.bids, problem.rules, problem.grid, may_sell=problem.settings.fleet.v2g):
        return f"its bids break {len(broken)} of the market's rules, first {broken[0]}"
    return replace(plan, signals={**expected_values(problem, plan.grid), **plan.signals})
