"""Connected and expected vehicles as sessions, so that a dispatcher can plan with boundaries and cohorts."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from domain.sessions import Sessions
from domain.timegrid import Floats
from optimize.dispatch.vehicles import Vehicles

# All that boundaries depend on, besides the times.
AMOUNTS = ("power_kw", "discharge_kw", "need_kwh", "room_kwh", "floor_kwh")


def sessions_of(
    origin: pd.Timestamp, arrives_hours: Floats, leaves_hours: Floats, amounts: Mapping[str, Floats], round_trip: float
) -> Sessions:
    """Nameless sessions from their `AMOUNTS` and their times in hours after `origin`."""

    def instants(hours: Floats) -> pd.DatetimeIndex:
        offsets = np.round(hours * 3.6e9).astype("timedelta64[us]")
        return pd.DatetimeIndex(origin.as_unit("us").to_datetime64() + offsets, tz="UTC")

    plug_in, unknown = instants(arrives_hours), np.zeros(len(arrives_hours))
    return Sessions(
        pd.RangeIndex(len(plug_in)),
        plug_in,
        instants(leaves_hours),
        plug_in,
        **amounts,
        knee_kwh=unknown,
        arrival_kwh=unknown,
        battery_kwh=unknown,
        round_trip=round_trip,
    )


def remaining_sessions(vehicles: Vehicles, now: pd.Timestamp) -> Sessions:
    """What is left of each vehicle's stay, with its energies counted from what it has now."""
    amounts = {
        "power_kw": vehicles.power_kw,
        "discharge_kw": vehicles.discharge_kw,
        "need_kwh": vehicles.target_kwh - vehicles.charged_kwh,
        "room_kwh": np.maximum(vehicles.room_kwh - vehicles.charged_kwh, 0),
        "floor_kwh": np.minimum(vehicles.floor_kwh - vehicles.charged_kwh, 0),
    }
    return sessions_of(now, vehicles.arrives_in_hours, vehicles.leaves_in_hours, amounts, vehicles.round_trip)
