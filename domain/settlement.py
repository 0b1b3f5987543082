"""What a day's settlement is given, and what it finds."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from domain.fleet.sessions import Sessions
from domain.market.clearing import ReportedAward
from domain.timegrid import Floats, TimeGrid

CARRY_COLUMNS = ("charger", "plug_in", "charged_kwh")
TOTAL_COLUMNS = (
    "delivered_kwh",
    "unmet_kwh",
    "energy_cost",
    "imbalance_cost",
    "reserve_revenue",
    "penalty_cost",
    "wear_cost",
    "total_cost",
    "reserve_intervals",
    "reserve_intervals_met",
    "bought_kwh",
    "imbalance_kwh",
    "imbalance_cost_at_day_ahead",
    "discharged_kwh",
    "activated_kwh",
)
# Counted in the interval in which a session ends, or for `starts` in which a car starts or resumes charging.
DRIVER_COLUMNS = ("sessions", "sessions_short", "promises", "promises_broken", "starts", "estimated_unmet_kwh")
# A session counts as short when it lacks more than this.
SHORT_KWH = 1.0
SESSION_COLUMNS = (
    "charger",
    "plug_in",
    "plug_out",
    "charged_kwh",
    "unmet_kwh",
    "estimated_unmet_kwh",
    "cut_short",
    "promise_broken",
)
SERVICE_COLUMNS = (
    "service",
    "awarded_mwh",
    "shortfall_mwh",
    "revenue",
    "penalty_cost",
    "reserve_intervals",
    "reserve_intervals_met",
    "activation_known",
)
VEHICLE_COLUMNS = ("charger", "plug_in", "interval_start", "interval_end", "set_point_kw", "power_kw")
# Dispatch steers on each charger's sums over the sessions that ended in this many settled days before.
RECORD_DAYS = 56
RECORD_COLUMNS = ("charger", "charged_kwh", "estimated_unmet_kwh")
DETAIL_COLUMNS = (
    "set_point_kw",
    "metered_kwh",
    "awarded_up_kw",
    "awarded_down_kw",
    "held_up_kw",
    "held_down_kw",
    "shortfall_up_kw",
    "shortfall_down_kw",
    "connected_kw",
    "energy_price",
    "imbalance_price",
)


@dataclass(frozen=True)
class Actuals:
    """What happened from the start of a delivery day to the end of its look-ahead."""

    grid: TimeGrid
    series: Mapping[str, Floats]
    """One value per interval, NaN where it is missing. A series that the project does not have is left out."""
    sessions: Sessions
    """Every session that touches the grid."""
    awards: Mapping[str, ReportedAward] = field(default_factory=dict)
    """For a live day: what the market reported, by the name of the product's price series."""
    metered_kwh: Floats | None = None
    """For a live day that meter readings cover: the fleet's net energy in each of its intervals."""


@dataclass(frozen=True)
class Settlement:
    intervals: pd.DataFrame
    """Per dispatch interval: `interval_start`, `interval_end`, `TOTAL_COLUMNS` and `DETAIL_COLUMNS`."""
    carry: pd.DataFrame
    """`CARRY_COLUMNS`: the metered kWh taken so far by each vehicle still plugged in when the day ends."""
    missing: tuple[str, ...] = ()
    """Series with an actual value missing. If there are any, the settlement is provisional."""
    figures: Mapping[str, float] = field(default_factory=dict)
    """Further results that the dispatcher reports."""
    warnings: tuple[str, ...] = ()
    sessions: pd.DataFrame | None = None
    """`SESSION_COLUMNS` for each session that ended in the day. `cut_short` and the estimate are what an operator
    can tell: that the car left without having been seen full, and what it is likely to have lacked."""
    vehicles: pd.DataFrame | None = None
    """`VEHICLE_COLUMNS`, if asked for: the limit in force after activation, and the mean power over the interval."""
    services: pd.DataFrame | None = None
    """`SERVICE_COLUMNS`: the day's totals for each service with an award."""

    @property
    def totals(self) -> dict[str, float]:
        return {name: float(self.intervals[name].sum()) for name in TOTAL_COLUMNS}
