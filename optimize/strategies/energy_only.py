"""`energy-only`: the `fleet` program with no reserve on offer."""

from domain.plan import Plan
from domain.problem import Problem
from optimize.strategies.fleet.program import plan_fleet


def plan(problem: Problem) -> Plan:
    return plan_fleet(problem, offer_reserve=False)
