"""What the cars have taken when a settled day begins."""

import numpy as np
import pandas as pd

from domain.fleet.plug_ins import PlugIns
from domain.fleet.sessions import Sessions
from domain.fleet.stays import NEED_EDGES
from domain.settings import Settings
from domain.timegrid import Floats, TimeGrid, hours_since
from optimize.dispatch.stages import Stages
from optimize.model.waiting import firm_hours

# Under `learned`, hardly a car is left waiting for longer than this.
USUAL_WAIT_HOURS = 12.0
# Nor is one whose chance of leaving before it has caught up is over this many allowances.
RISKY_ALLOWANCES = 5.0


def carried_in(
    sessions: Sessions,
    settings: Settings,
    grid: TimeGrid,
    carry: pd.DataFrame | None,
    share: float,
    *,
    learned: bool = False,
) -> Floats:
    """Energy taken before the day. A vehicle with no record stands at `share` of the way to its most."""
    assumed = (_assumed_unseen if learned else _assumed)(sessions, settings, grid, share)
    if carry is None or carry.empty:
        return assumed

    def keys(charger: pd.Index, plug_in: pd.DatetimeIndex) -> pd.MultiIndex:
        # Two sockets under one name can start in the same instant.
        frame = pd.DataFrame({"charger": np.asarray(charger, str), "plug_in": plug_in.tz_convert("UTC").as_unit("us")})
        return pd.MultiIndex.from_frame(frame.assign(repeat=frame.groupby(["charger", "plug_in"]).cumcount()))

    recorded = pd.Series(carry["charged_kwh"].to_numpy(), keys(carry["charger"], pd.DatetimeIndex(carry["plug_in"])))
    found = recorded.reindex(keys(sessions.charger, sessions.plug_in)).to_numpy()
    return np.where(np.isnan(found), assumed, np.minimum(found, sessions.room_kwh))


def _assumed(sessions: Sessions, settings: Settings, grid: TimeGrid, share: float) -> Floats:
    stages = Stages.of(sessions, settings.fleet.taper)
    least, most = stages.sessions.energy_range_kwh(grid.start)
    return stages.joined(least + share * (np.clip(stages.sessions.target_kwh, least, most) - least))


def _assumed_unseen(sessions: Sessions, settings: Settings, grid: TimeGrid, share: float) -> Floats:
    """The share is of what the car was expected to take, or its true need would show in its first set points."""
    cars, hours = PlugIns.of(sessions), np.maximum(-hours_since(grid.start, sessions.plug_in), 0)
    expected = hours if sessions.stays is None else sessions.stays.taken_within(np.minimum(hours, NEED_EDGES[-1]))
    promised = firm_hours(cars, cars.declared_kwh, settings) - np.maximum(cars.declared_hours - hours, 0)
    offered = np.fmax(np.maximum(share * expected, hours - USUAL_WAIT_HOURS), np.minimum(promised, hours))
    if (stays := sessions.stays) is not None:
        risk = 1 - stays.staying_at(hours + np.maximum(expected - offered, 0)) / stays.staying_at(hours)
        offered = np.where(risk > RISKY_ALLOWANCES * settings.fleet.unmet_share, hours, offered)
    return np.minimum(offered * np.minimum(cars.power_kw, sessions.power_kw), sessions.room_kwh)
