"""`fleet`: energy and reserve bids for a fleet whose sessions are not known. The default."""

from domain.plan import Plan
from domain.problem import Problem
from domain.settings import Settings
from optimize.fleet.program import plan_fleet


def plan(problem: Problem) -> Plan:
    return plan_fleet(problem, offer_reserve=True)


def unsupported(settings: Settings) -> str | None:
    if settings.market.baseline_minutes:
        return "it measures reserve from the set point, not from an earlier baseline (market.baseline_minutes)"
    if settings.market.fixed_activation_mw:
        return "it takes activation as a share of the award, not as a fixed power (market.fixed_activation_mw)"
    return None
