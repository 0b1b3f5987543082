"""One interval of dispatch: set points first, then the answer to activation."""

from dataclasses import dataclass

import numpy as np

from domain.fleet.sessions import Sessions
from domain.market.series import KW_PER_MW
from domain.timegrid import Floats, utc_array
from optimize.dispatch.allocation import held_kw
from optimize.dispatch.base import Dispatcher, Situation
from optimize.dispatch.vehicles import Vehicles


@dataclass(frozen=True)
class Step:
    vehicles: Vehicles
    set_point_kw: Floats
    power_kw: Floats
    """After activation."""
    held_up_kw: float
    held_down_kw: float
    shortfall_up_kw: float
    shortfall_down_kw: float


def dispatch_interval(
    dispatcher: Dispatcher,
    sessions: Sessions,
    charged_kwh: Floats,
    interval: int,
    past_kw: Floats,
    activation_up: float,
    activation_down: float,
) -> Step:
    """Dispatch every session that is plugged in during an interval.

    The dispatcher sees only the vehicles that are there as it begins, and sees them before activation is revealed.
    Neither it nor activation can take a vehicle outside its limits or off the way to its target.
    """
    commitments = dispatcher.commitments
    rules, awards = commitments.settings.market, commitments.awards
    start, end = commitments.grid.edges[interval], commitments.grid.edges[interval + 1]
    plug_in, plug_out = utc_array(sessions.plug_in), utc_array(sessions.plug_out)
    here = np.flatnonzero((plug_in <= start.to_datetime64()) & (plug_out > start.to_datetime64()))
    joining = np.flatnonzero((plug_in > start.to_datetime64()) & (plug_in < end.to_datetime64()))
    joining = joining[np.argsort(plug_in[joining], kind="stable")]
    vehicles = Vehicles.of(rules, sessions, np.concatenate([here, joining]), charged_kwh, start)
    present, arriving = vehicles[: len(here)], vehicles[len(here) :]

    situation = Situation(interval, present, past_kw)
    set_point_kw = np.clip(dispatcher.set_points(situation), present.least_kw, present.most_kw)
    on_arrival_kw = dispatcher.on_arrival(interval, arriving, awards.bought_kw[interval] - set_point_kw.sum())
    held_up, held_down = (max(held, 0.0) for held in held_kw(present, set_point_kw, situation.baseline_kw))
    set_point_kw = np.concatenate([set_point_kw, np.clip(on_arrival_kw, arriving.least_kw, arriving.most_kw)])

    def called_kw(award_kw: float, share: float) -> float:
        return share * (rules.fixed_activation_mw * KW_PER_MW if rules.fixed_activation_mw and award_kw else award_kw)

    up_kw, down_kw = awards.up_kw[interval], awards.down_kw[interval]
    called_up, called_down = called_kw(up_kw, activation_up), called_kw(down_kw, activation_down)
    change_kw = called_down - called_up
    if situation.baseline_kw is not None and (called_up or called_down):
        change_kw += situation.baseline_kw - set_point_kw[: len(here)].sum()
    wished_kw = set_point_kw.copy()
    if change_kw:
        wished_kw[: len(here)] = dispatcher.activated(situation, set_point_kw[: len(here)], change_kw)
    moves_kw = _moves_kw(vehicles, set_point_kw, np.clip(wished_kw, vehicles.least_kw, vehicles.most_kw), change_kw)
    unanswered_kw = change_kw - moves_kw.sum()
    return Step(
        vehicles=vehicles,
        set_point_kw=set_point_kw,
        power_kw=set_point_kw + moves_kw,
        held_up_kw=held_up,
        held_down_kw=held_down,
        shortfall_up_kw=float(np.clip(max(up_kw - held_up, -unanswered_kw), 0, up_kw)),
        shortfall_down_kw=float(np.clip(max(down_kw - held_down, unanswered_kw), 0, down_kw)),
    )


def _moves_kw(vehicles: Vehicles, set_point_kw: Floats, wished_kw: Floats, change_kw: float) -> Floats:
    """Share a change of power as the dispatcher wishes, then by headroom. Cutting charge comes before discharge."""
    moves_kw, sign = np.zeros(len(vehicles)), np.sign(change_kw)
    if change_kw > 0:
        limits_kw = [wished_kw, np.zeros(len(vehicles)), vehicles.most_kw]
    else:
        limits_kw = [wished_kw, np.maximum(vehicles.least_kw, 0), vehicles.least_kw]
    for limit_kw in limits_kw:
        headroom_kw = np.maximum((limit_kw - set_point_kw - moves_kw) * sign, 0) * sign * vehicles.firm
        if abs(headroom_kw.sum()) > 1e-9:
            moves_kw += headroom_kw * np.clip((change_kw - moves_kw.sum()) / headroom_kw.sum(), 0, 1)
    return moves_kw
