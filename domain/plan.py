"""The one plan that every strategy returns."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np
import pandas as pd

from domain.timegrid import Floats, TimeGrid

BID_COLUMNS = ("interval_start", "interval_end", "product", "volume_mw", "price")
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
class Bid:
    interval_start: pd.Timestamp
    interval_end: pd.Timestamp
    product: str
    volume_mw: float
    """Energy bought is positive and energy sold negative. Several bids for one interval add up."""
    price: float | None = None
    """None takes any price."""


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
    schedule: pd.DataFrame | None = None
    """`SCHEDULE_COLUMNS`, from a strategy that plans each vehicle."""
    signals: Mapping[str, Floats] = field(default_factory=dict)
    """Further values per interval of `grid` that a dispatcher may use, such as the expected connected power."""
    figures: Mapping[str, float] = field(default_factory=dict)
    """Further results that the strategy reports."""
    warnings: tuple[str, ...] = ()


def bids_frame(bids: Iterable[Bid]) -> pd.DataFrame:
    """Bids in the columns of `bids.csv`, in the order of time, product and price."""
    frame = pd.DataFrame([vars(bid) for bid in bids], columns=list(BID_COLUMNS))
    for name in ("interval_start", "interval_end"):
        frame[name] = pd.to_datetime(frame[name], utc=True).dt.as_unit("us")
    frame = frame.astype({"product": "str", "volume_mw": float, "price": float})
    return frame.sort_values(["interval_start", "product", "price"], na_position="first", ignore_index=True)


def bids_from_frame(frame: pd.DataFrame) -> tuple[Bid, ...]:
    return tuple(
        Bid(start, end, product, float(volume), None if pd.isna(price) else float(price))
        for start, end, product, volume, price in frame[list(BID_COLUMNS)].itertuples(index=False)
    )


def offered_mw(bids: Iterable[Bid], product: str, grid: TimeGrid) -> Floats:
    """The volume bid for a product in each interval, at all prices."""
    volume = np.zeros(len(grid))
    for bid in bids:
        if bid.product == product:
            volume[grid.span(bid.interval_start, bid.interval_end)] += bid.volume_mw
    return volume
