"""The one plan that every strategy returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np
import pandas as pd

from domain.guidance import Guidance
from domain.market.bids import Bid
from domain.timegrid import Floats, TimeGrid

SCHEDULE_COLUMNS = ("charger", "interval_start", "charge_kw", "up_kw", "down_kw")


class SolverStatus(StrEnum):
    OPTIMAL = "optimal"
    """Proven within the requested gap."""
    FEASIBLE = "feasible"
    """The method finished its fixed amount of work. The bound, if any, says how far off the plan can be."""
    TIME_LIMIT = "time_limit"
    """The clock stopped the solver; this is the best plan that it had found."""
    FALLBACK = "fallback"
    """The strategy gave no valid plan; this is a safe energy-only one."""

    @property
    def degraded(self) -> bool:
        return self in (SolverStatus.TIME_LIMIT, SolverStatus.FALLBACK)


@dataclass(frozen=True)
class Plan:
    bids: tuple[Bid, ...]
    grid: TimeGrid
    """Dispatch intervals from the start of the delivery day, through any look-ahead."""
    power_kw: Floats
    """The fleet's intended net power in each interval of `grid`."""
    expected_cost: float
    status: SolverStatus
    bound: float | None = None
    """No plan's objective is lower than this."""
    gap: float | None = None
    """Objective less bound, as a share of the energy-only cost or a stand-in for it.

    Costs near zero make a relative gap useless.
    """
    scenario_costs: Floats | None = None
    """The cost in each of the problem's scenarios."""
    cvar: float | None = None
    cost_p10: float | None = None
    cost_p90: float | None = None
    """`make_plan` takes these, the CVaR and the expected cost from all the draws, if the problem has any."""
    schedule: pd.DataFrame | None = None
    """`SCHEDULE_COLUMNS`, from a strategy that plans each vehicle."""
    guidance: Guidance = field(default_factory=Guidance)
    figures: Mapping[str, float] = field(default_factory=dict)
    """Further results that the strategy reports."""
    warnings: tuple[str, ...] = ()


def no_bids(grid: TimeGrid) -> Plan:
    return Plan((), grid, np.zeros(len(grid)), expected_cost=np.nan, status=SolverStatus.FEASIBLE)
