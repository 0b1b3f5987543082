"""Our own strategies, and the one way to run any strategy.

A strategy is a module with `plan(problem) -> Plan`. If there are rules that it cannot express, it also has
`unsupported(settings) -> str | None`, which says why.
"""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module
from types import ModuleType

from domain.errors import FleetbidError, UnsupportedMarketError
from domain.market.bid_rules import broken_rules
from domain.plan import Plan, SolverStatus
from domain.problem import Problem
from domain.settings import Settings
from domain.settings.bidding import HIGHS
from optimize.model.flexibility import as_dispatched
from optimize.model.values import expected_values
from optimize.registry import ARRIVAL, FALLBACK, FOLLOW, strategy_named
from optimize.solver.loading import load_pyomo
from optimize.strategies.capping import within_caps
from optimize.strategies.pricing import priced
from optimize.strategies.safe_plan import safe_plan


def require_support(name: str, settings: Settings) -> None:
    """Raise if the solver cannot be used, or `UnsupportedMarketError` if the strategy cannot serve these rules."""
    if settings.solver.name != HIGHS:
        from optimize.solver.pyomo_engine import require_usable

        require_usable(settings.solver.name)
    unsupported = getattr(_module(name), "unsupported", None)
    if reason := _cannot_stack(name, settings) or (unsupported and unsupported(settings)):
        raise UnsupportedMarketError(f"{name} cannot bid in {settings.market.name}: {reason}.")


def _cannot_stack(name: str, settings: Settings) -> str | None:
    """The papers' methods and dispatchers know one service, without an opposite margin."""
    rules, strategy, method = settings.market, strategy_named(name), settings.dispatch.method
    if strategy.stacks and (method == FOLLOW or strategy.dispatcher or name == FALLBACK):
        return None
    subject = f"dispatch.method = {method}" if strategy.stacks else "it"
    if len(rules.sold) > 1:
        return f"{subject} cannot stack services, and market.services lists {', '.join(rules.sold)}"
    [(service, own)] = rules.sold.items()
    if own.opposite_margin:
        return f"{subject} cannot keep the margin in the opposite direction that {service or 'the market'} asks for"
    if service != rules.reserve_product:
        return f'{subject} sells only the default service, so set market.reserve_product = "{service}" too'
    return None


def make_plan(name: str, problem: Problem) -> Plan:
    """The strategy's plan, checked against the market's rules; failing that, an energy-only one that says why."""
    require_support(name, problem.settings)
    problem, waiting = as_dispatched(problem, with_reserve=name not in (FALLBACK, ARRIVAL))
    plan = priced(_plan_or_fallback(name, problem), problem, at_day_ahead=strategy_named(name).billed_at_day_ahead)
    return replace(plan, guidance=replace(plan.guidance, waiting=waiting))


def _plan_or_fallback(name: str, problem: Problem) -> Plan:
    plan = _valid_plan(name, problem)
    if isinstance(plan, Plan):
        stopped = "The solver reached solver.time_limit_seconds; these are the best bids that it had found."
        return replace(plan, warnings=(stopped, *plan.warnings)) if plan.status is SolverStatus.TIME_LIMIT else plan
    warning = f"{name} gave no valid plan ({plan}). These are safe energy-only bids."
    second = _valid_plan(FALLBACK, problem) if name != FALLBACK else None
    fallback = second if isinstance(second, Plan) else within_caps(safe_plan(problem), problem)
    return replace(fallback, status=SolverStatus.FALLBACK, warnings=(warning, *fallback.warnings), bound=None, gap=None)


def _module(name: str) -> ModuleType:
    load_pyomo()
    return import_module(strategy_named(name).module)


def _valid_plan(name: str, problem: Problem) -> Plan | str:
    """The plan, or why there is none."""
    try:
        with _without_collection():
            plan: Plan = _module(name).plan(problem)
    except FleetbidError:
        raise
    except Exception as error:  # A missed gate costs more than any one fault, which the fallback reports.
        return f"{type(error).__name__}: {error}"
    plan = within_caps(plan, problem)
    if broken := broken_rules(plan.bids, problem.rules, problem.grid, may_sell=problem.settings.fleet.v2g):
        return f"its bids break {len(broken)} of the market's rules, first {broken[0]}"
    shadow_prices = plan.guidance.shadow_prices or expected_values(problem.scenarios, plan.grid)
    return replace(plan, guidance=replace(plan.guidance, shadow_prices=shadow_prices))


@contextmanager
def _without_collection() -> Iterator[None]:
    """Building a model makes many small objects and frees none, so Python's collector would only rescan them."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()
