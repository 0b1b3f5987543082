"""`fleet`: energy and reserve bids for a fleet whose sessions are not known. The default."""

from domain.plan import Plan
from domain.problem import Problem
from domain.settings import Settings
from optimize.model.unsupported import earlier_baseline, fixed_activation
from optimize.strategies.fleet.program import plan_fleet


def plan(problem: Problem) -> Plan:
    return plan_fleet(problem, offer_reserve=True)


def unsupported(settings: Settings) -> str | None:
    return earlier_baseline(settings) or fixed_activation(settings)
